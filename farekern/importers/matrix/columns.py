"""Choose a long table's column of trips.

It is the column that the user names, or else the one that is plainly named as a count. Failing
that, without --add-rows, it is the only other column, unless that is plainly an id, a date, a time,
a fare or a measure. With --add-rows, each row counts as one journey, but only if every column of
numbers is explained. In any other case the import asks. A sample of the first rows decides.
"""

import re
from collections.abc import Collection, Mapping, Sequence

from farekern.errors import InputError, suggest
from farekern.importers.matrix.cells import TRIPS, is_figure, mostly
from farekern.importers.matrix.selection import COUNT_ROWS, DATE, Selection
from farekern.importers.reader.numbers import is_number
from farekern.model.build import LAYOUTS
from farekern.model.table import column_name

ID, DAY, TIME, MEASURE = "an id", "a date", "a time", "a fare or a measure"

_COUNTS = ("trips", "riders", "ridership", "passengers", "demand", "count")
_USUAL_NAMES = {
    "transit": _COUNTS,
    "car": ("car_trips", *_COUNTS),
    "car_minutes": ("minutes",),
    "car_km": ("km",),
    "minutes": (),
}
_MEASURES = (
    "price|cost|revenue|balance|distance|dist|km|miles|minutes|seconds|duration"
    "|lat|latitude|lon|lng|longitude"
)
_CATEGORIES = "type|class|category|name|zone|station|stop|sequence"
_COUNT = re.compile(
    r"(?!car_|(.*_)?(share|pct|percent(age)?|rate|ratio|change|per(?!_(week)?day))(_|$)|.*%)"
    r"(.*_)?(trips|journeys|rides|riders|ridership|passengers|pax|demand|boardings|alightings"
    r"|entries|exits|ons|offs|viajeros|viajes|fahrgäste|fahrten|voyageurs"
    r"|(trip|journey|ride|rider|passenger)_?counts?)"
    rf"(?!.*[_(]({_MEASURES}|{_CATEGORIES}|id|nr|fares?|hours|time)(\b|_))(_.*)?"
    r"|count_of_.*|counts?|n|vol|volume|flow|anzahl"
)
_NUMBERED = r"(_?(no|nr|num|number|#)\.?)?"
# What a column is instead of trips: by its name, if each number in it has the given form.
_KINDS = (
    (ID, r"(?!.*(paid|valid|rapid|hybrid|grid)$).*id|id_.*|.*(code|serial|hash|nummer|卡号)", None),
    (ID, r"(.*_)?(key|token)|(card_|ticket_)?ref|index|row|unnamed:_\d+|karte|tarjeta|carte", None),
    (ID, rf"((smart_?)?card|ticket|user|customer|account|txn|transaction){_NUMBERED}", None),
    (ID, rf"(device|gate|bike|vehicle){_NUMBERED}", None),
    (ID, rf"(rider|passenger|person|trip|journey){_NUMBERED}", r"\d{4,}"),
    (ID, r".*", r"\d{8,}"),  # no table has ten million trips on every pair
    (MEASURE, rf"(.*_)?({_MEASURES})|.*duration.*|.*birth.*|fare(_amount|_paid)?", None),
    (MEASURE, r"transfers?", r"\d"),
    (TIME, r"hour(_of_day)?|(?!day|night|full|part|all_|one_).*(time|timestamp|_at)", None),
    (TIME, r"(?!.*(peak|rush))(.*_)?(hour|hr|stunde|hora|heure)(_.*)?", r"[0-2]?\d"),
    (TIME, r"(time_)?period|minute", r"\d\d?"),
    (DAY, r"(.*_)?(date|datum|fecha|year_month)(_.*)?", None),
    (DAY, r"(.*_)?(year|yr|jahr|año|anio|année)(_.*)?", r"(19|20)\d\d"),
    (DAY, r"day(_of_month)?|tag|día|jour|week|(.*_)?month|monat|mes|mois", r"[0-5]?\d"),
    (DAY, r"dow.*|day_of_week|weekday|day_?type|type_of_day|service_day", r"[0-7]"),
)
# These explain a column in a list of journeys, but alone beside the pairs they may head trips.
_OF_A_JOURNEY = re.compile(
    rf"(.*_)?({_CATEGORIES})|.*fare|(route|line){_NUMBERED}"
    r"|car|direction|mode|age|sex|gender|zones"
)


def is_count(name: str) -> bool:
    """Whether the name plainly says trips, and not their share, length, type or price."""
    return bool(_COUNT.fullmatch(name))


