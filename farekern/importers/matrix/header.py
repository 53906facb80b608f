"""Find a long table's header, and the columns that hold its labels."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from farekern.importers.matrix.cells import is_figure, label_key, mostly
from farekern.importers.matrix.columns import is_count, is_moment
from farekern.importers.matrix.selection import COUNT_ROWS, STOP_ROLES
from farekern.importers.reader.delimited import LINES_TO_FIND_HEADER, Row, text_column
from farekern.importers.reader.numbers import AS_TEXT, is_number
from farekern.importers.reader.tables import usual_width
from farekern.model.table import column_name

IsStop = Callable[[str], bool]

_PLAIN_ENDS = [
    (first + suffix, second + suffix)
    for first, second in (
        ("origin", "destination"),
        ("origin", "dest"),
        ("orig", "dest"),
        ("from", "to"),
        ("entry", "exit"),
        ("o", "d"),
    )
    for suffix in ("", "_id", "_stop", "_stop_id", "_station", "_zone", "zone", "_taz", "taz")
]
_PLACE = r"(?:_?(?:stop|station|stn|pt|complex|zone|taz))"
_KIND = r"(?:_?(?:id|code|name|no|number))"
# Start and end alone might be times.
_ORIGIN = re.compile(
    rf"(?:origin|orig|from|entry|o|(?:start|board|boarding|tap_in|tap_on)(?={_PLACE}))"
    rf"({_PLACE}*{_KIND}?)"
)
_DESTINATION = re.compile(
    rf"(?:destination|dest|to|exit|d|(?:end|alight|alighting|tap_out|tap_off)(?={_PLACE}))"
    rf"({_PLACE}*{_KIND}?)"
)
_STOP_COLUMNS = {
    "stop": re.compile(rf"{_PLACE}+{_KIND}?|haltestelle|((codigo|nombre)_)?(estaci[oó]n|parada)"),
    "boardings": re.compile(
        r"(.*_)?(board(s|ings?)?|ons?|entries|tap_in|subidos|einsteiger)(_.*)?|entry"
    ),
    "alightings": re.compile(
        r"(.*_)?(alight(s|ings?)?|offs?|exits|tap_out|bajados|aussteiger)(_.*)?|exit"
    ),
}
_YEAR = re.compile(r"(19|20)\d\d")
_ROWS_TO_SAMPLE = 200


@dataclass(frozen=True)
class Header:
    """`names` are as `column_name` spells them. Without a header row they are all empty."""

    body: int  # the position of the first row below it
    names: Sequence[str]
    roles: Mapping[str, int]  # the position of each column whose role is known

    @property
    def ends(self) -> tuple[int, int]:
        """A table by stop has one column of labels, which is both ends."""
        if "stop" in self.roles:
            return self.roles["stop"], self.roles["stop"]
        return self.roles["origin"], self.roles["destination"]

    @property
    def has_values(self) -> bool:
        """Two words alone may be the titles of a square's edges, or its two stops."""
        return sum(map(bool, self.names)) > 2


def sample(rows: list[Row], body: int, at: int, count: int = _ROWS_TO_SAMPLE) -> list[str]:
    """Return the filled cells among the first of a column."""
    cells = [cells[at] for _, cells in rows[body : body + count] if at < len(cells)]
    return [label_key(cell) for cell in text_column(cells).tolist() if cell]


def position(column: str, names: Sequence[str]) -> int | None:
    """A number is a position, unless the table is too narrow for that: 2019 is a name."""
    if column.isdecimal() and len(column) < 9 and 0 < int(column) <= len(names):
        return int(column) - 1
    return names.index(column_name(column)) if column_name(column) in names else None


def column_names(cells: list[str]) -> list[str]:
    return [column_name(cell.removeprefix(AS_TEXT)) for cell in text_column(cells)]


def _plain_ends(names: Sequence[str]) -> dict[str, int]:
    for first, second in _PLAIN_ENDS:
        if first in names and second in names:
            return {"origin": names.index(first), "destination": names.index(second)}
    return {}


def find_plain_header(rows: list[Row]) -> Header | None:
    """Find a row that names origin and destination in one of the commonest ways."""
    for at, (_, cells) in enumerate(rows[:LINES_TO_FIND_HEADER]):
        names = column_names(cells)
        header = Header(at + 1, names, _plain_ends(names))
        # A square of two stops may be called O and D, but it has a corner too.
        if header.roles and (header.has_values or all(names[:2])):
            return header
    return None


