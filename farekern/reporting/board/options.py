"""The proposal beside today, the scenario's other proposals and its other tariffs."""

from collections.abc import Iterator
from typing import NamedTuple

from farekern.analyses import spending as s
from farekern.analyses.comparison import shown_profit
from farekern.analyses.options import Option, options_of
from farekern.errors import FarekernError
from farekern.evidence.cautions import EXTRAPOLATION, LARGE_MOVE, LISTING
from farekern.problem import engine_of
from farekern.reporting.board.decision import aim_of
from farekern.reporting.board.warnings import breaches, has_note
from farekern.reporting.parts import Part
from farekern.reporting.study import Study
from farekern.reporting.words import WORTH_SAYING, about, capital, differs, signed
from farekern.results import Result
from farekern.storage.table import Table

_MOST_TARIFFS, _FEWEST_OPTIONS = 4, 2
_OTHER_AIMS = {"max-d": "The most riders within the budget", "max-r": "The most revenue"}


class _Failed(NamedTuple):
    name: str
    why: str


def _others(study: Study) -> Iterator[Option | _Failed]:
    scenario, words = study.scenario or study.problem, study.words
    stated = engine_of(scenario).settings.proposals
    for name in (name for name in stated if name != study.name):
        try:
            own = options_of(scenario, [name])[0]
            yield Option(capital(words.option(name)), own.problem, own.result, (), own.proposal)
        except FarekernError as error:
            yield _Failed(capital(words.option(name)), str(error))
    # The scenario's proposals are the analyst's own choice of options. Without them, we choose.
    tariffs = [name for name in study.problem.tariffs if name != study.tariff or study.typed]
    for name in tariffs[: _MOST_TARIFFS * (not stated)]:
        title = f"Best fares of the kind “{words.option(name)}”"
        title = "Best fares of today's kind" if name == study.today.tariff else title
        found = study.solved(name, study.model)
        yield (
            _Failed(title, found) if isinstance(found, str) else Option(title, study.problem, found)
        )
    if not stated and len(tariffs) < _FEWEST_OPTIONS:
        for model, title in _OTHER_AIMS.items():
            if model != study.model and isinstance(
                found := study.solved(study.tariff, model), Result
            ):
                yield Option(title, study.problem, found)


def _remarks(option: Option, study: Study) -> list[str]:
    remarks = breaches(option, study.words)
    remarks += ["Beyond the evidence."] * has_note(option.result, EXTRAPOLATION)
    remarks += ["The model flatters it for having more tickets."] * has_note(option.result, LISTING)
    own, shared = (engine_of(each.problem).settings for each in (option, study.option))
    if (own.demand, own.segments, own.service) != (shared.demand, shared.segments, shared.service):
        remarks.append("It assumes other riders or costs.")
    return remarks


def _row(option: Option, study: Study, way: int) -> list[str]:
    words, result, today = study.words, option.result, option.today
    if option.status not in ("optimal", "evaluated"):
        why = "The search failed." if option.has_fares else "No fares meet the budget and limits."
        return [f"{option.name}\n{why}", "–", "–", "–"]
    spent = s.spending(option.problem, result)
    totals, paid = spent.by_trips.sum(axis=1), s.fair_measure(today, result, spent)
    old, new = totals[[s.PAID, paid]] / totals[s.TRIPS]
    more, saved = result.demand - today.demand, option.year["profit"]
    saved -= engine_of(option.problem).settings.periods_per_year * shown_profit(today)
    moved = differs(0, saved, words.periods * study.turnover)
    change = words.price_change(old, new)
    cells = (
        (option.name, " ".join(_remarks(option, study))),
        (words.price(new), change * (change != "none")),
        (
            f"{result.demand:,.0f}",
            signed(more, about(more, 2)) * differs(today.demand, result.demand),
        ),
        (
            words.balance(way * option.year["profit"]),
            signed(way * saved, words.amount(saved)) * moved,
        ),
    )
    return ["\n".join(filter(None, cell)) for cell in cells]


def _better(study: Study, options: list[Option]) -> str:
    """Name the option that carries most riders on no more subsidy, if it beats the proposal."""
    if not (proposal := study.proposal):
        return ""
    floor = shown_profit(proposal) - 1e-3 * proposal.revenue
    rivals = [
        own
        for own in options
        if own.status in ("optimal", "evaluated")
        and own.problem is study.problem
        and shown_profit(own.result) >= floor
        and own.result.demand > (1 + WORTH_SAYING) * proposal.demand
        and not any(own.checks.values())
    ]
    if not rivals:
        return ""
    best = max(rivals, key=lambda own: own.result.demand)
    more = about(best.result.demand - proposal.demand, 2)
    doubt = " (see its remark)" * bool(_remarks(best, study))
    return f"{best.name}: {more} more riders a day than the proposal, on no more subsidy{doubt}."


def _numbers(options: list[Option]) -> Table:
    totals = ("demand", "revenue", "cost")
    rows = [
        (own.name, own.status, *(getattr(own.result, n) if own.has_fares else None for n in totals))
        for own in options
    ]
    note = "Riders are by the day, and money by the period."
    return Table("Options", ("option", "status", "riders", "revenue", "cost"), rows, note)


def options(study: Study) -> Part:
    words, found = study.words, list(_others(study))
    others = [own for own in found if isinstance(own, Option)]
    title = "The proposal" + f", “{words.option(study.name)}”" * bool(study.name)
    today, own = (
        Option("Today", study.problem, study.today),
        Option(title, study.problem, study.subject),
    )
    priced = (option for option in (today, own, *others) if option.has_fares)
    balance, way = words.balances([shown_profit(option.result) for option in priced])
    rows = [_row(option, study, way) for option in (today, own, *others)]
    rows[0][0] = "Today"  # with no remark on what it breaks
    columns = ("Option", "Average trip", "Riders a day", f"{balance} a year")
    note = "Averages are of today's trips. The second lines are changes from today."
    if any(option.name.startswith("Best fares") for option in others):
        note += f" The best fares are those that {aim_of(study, study.model)}."
    if any(has_note(option.result, EXTRAPOLATION) for option in (own, *others)):
        note += f" Beyond the evidence, some prices move by over {LARGE_MOVE:.0%}."
    return Part(
        "The options side by side",
        [*filter(None, [_better(study, others)])],
        worded=[Table("What each would do", columns, rows, note)],
        data=[_numbers([today, own, *others])],
        warnings=[
            f"{own.name} could not be worked out: {own.why}"
            for own in found
            if isinstance(own, _Failed)
        ],
    )
