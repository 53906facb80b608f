"""What can be asked of a report: its subject, and the sections to leave out."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from farekern.errors import InputError, suggest

APPENDIX = {
    "proposal": "The proposal in detail",
    "aims": "Other aims and tariffs",
    "trade-offs": "Trade-offs and ranges",
    "places": "Places",
    "riders": "Riders",
    "audit": "Audit",
}
SECTIONS = {
    "decision": "The decision",
    "options": "The options",
    "who-pays": "Who pays",
    "subsidy": "What subsidy buys",
    "how-sure": "How sure it is",
    **APPENDIX,
    "sweep": "The sweep",
}
OPTIONAL = (*list(SECTIONS)[1:-1], "appendix")  # a sweep is there only if it was asked for


class Subject(NamedTuple):
    """A model's optimum, unless there are typed fares or the name of a proposal."""

    model: str = "max-d"
    tariff: str | None = None
    fares: Mapping[str, float] | None = None
    proposal: str | None = None


def sections_left_out(names: Collection[str]) -> set[str]:
    """Names may also be joined by commas."""
    given = [names] if isinstance(names, str) else names
    found = {name.strip().lower() for own in given for name in str(own).split(",")}
    for name in sorted(found - {*OPTIONAL}):
        raise InputError(f"there is no section {name!r} to leave out. {suggest(name, OPTIONAL)}")
    return found | ({*APPENDIX} if "appendix" in found else set())