def find_header(rows: list[Row], given: Mapping[str, str], is_stop: IsStop) -> Header | None:
    """Find the row that has the `given` columns, and usual names for any labels not given."""
    given = {role: x for role, x in given.items() if (role, x.lower()) != ("trips", COUNT_ROWS)}
    width = usual_width(rows)
    numbered = {role: position(column, [""] * width) for role, column in given.items()}
    if None not in numbered.values() and (
        given.keys() >= {"origin", "destination"} or given.keys() >= set(STOP_ROLES)
    ):
        return _by_numbers(rows, {role: at or 0 for role, at in numbered.items()}, is_stop)
    plain = None if given else find_plain_header(rows)
    start = plain.body - 1 if plain and plain.has_values else 0
    for at, (_, cells) in enumerate(rows[start:LINES_TO_FIND_HEADER], start):
        names = column_names(cells)
        found = {role: x for role in given if (x := position(given[role], names)) is not None}
        if len(found) < len(given):
            continue
        choices = [] if given.keys() & set(STOP_ROLES) else _pair_choices(names, found)
        has_pairs = choices and not _are_no_ends(rows, Header(at + 1, names, choices[0]))
        if not has_pairs and given.keys() <= set(STOP_ROLES):
            choices = _stop_choices(rows, at + 1, names, found) or choices
        headers = [Header(at + 1, names, roles) for roles in choices]
        if len(headers) > 1:
            return max(headers, key=lambda header: _fit_to_stops(rows, header, is_stop))
        if headers:
            return headers[0]
    return None


def _are_no_ends(rows: list[Row], header: Header) -> bool:
    """In a table by stop, from and to may be dates, and entry and exit the only counts."""
    origin = header.ends[0]
    if header.names[origin] == "entry":
        return not any(map(is_count, header.names))
    return mostly(map(is_moment, sample(rows, header.body, origin)))


def _pair_choices(names: list[str], found: Mapping[str, int]) -> list[dict[str, int]]:
    def usual(role: str, pattern: re.Pattern[str]) -> list[tuple[int, str | None]]:
        if role in found:
            return [(found[role], None)]
        return [(at, match[1]) for at, x in enumerate(names) if (match := pattern.fullmatch(x))]

    choices = [
        {**found, "origin": origin, "destination": destination}
        for origin, ending in usual("origin", _ORIGIN)
        for destination, other in usual("destination", _DESTINATION)
        if ending == other or None in (ending, other)
    ]
    if found.keys() & {"origin", "destination"} or not (plain := _plain_ends(names)):
        return choices
    return [{**found, **plain}, *(x for x in choices if names[x["origin"]].endswith("name"))]


def stop_columns(rows: list[Row], body: int, names: list[str], role: str) -> list[int]:
    named = [at for at, name in enumerate(names) if _STOP_COLUMNS[role].fullmatch(name)]
    if role == "stop":
        return named
    # Neither boarding_stop_id nor on_time is a count.
    named = [at for at in named if not re.search(r"_(id|code|time|stop)$", names[at])]
    return [at for at in named if mostly(map(is_figure, sample(rows, body, at)))]


def _stop_choices(
    rows: list[Row], body: int, names: list[str], found: Mapping[str, int]
) -> list[dict[str, int]]:
    stops, ons, offs = (
        [found[role]] if role in found else stop_columns(rows, body, names, role)
        for role in STOP_ROLES
    )
    if len(ons) != 1 or len(offs) != 1:
        return []
    return [{"stop": at, "boardings": ons[0], "alightings": offs[0]} for at in stops]


def _fit_to_stops(rows: list[Row], header: Header, is_stop: IsStop) -> tuple[int, bool]:
    """Of ids and names that fit as well, take the names: an id may be another system's.

    Columns in one of the commonest forms give way only to names that fit twice as many.
    """
    columns = (Counter(sample(rows, header.body, at, len(rows))) for at in header.ends)
    known = sum(count for labels in columns for label, count in labels.items() if is_stop(label))
    is_plain = header.ends == tuple(_plain_ends(header.names).values())
    return known * (1 + is_plain), bool(known) and header.names[header.ends[0]].endswith("name")


def _by_numbers(rows: list[Row], roles: Mapping[str, int], is_stop: IsStop) -> Header | None:
    """A full row just above the first row of data is the header."""
    plain, width = find_plain_header(rows), max(roles.values()) + 1
    for at, (_, cells) in enumerate(rows[:LINES_TO_FIND_HEADER]):
        if len(cells) < width:
            continue
        if plain and plain.body == at + 1:
            return Header(plain.body, plain.names, roles)
        if _is_data(rows, at, roles, is_stop):
            above = column_names(rows[at - 1][1]) if at else []
            is_header = len(above) >= width and sum(map(bool, above)) > 1
            return Header(at, above if is_header else [""] * len(cells), roles)
    return None


def _is_data(rows: list[Row], at: int, roles: Mapping[str, int], is_stop: IsStop) -> bool:
    """A row of data has a stop, a label that other rows have, or a count. A year may be a name."""
    ends, cells = Header(0, (), roles).ends, text_column(rows[at][1]).tolist()
    labels = [cells[end] for end in ends if cells[end]]
    # The header itself comes again in each part of a table.
    others = [row for row in rows[at + 1 : at + _ROWS_TO_SAMPLE] if row[1] != rows[at][1]]
    below = {label for end in ends for label in sample(others, 0, end)}
    if any(is_stop(label) or label_key(label) in below for label in labels):
        return True
    if counts := [cells[x] for x in roles.values() if x not in ends]:
        return any(is_number(x) and not _YEAR.fullmatch(x) for x in counts)
    figures = (is_moment(x) or (is_number(x) and not _YEAR.fullmatch(x)) for x in cells)
    return len(labels) == 2 and any(figures)
