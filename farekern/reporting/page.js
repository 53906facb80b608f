"use strict";

// The appendix is closed on screen, and open on paper.
addEventListener("beforeprint", () => {
  const closed = [...document.querySelectorAll("details.chapter:not([open])")];
  for (const chapter of closed) chapter.open = true;
  addEventListener("afterprint", () => closed.forEach((chapter) => (chapter.open = false)), { once: true });
});

async function offerJourneys(chooser) {
  const data = JSON.parse(chooser.querySelector("script").textContent);
  const deflated = Uint8Array.from(atob(data.prices), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const prices = new DataView(await new Response(stream).arrayBuffer());
  const choices = [...chooser.querySelectorAll("select")];
  const table = chooser.querySelector("table");
  const digits = { minimumFractionDigits: data.decimals, maximumFractionDigits: data.decimals };
  const count = data.stops.length;

  function unitsOf(ticket, when) {
    const [from, to] = choices.map((choice) => choice.selectedIndex);
    const units = prices.getInt32(4 * (((2 * ticket + when) * count + from) * count + to), true);
    return units === -(2 ** 31) ? null : units;
  }

  function money(units) {
    return (units < 0 ? "−" : "") + data.sign + (Math.abs(units) / 10 ** data.decimals).toLocaleString("en-US", digits);
  }

  function show() {
    let isKnown = false;
    table.tBodies[0].replaceChildren();
    data.tickets.forEach((name, ticket) => {
      const both = [unitsOf(ticket, 0), unitsOf(ticket, 1)];
      const [before, after] = both;
      const cells = both.map((units, when) => (units !== null ? money(units) : data.offered[ticket][when] ? "unknown" : "not sold"));
      cells.push(both.includes(null) ? "–" : after === before ? "none" : (after > before ? "+" : "") + money(after - before));
      const row = table.tBodies[0].insertRow();
      row.append(Object.assign(document.createElement("th"), { scope: "row", textContent: name }));
      for (const cell of cells) row.insertCell().textContent = cell;
      isKnown ||= before !== null || after !== null;
    });
    table.hidden = !isKnown;
    document.getElementById("no-price").hidden = isKnown;
  }

  choices.forEach((choice, end) => {
    for (const stop of data.stops) choice.add(new Option(stop));
    choice.selectedIndex = data.chosen[end];
    choice.addEventListener("change", show);
  });
  show();
  chooser.hidden = false;
}

const chooser = document.getElementById("chooser");
if (chooser && "DecompressionStream" in window) offerJourneys(chooser);
