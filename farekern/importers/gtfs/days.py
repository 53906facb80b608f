"""Which services run on a date, and which date stands for the feed.

Weekdays are ranked by their departures. The top ten, or at most half of them, may be festivals, so
the next one sets the mark. Of the days with at least 80% of the mark, those with the commonest
count of departures remain. The first Tuesday, Wednesday or Thursday among them is taken, outside 24
December to 6 January if possible.
"""

import datetime
import re
from calendar import monthrange
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from farekern.errors import InputError
from farekern.importers.gtfs.cells import FIRST_COUNTS, LEFT_OUT, repeats, rows_by_id
from farekern.importers.gtfs.source import Source

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_BUSIEST_DAYS_IGNORED = 10  # festivals, and days on which two timetables overlap
_BUSY_SHARE = 0.8


def parse_date(text: str) -> datetime.date | None:
    if found := re.fullmatch(r"(\d{4})-?(\d\d)-?(\d\d)", text.strip()):
        with suppress(ValueError):
            return datetime.date(*map(int, found.groups()))
    return None


class Calendar:
    """calendar.txt and calendar_dates.txt. Days are ordinals; day 1 was a Monday."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._weekly: dict[str, tuple[int, int, list[bool]]] = {}
        self._exceptions: dict[str, dict[int, bool]] = {}
        if not (source.has("calendar.txt") or source.has("calendar_dates.txt")):
            raise InputError(f"{source.path} needs calendar.txt or calendar_dates.txt.")
        if source.has("calendar.txt"):
            self._read_weekly("calendar.txt")
        if source.has("calendar_dates.txt"):
            self._read_exceptions("calendar_dates.txt")

    def __contains__(self, service: str) -> bool:
        return service in self._weekly or service in self._exceptions

    def runs(self, service: str, date: datetime.date) -> bool:
        day = date.toordinal()
        return self._exceptions.get(service, {}).get(day, self._usually_runs(service, day))

    def choose(self, departures: Mapping[str, float]) -> datetime.date:
        """Return a day with the commonest timetable among busy weekdays, midweek if possible."""
        by_day = self._departures_by_day(departures)
        if not by_day:
            raise InputError(f"{self._source.path}: its calendar runs no trip on any date.")
        days = {day: count for day, count in by_day.items() if _weekday(day) < 5} or by_day
        ranked = sorted(days.values(), reverse=True)
        busy = _BUSY_SHARE * ranked[min(_BUSIEST_DAYS_IGNORED, (len(ranked) - 1) // 2)]
        seen = Counter(count for count in ranked if count >= busy)
        usual = seen.most_common(1)[0][0]
        alike = [datetime.date.fromordinal(day) for day, count in days.items() if count == usual]
        return min(alike, key=lambda date: (_at_new_year(date), not 1 <= date.weekday() <= 3, date))

    def span(self) -> tuple[datetime.date, datetime.date]:
        days = [day for first, last, _ in self._weekly.values() for day in (first, last)]
        days += [day for dates in self._exceptions.values() for day in dates if dates[day]]
        return datetime.date.fromordinal(min(days)), datetime.date.fromordinal(max(days))

    def _usually_runs(self, service: str, day: int) -> bool:
        first, last, weekdays = self._weekly.get(service, (1, 0, []))
        return first <= day <= last and weekdays[_weekday(day)]

    def _departures_by_day(self, departures: Mapping[str, float]) -> dict[int, int]:
        changes = [first for first, _, _ in self._weekly.values()]
        changes += [day for dates in self._exceptions.values() for day in dates]
        if not changes:
            return {}
        # Open-ended services last until 9999; a year past the last change shows all there is.
        origin, end = min(changes), max(changes) + 366
        totals = np.zeros(end - origin + 1, dtype=np.int64)
        for service, amount in departures.items():
            count = round(amount)
            first, last, weekdays = self._weekly.get(service, (1, 0, []))
            for day in range(first, min(first + 7, last + 1)):
                totals[day - origin : last - origin + 1 : 7] += count * weekdays[_weekday(day)]
            for day, added in self._exceptions.get(service, {}).items():
                totals[day - origin] += count * (added - self._usually_runs(service, day))
        return {origin + int(at): int(totals[at]) for at in np.flatnonzero(totals)}

    def _read_weekly(self, file: str) -> None:
        columns = ("service_id", *WEEKDAYS, "start_date", "end_date")
        for service, (number, row) in rows_by_id(self._source, file, columns).items():
            for name in WEEKDAYS:
                if row[name] not in ("0", "1"):
                    self._source.report(
                        file, number, name, row[name], "is not 0 or 1.", "it counts as 0"
                    )
            first, last = (self._day(file, number, row, name) for name in columns[-2:])
            if first and last:
                self._weekly[service] = first, last, [row[name] == "1" for name in WEEKDAYS]

    def _read_exceptions(self, file: str) -> None:
        columns = ("service_id", "date", "exception_type")
        rows: dict[tuple[str, int], int] = {}
        for number, row in self._source.rows(file, columns):
            kind, service = row["exception_type"], row["service_id"]
            if kind not in ("1", "2"):
                fault = "is not 1 (added) or 2 (removed)."
                self._source.report(file, number, "exception_type", kind, fault, LEFT_OUT)
            elif day := self._day(file, number, row, "date"):
                added, first = kind == "1", rows.setdefault((service, day), number)
                if self._exceptions.setdefault(service, {}).setdefault(day, added) != added:
                    fault = repeats(first)
                    self._source.report(file, number, "date", row["date"], fault, FIRST_COUNTS)

    def _day(self, file: str, number: int, row: Mapping[str, str], column: str) -> int | None:
        text = row[column]
        if not (date := parse_date(text)):
            date = _end_of_month(text) if column != "date" else None
            outcome = "it counts as the month's last day" if date else LEFT_OUT
            self._source.report(file, number, column, text, "is not a date as YYYYMMDD.", outcome)
        return date.toordinal() if date else None


def _end_of_month(text: str) -> datetime.date | None:
    """Read a date such as 31 June."""
    first = parse_date(f"{text[:-2]}01") if text[-2:] in ("29", "30", "31") else None
    return first.replace(day=monthrange(first.year, first.month)[1]) if first else None


def _weekday(day: int) -> int:
    return (day - 1) % 7


def _at_new_year(date: datetime.date) -> bool:
    """Many feeds start on 1 January, and list no holidays."""
    return not (1, 6) < (date.month, date.day) < (12, 24)
