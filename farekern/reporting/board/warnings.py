"""A result's breaches and notes, in plain words."""

from collections.abc import Iterator

from farekern.analyses.options import RULES, Option
from farekern.evidence.cautions import CAPTIVES, EXTRAPOLATION, LISTING
from farekern.evidence.remarks import ESTIMATED
from farekern.problem import engine_of
from farekern.reporting.study import Study
from farekern.reporting.words import Words, listed, percent
from farekern.results import Result

_MOST_NAMED = 3
_LIMITS = {
    RULES: "the rules set for these fares",
    "min_demand": "the floor on riders",
    "min_revenue": "the floor on revenue",
    "min_cost_recovery": "the floor on the part of costs that fares cover",
    "max_pair_rise": "the limit on a journey's average rise",
    "max_segment_rise": "the limit on a group's average rise",
    "no_cheaper_longer_trip": "the rule that a longer trip is no cheaper",
    "no_cheaper_split": "the rule that splitting a trip saves nothing",
    "max_frequency": "the most service that can be run",
}


def missed(option: Option, words: Words) -> Iterator[str]:
    """Complete "These fares …" for the budget and each limit that they break."""
    engine, result = engine_of(option.problem), option.result
    for key in filter(option.checks.get, option.checks):
        if key == "budget":
            short = words.periods * (result.cost - result.revenue - engine.subsidy())
            yield f"miss the budget by {words.amount(short)} a year"
        elif key == "max_trip_rise":
            most = percent(engine.settings.limits.max_trip_rise or 0)
            yield f"break the limit of {most} on any trip's rise"
        else:
            yield f"break {_LIMITS[key]}"


def breaches(option: Option, words: Words) -> list[str]:
    return [f"These fares {listed(found)}."] if (found := [*missed(option, words)]) else []


def has_note(result: Result, opening: str) -> bool:
    return any(note.startswith(opening) for note in result.notes)


def cautions(study: Study, result: Result) -> Iterator[str]:
    for note in result.notes:
        if note.startswith((EXTRAPOLATION, ESTIMATED)):
            yield note.partition(". ")[0].removesuffix(".") + "."
        elif note.startswith(LISTING):
            yield note.partition(" A lower ")[0]
        elif note.startswith(CAPTIVES):
            yield (
                "On some journeys nobody was counted driving, so the model lets their riders pay "
                "almost any fare. That decides some of these fares: check the counts of cars."
            )
    if unused := [f"“{study.words.fare(name, result.tariff)}”" for name in study.unused_fares]:
        more = len(unused) - _MOST_NAMED
        names = listed(unused if more < 2 else [*unused[:_MOST_NAMED], f"{more:,} more"])
        yield f"Next to nobody would pay {names}, so the price shown is no advice."