def is_moment(cell: str) -> bool:
    return bool(DATE.match(cell) or re.match(r"\d\d?:\d\d", cell))


def other_kind(name: str, cells: Sequence[str]) -> str | None:
    """Say what a column with these first cells plainly is, if that is something else than trips."""
    if mostly(map(is_moment, cells)):
        return DAY if mostly(map(DATE.match, cells)) else TIME
    if is_count(name):
        return None
    numbers = list(filter(is_number, cells))
    for kind, names, form in _KINDS:
        if not re.fullmatch(names, name):
            continue
        if form is None or (numbers and all(re.fullmatch(form, x) for x in numbers)):
            return kind
        if cells and not numbers and kind != ID:  # such as Monday, or AM
            return kind
    return None


def _may_hold_counts(cells: Sequence[str]) -> bool:
    return not cells or any(map(is_figure, cells))


def _is_serial(cells: Sequence[str]) -> bool:
    """Card numbers are long and not round, and row numbers count up."""
    if not (cells and all(x.isdecimal() for x in cells)):
        return False
    if min(map(len, cells)) > 5:
        return not all(x.endswith("000") for x in cells)
    counting_up = [str(at) for at in range(len(cells) + 1)]
    return len(cells) > 9 and list(cells) in (counting_up[:-1], counting_up[1:])


def _is_explained(name: str, cells: Sequence[str]) -> bool:
    return bool(
        not _may_hold_counts(cells)
        or other_kind(name, cells)
        or _OF_A_JOURNEY.fullmatch(name)
        or _is_serial(cells)
    )


def check_choice(where: str, name: str, cells: Sequence[str]) -> str:
    """Return a note if the user's column of trips looks like something else. Refuse a plain id."""
    kind = other_kind(name, cells)
    if kind and re.fullmatch(r"(.*_|card)?id", name):
        raise InputError(
            f"{where}: column {name!r} is an id, not a count. If each row is one journey, count "
            f"the rows with --add-rows --column trips={COUNT_ROWS}."
        )
    return f"Column {name!r} is read as trips, as asked, but looks like {kind}." * bool(kind)


def picked_column(where: str, names: Collection[str], pick: str) -> str:
    if column_name(pick) not in names:
        raise InputError(f"{where}: there is no column {pick!r}. {suggest(pick, names)}")
    return column_name(pick)


def value_column(
    where: str,
    others: Mapping[str, Sequence[str]],
    role: str,
    pick: str | None,
    selection: Selection | None,
) -> str | None:
    """Choose among the `others`, each with its first cells. None means that rows are counted."""
    if pick:
        return picked_column(where, others, pick)
    if role in others:
        return role
    named = [name for name in _USUAL_NAMES[role] if name in others]
    if not named and role in TRIPS:
        named = [x for x, cells in others.items() if is_count(x) and _may_hold_counts(cells)]
    if len(named) == 1:
        return named[0]
    if named:
        raise which_column(where, {name: others[name] for name in named}, role, selection)
    if selection and selection.add_rows:
        unexplained = {x: cells for x, cells in others.items() if not _is_explained(x, cells)}
        if unexplained:
            raise which_column(where, unexplained, role, selection)
        return None
    if len(others) == 1:
        [(name, cells)] = others.items()
        # A column that is named for something else, such as km for minutes, is no answer.
        if name not in LAYOUTS["od"].known and not (role in TRIPS and other_kind(name, cells)):
            return name
    raise which_column(where, others, role, selection)


def which_column(
    where: str, columns: Mapping[str, Sequence[str]], role: str, selection: Selection | None
) -> InputError:
    listed = ", ".join(list(columns)[:40])
    parts = [f"{where}: which column holds {'the trips' if role == 'transit' else repr(role)}?"]
    if role in TRIPS and len(columns) < 4:
        kinds = {name: other_kind(name, cells) for name, cells in columns.items()}
        parts += [f"Column {name!r} looks like {kind}." for name, kind in kinds.items() if kind]
    if selection is None:
        pick = f"Name it so, or pick one of {listed} by adding #NAME to the file's name."
        parts.append(pick if listed else "Add it.")
    else:
        parts += [f"Pick one of {listed} with --column trips=NAME."] * bool(listed)
        parts.append(
            "If each row is one journey, count the rows with --add-rows "
            f"--column trips={COUNT_ROWS}."
        )
    return InputError(" ".join(parts))
