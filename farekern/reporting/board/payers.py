"""Who pays: the change in price by stop on a map, by zone and by group, and the worst-hit pairs."""

from collections.abc import Iterator, Mapping

import numpy as np

from farekern.analyses import spending as s
from farekern.analyses.groups import groups_by, inside_and_outside, members
from farekern.model.attributes import label
from farekern.model.instance import Floats
from farekern.problem import engine_of
from farekern.reporting.board.journeys import journeys
from farekern.reporting.board.price_map import is_even, main_stops, price_map
from farekern.reporting.parts import Part, are_alike
from farekern.reporting.study import Study
from farekern.reporting.words import about, capital, percent, signed
from farekern.storage.table import Table

TITLE = "Who pays?"
_MOST_GROUPS, _WORST = 8, 5
_COLUMNS = ("Today", "Proposed", "Change")


def _cells(study: Study, measures: Floats, in_money: bool = False) -> list[str]:
    words, (old, new) = study.words, study.prices(measures)
    change = words.price_change(old, new)
    if in_money and change != "none":
        change = signed(new - old, words.price(abs(float(words.printed_rise(old, new)))))
    return [words.price(old), words.price(new), change]


def _table(
    study: Study, title: str, what: str, groups: Mapping[str, Floats], note: str = ""
) -> Iterator[Table]:
    """Yield the mean price of a trip for the largest groups, if there are several."""
    everyone = study.spending.by_trips[s.RIDERS].sum()
    riding = {name: own for name, own in groups.items() if own[s.TRIPS] > 0}
    largest = sorted(riding, key=lambda name: -riding[name][s.RIDERS])[:_MOST_GROUPS]
    if len(riding) > len(largest):
        note = f"{note} These are the {len(largest)} largest of {len(riding):,}.".strip()
    rows = [
        [f"{capital(name)}\n{percent(own[s.RIDERS] / everyone)} of riders", *_cells(study, own)]
        for name, own in riding.items()
        if name in largest
    ]
    if len(rows) > 1:
        yield Table(title, (what, *_COLUMNS), rows, note)


def _zones(study: Study) -> Iterator[Table]:
    """Where every stop is a zone of its own, the table of stops says it all."""
    attributes, pairs = engine_of(study.problem).attributes, study.problem.instance.pairs
    by_pair = "zone" in attributes and not attributes.own.zones
    zones = attributes["zone"] if by_pair else attributes.stop_zones[pairs.origin]
    names, places = np.unique(zones, return_inverse=True)
    if by_pair or len(names) < 0.75 * len(np.unique(pairs.origin)):
        sums = np.array([np.bincount(places, measure) for measure in study.spending.by_pair]).T
        titles = (study.words.zone(label(n)) if label(n) else "no zone" for n in names.tolist())
        note = "A trip counts where it starts." * (not by_pair)
        yield from _table(study, "By zone", "Zone", dict(zip(titles, sums, strict=True)), note)


def _groups(study: Study) -> Iterator[Table]:
    words, spent = study.words, study.spending
    groups = {words.group(name): own for name, own in spent.by_segment.items() if name}
    shares = engine_of(study.problem).settings.equity.shares
    for name in shares:
        group = members(study.problem, name)
        if not isinstance(group, str):
            inside, outside = inside_and_outside(spent, group)
            groups |= {words.group(name): inside, f"all but {words.group(name)}": outside}
    yield from _table(study, "By group", "Group", groups)
    tickets = {words.ticket(name): own for name, own in spent.by_ticket.items()}
    yield from _table(study, "By today's ticket", "Ticket", tickets)


def _equity(study: Study) -> tuple[list[str], list[str]]:
    """Return the verdicts that pass the scenario's threshold, and those that fail it."""
    passed, failed = list[str](), list[str]()
    for row in study.option.groups[""].records() if "" in study.option.groups else ():
        if over := row["over threshold"]:
            group = f"“{study.words.group(str(row['group']))}”"
            limit = f"the threshold of {100 * float(row['threshold'] or 0):g} percentage points"
            once = " once riders choose their tickets anew" * (over == "after switching")
            if over == "no":
                passed.append(f"The group {group} is within {limit} of other riders.")
            else:
                failed.append(f"The group {group} fares worse than others by over {limit}{once}.")
    return passed, failed


