"""The report's sections, by the names with which they can be left out."""

from collections.abc import Collection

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


def sections_left_out(names: Collection[str]) -> set[str]:
    """Names may also be joined by commas."""
    given = [names] if isinstance(names, str) else names
    found = {name.strip().lower() for own in given for name in str(own).split(",")}
    for name in sorted(found - {*OPTIONAL}):
        raise InputError(f"there is no section {name!r} to leave out. {suggest(name, OPTIONAL)}")
    return found | ({*APPENDIX} if "appendix" in found else set())
