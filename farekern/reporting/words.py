"""Names and amounts as a board member reads them."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from farekern.analyses.spending import currency_of, price_decimals
from farekern.errors import InputError, suggest
from farekern.model.attributes import label
from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of

_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "BRL": "R$"}
_PERIODS = {365: "day", 52: "week", 26: "fortnight", 12: "month", 4: "quarter", 1: "year"}
_SCALES = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))
_NOISE = 5e-5  # a smaller relative change is none
WORTH_SAYING = 0.002  # of riders


def plain(name: str) -> str:
    return name.replace("_", " ").strip() or name


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def listed(names: Collection[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def about(value: float, digits: int = 3) -> str:
    """Write a size to so many digits: 7,900 or 51.4 million."""
    size = round(float(f"{abs(value):.{digits}g}"), 2)
    scale, word = next((own for own in _SCALES if size >= own[0]), (1, ""))
    return f"{size / scale:,.10g}{word}"


def signed(value: float, text: str) -> str:
    return ("−" if value < 0 else "+" if value > 0 else "") + text


def percent(share: float) -> str:
    """Write the size of a share, with a decimal only where it is small."""
    return f"{abs(share):.{int(abs(share) < 0.0995)}%}".replace(".0%", "%")


def differs(before: float, after: float, scale: float = 0.0) -> bool:
    """`scale` is the size of what a difference such as profit is the difference of."""
    return bool(abs(after - before) > _NOISE * max(abs(before), abs(after), abs(scale)))


def change_between(before: float, after: float, old: str, new: str) -> str:
    """Numbers that print alike, as `old` and `new`, have not changed."""
    if old == new:
        return "none"
    if not (before > 0 and math.isfinite(after)):
        return "from free" if before == 0 else "–"
    return signed(after - before, f"{abs(after / before - 1):.1%}")


class Words:
    def __init__(self, problem: Problem) -> None:
        self._engine = engine = engine_of(problem)
        self._labels, stops = engine.settings.labels, problem.instance.stops
        sign = _SIGNS.get((code := currency_of(problem)).upper(), code)
        self.sign = sign + " " * sign[-1:].isalpha()
        self.decimals = price_decimals(problem)
        self.periods = engine.settings.periods_per_year
        days = f"{365 / self.periods:.0f} days"
        self.period = _PERIODS.get(round(self.periods), days)
        self.a_period = f"every {days}" if self.period == days else f"a {self.period}"
        names = np.where(stops.name != "", stops.name, stops.id).tolist()
        counts = Counter(names)
        self.stops = [
            f"{n} ({id_})" if counts[n] > 1 else n for n, id_ in zip(names, stops.id, strict=True)
        ]
        self._stop_names: dict[str, str] = dict(zip(stops.id.tolist(), self.stops, strict=True))
        known = problem.instance.about
        unnamed = "A synthetic city" * ("synthetic" in known)
        self.agency = self._labels.agency or known.get("agency") or unnamed

    def check_labels(self) -> None:
        engine, settings = self._engine, self._engine.settings
        tariffs = [engine.tariff(name) for name in settings.tariffs]
        fares = [name for own in tariffs for name in own.fare_names]
        attributes = engine.attributes
        zones = [attributes.stop_zones, *([attributes["zone"]] if "zone" in attributes else [])]
        known: Mapping[str, Collection[str]] = {
            "tickets": [name for own in tariffs for name in own.tickets],
            "fares": [*fares, *(name.partition("[")[0] for name in fares)],
            "zones": [label(zone) for own in zones for zone in np.unique(own).tolist()],
            "groups": [*settings.segments, *settings.equity.shares],
            "options": [*settings.tariffs, *settings.proposals],
        }
        brought = repr([own.overrides for own in settings.proposals.values()])  # further names
        for kind, names in known.items():
            unknown = sorted(getattr(self._labels, kind).keys() - {*names})
            for name in (name for name in unknown if name.partition("[")[0] not in brought):
                advice = suggest(name, dict.fromkeys(names))
                raise InputError(f"labels.{kind}: the scenario has no {name!r}. {advice}")

    def price(self, value: float) -> str:
        if not math.isfinite(value):
            return "unknown"
        rounded = float(np.round(value, self.decimals))
        return f"{'−' * (rounded < 0)}{self.sign}{abs(rounded):,.{self.decimals}f}"

    def amount(self, value: float, digits: int = 3) -> str:
        return self.sign + about(value, digits)

    def price_change(self, before: float, after: float) -> str:
        return change_between(before, after, self.price(before), self.price(after))

    def printed_rise(self, before: Floats, after: Floats) -> Floats:
        """Return the difference of the prices as they are printed."""
        return np.asarray((after.round(self.decimals) - before.round(self.decimals)).round(9))

    def balance(self, value: float) -> str:
        return "none" if about(value) == "0" else ("−" if value < 0 else "") + self.amount(value)

    def balances(self, profits: Sequence[float]) -> tuple[str, int]:
        """Return the name under which all of these are one kind of amount, and that one's sign."""
        if max(profits) <= 0:
            return "Subsidy needed", -1
        return ("Surplus", 1) if min(profits) >= 0 else ("Revenue less cost", 1)

    def ticket(self, name: str) -> str:
        return self._labels.tickets.get(name) or plain(name)

    def group(self, name: str) -> str:
        return self._labels.groups.get(name) or plain(name)

    def option(self, name: str) -> str:
        return self._labels.options.get(name) or plain(name)

    def zone(self, name: str) -> str:
        unlabelled = plain(name) if re.search(r"[^\W\d]{3}", name) else f"zone {name}"
        return self._labels.zones.get(name) or unlabelled

    def is_labelled(self, fare: str) -> bool:
        return not self._labels.fares.keys().isdisjoint({fare, fare.partition("[")[0]})

    def fare(self, name: str, tariff: str) -> str:
        """Turn single[1] into "single, zone 1", by the attributes that pick the table's members."""
        if name in self._labels.fares:
            return self._labels.fares[name]
        table, keys = name.partition("[")[0], re.findall(r"\[(.*?)\]", name)
        formulas = " ".join(self._engine.settings.tariffs[tariff].tickets.values())
        used = re.search(rf"\b{re.escape(table)}((?:\s*\[[^\]]*\])+)", formulas)
        by = re.findall(r"\[\s*(.*?)\s*\]", used[1]) if used else []
        members = map(self._member, [*by, *[""] * len(keys)], keys)
        trip = len(by) == 2 and by[0].startswith("origin")
        title = self._labels.fares.get(table) or self.ticket(table)
        return ", ".join(filter(None, [title, (" to " if trip else ", ").join(members)]))

    def _member(self, attribute: str, key: str) -> str:
        if attribute in ("origin", "destination"):
            return self._stop_names.get(key, key)
        if attribute.endswith("zone"):
            return self.zone(key)
        return f"{plain(attribute)} {key}".strip() if key[:1].isdigit() else plain(key)