def _worst_hit(study: Study) -> Iterator[Table]:
    by_pair, riders = study.spending.by_pair, study.problem.instance.pairs.transit
    busy = np.flatnonzero((riders >= study.real_ridership) & (by_pair[s.PAY_MORE] > 0))
    old, new = study.prices(by_pair[:, busy])
    printed = study.words.printed_rise(old, new)
    if not (rises := printed > 0).any():
        return
    busy, old, new, printed = busy[rises], old[rises], new[rises], printed[rises]
    with np.errstate(divide="ignore"):
        shares = (new / old).round(6)
    by_money = bool(np.isfinite(shares).all()) and are_alike(shares.tolist())
    order = np.lexsort((-riders[busy], -(printed if by_money else shares)))[: 40 * _WORST]
    chosen = journeys(study, busy[order], [old[order], new[order]], _WORST)
    rows = [[name, *_cells(study, by_pair[:, busy[order[at]]], by_money)] for name, at in chosen]
    note = (
        f"The largest rises in {'money' if by_money else 'percent'}, among journeys with at least "
        f"{about(study.real_ridership)} riders a day."
    )
    yield Table("The worst-hit journeys", ("Journey", *_COLUMNS), rows, note)


def _only_repeats(table: Table, stops: Table) -> bool:
    """Return whether both have one and the same old and new price throughout."""
    return len({row[1:3] for row in (*table.rows, *stops.rows)}) <= 1


def payers(study: Study) -> Part:
    if not study.proposal:
        return Part("")
    words, totals = study.words, study.spending.by_trips.sum(axis=1)
    more, less = totals[[s.PAY_MORE, s.PAY_LESS]] / totals[s.RIDERS]
    if not (more or less) and _cells(study, totals)[2] == "none":
        return Part(TITLE, ["No price changes, so nobody pays more and nobody pays less."])
    shares = [percent(own) if own else "none" for own in (more, less)]
    shares = ["all" if own == "100%" else own for own in shares]
    several = len(study.today.tickets | study.subject.tickets) > 1
    basis = ", once they switch tickets" if study.paid == s.PAID_ON_CHOSEN else ", on those tickets"
    lead = "On the tickets that riders hold today," if several else "Of today's riders,"
    passed, failed = _equity(study)
    text = [
        f"{lead} {shares[0]} pay more and {shares[1]} pay less. The tables give the "
        f"average price of their trips{basis * several}.",
        " ".join(passed),
    ]
    origins, count = study.problem.instance.pairs.origin, len(words.stops)
    by_stop = np.array([np.bincount(origins, own, count) for own in study.spending.by_pair], float)
    main, in_money = main_stops(study, by_stop), is_even(study, by_stop)
    rows = [[words.stops[stop], *_cells(study, by_stop[:, stop], in_money)] for stop in main]
    stops = Table("Trips from the stops that the map names", ("Stop", *_COLUMNS), rows)
    groups = [*_zones(study), *_groups(study)]
    if len(groups) < 2:
        by_distance = groups_by(study.problem, study.spending, "distance")
        groups += _table(study, "By the length of the trip", "Length", by_distance)
    further = [own for own in (*_worst_hit(study), *groups) if not _only_repeats(own, stops)]
    ids, used = study.problem.instance.stops.id, np.flatnonzero(by_stop[s.TRIPS])
    numbers = Table(
        "Price by stop",
        ("stop", "name", "riders today", "a trip today", "a trip proposed"),
        [
            (ids[at], words.stops[at], own[s.RIDERS], *study.prices(own))
            for at, own in zip(used, by_stop.T[used], strict=True)
        ],
        "The mean over today's trips from each stop.",
    )
    return Part(
        TITLE,
        [*filter(None, text)],
        [price_map(study, by_stop, main)],
        worded=[stops, *further],
        data=[numbers],
        warnings=failed,
    )
