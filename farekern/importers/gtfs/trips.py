"""The trips of a feed, and those of them that run on the service date."""

import datetime
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass
from sys import intern

import numpy as np

from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.gtfs.cells import EMPTY, FIRST_COUNTS, LEFT_OUT, Cells, repeats
from farekern.importers.gtfs.days import WEEKDAYS, Calendar, parse_date
from farekern.importers.gtfs.source import Source
from farekern.model.instance import Floats

_FILE = "trips.txt"


@dataclass(frozen=True, eq=False)
class Trips:
    date: datetime.date
    index: dict[str, int]
    route: list[str]
    shape: list[str]
    departures: Floats  # on the date: 0, 1, or more for a trip in frequencies.txt
    frequencies: dict[int, list[range]]  # the seconds at which such a trip starts


def read_trips(
    source: Source, routes: Container[str], date: datetime.date | str | None, notes: list[str]
) -> Trips:
    index: dict[str, int] = {}
    facts: list[tuple[str, ...]] = []
    numbers = []
    for number, row in source.rows(_FILE, ("trip_id", "route_id", "service_id"), ("shape_id",)):
        if row["route_id"] not in routes:
            fault, outcome = "is not in routes.txt.", "the route counts as a bus"
            source.report(_FILE, number, "route_id", row["route_id"], fault, outcome)
            row["route_id"] = row["route_id"] or "unnamed"
        fact = tuple(intern(row[name]) for name in ("route_id", "service_id", "shape_id"))
        at = index.setdefault(row["trip_id"], len(facts))
        if at == len(facts):
            facts.append(fact)
            numbers.append(number)
        elif facts[at] != fact:
            fault = repeats(numbers[at])
            source.report(_FILE, number, "trip_id", row["trip_id"], fault, FIRST_COUNTS)
    if not facts:
        raise InputError(f"{source.label(_FILE)} lists no trips.")
    route, service, shape = map(list, zip(*facts, strict=True))

    frequencies = _frequencies(source, index)
    departures = np.ones(len(index))
    for trip, spans in frequencies.items():
        departures[trip] = sum(map(len, spans))
    by_service: dict[str, float] = defaultdict(float)
    for name, count in zip(service, departures.tolist(), strict=True):
        by_service[name] += count
    calendar = Calendar(source)
    usual = calendar.choose(by_service)
    day = usual if date is None else _as_date(date)
    running = {name for name in by_service if calendar.runs(name, day)}
    if not running:
        first, last = calendar.span()
        raise InputError(
            f"{source.path} has no service on {day}. Its calendar spans {first} to {last}; "
            f"try {usual}, or give no date."
        )
    departures *= [name in running for name in service]
    why = "a busy ordinary weekday" if day.weekday() < 5 else "since no weekday has service"
    notes.append(
        f"Service date: {day} ({WEEKDAYS[day.weekday()].title()}), "
        f"{why if date is None else 'as asked'}, with {departures.sum():,.0f} departures."
    )
    if unknown := sorted(name for name in by_service if name not in calendar):
        notes.append(f"Services in no calendar, whose trips never run: {examples(unknown)}.")
    return Trips(day, index, route, shape, departures, frequencies)


def _as_date(date: datetime.date | str) -> datetime.date:
    if isinstance(date, datetime.date):
        return datetime.date(date.year, date.month, date.day)
    if parsed := parse_date(str(date)):
        return parsed
    raise InputError(f"{date!r} is not a date. Write it as 2018-10-17.")


def _frequencies(source: Source, index: dict[str, int]) -> dict[int, list[range]]:
    """A trip that is left with no departure here runs once, as its stop times say."""
    spans = defaultdict(list)
    if source.has("frequencies.txt"):
        columns = ("trip_id", "start_time", "end_time", "headway_secs")
        for table, _ in source.batches("frequencies.txt", columns):
            cells = Cells(source, table)
            start, end = (cells.seconds(name, LEFT_OUT, filled=True) for name in columns[1:3])
            headway = cells.wholes("headway_secs", LEFT_OUT, filled=True)
            cells.flag("headway_secs", headway == 0, "must be above 0.", LEFT_OUT)
            trip = cells.look_up("trip_id", index, _FILE, LEFT_OUT, filled=True)
            sound = (np.minimum.reduce([start, end, trip]) != EMPTY) & (headway > 0)
            end = np.where(end < start, start + (end - start) % 86_400, end)  # 23:00 to 01:00
            for at, *span in np.c_[trip, start, end, headway][sound & (end > start)].tolist():
                spans[at].append(range(*span))
    return dict(spans)
