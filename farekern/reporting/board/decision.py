"""The first screen: what happens to fares, riders and the budget, and what that rests on."""

from collections.abc import Callable, Iterator

from farekern.analyses import spending as s
from farekern.analyses.comparison import shown_profit
from farekern.analyses.options import by_year
from farekern.evidence.guesses import cost_is_guessed
from farekern.optimise.models import MODELS
from farekern.problem import engine_of
from farekern.reporting.board.certainty import (
    RANGE_NOTE,
    budget_risk,
    guesses_line,
    likely,
    reversal_lines,
)
from farekern.reporting.board.journeys import journey_tables
from farekern.reporting.board.warnings import breaches, cautions
from farekern.reporting.parts import Part
from farekern.reporting.study import Study
from farekern.reporting.words import about, capital, differs, listed, percent, signed
from farekern.results import Result
from farekern.storage.table import Table

_FEW = 0.005  # of riders
_MOST_GROUPS, _APART = 2, 0.05  # groups are named if their rise is so far from the average


def _headline(study: Study) -> str:
    words, totals = study.words, study.spending.by_trips.sum(axis=1)
    before, after = study.prices(totals)
    more, less = totals[[s.PAY_MORE, s.PAY_LESS]] / totals[s.RIDERS]
    old, new = words.price(before), words.price(after)
    if not (more or less) and old == new:
        return f"Fares stay as they are: {old} for the average trip."
    if not (more or less):
        return f"No ticket's price changes. The average trip goes from {old} to {new}."
    if new == words.price(0):
        return f"Travel becomes free. The average trip costs {old} today."
    trip = f"from {old} to {new} for the average trip"
    if old == new or min(more, less) > _FEW or (after > before) != (more > less):
        ways = {"rise": more, "fall": less}
        parts = [f"{way} for {percent(share)} of riders" for way, share in ways.items() if share]
        change = f"stays at {old}" if old == new else f"goes from {old} to {new}"
        return f"Fares {' and '.join(parts)}. The average trip {change}."
    way, share = ("rise", more) if after > before else ("fall", less)
    by = f" by {percent(after / before - 1)}" if before > 0 else ""
    some = f" They {way} for {percent(share)} of riders." * bool(share < 1 - _FEW)
    return f"Fares {way}{by}, {trip}.{some}"


def _tickets(study: Study, proposal: Result) -> Iterator[str]:
    words, totals = study.words, study.spending.by_trips.sum(axis=1)
    for what, own, others in (
        ("New", proposal.tickets, study.today.tickets),
        ("Withdrawn", study.today.tickets, proposal.tickets),
    ):
        if names := [f"“{words.ticket(name)}”" for name in own if name not in others]:
            yield f"{what}: the ticket{'s' * (len(names) > 1)} {listed(names)}."
    chosen = totals[s.PAID_ON_CHOSEN] / totals[s.TRIPS]
    revenue_falls = proposal.revenue < study.today.revenue
    if differs(*(prices := study.prices(totals))) and revenue_falls == (prices[1] > prices[0]):
        yield "The average is of today's trips; revenue also follows which trips are won or lost."
    if study.paid == s.PAID_ON_CHOSEN and len(proposal.tickets | study.today.tickets) > 1:
        yield "Averages allow for riders switching tickets."
    elif abs(chosen - (same := study.prices(totals)[1])) > 0.01 * same + 10**-words.decimals:
        yield f"Once riders switch tickets, the average trip costs {words.price(chosen)}."


def _groups(study: Study) -> Iterator[str]:
    """The busiest journeys are shown without discounts, so name the groups that fare otherwise."""
    words, found = study.words, study.spending.by_segment
    old, new = study.prices(study.spending.by_trips.sum(axis=1))
    prices = {name: study.prices(own) for name, own in found.items() if name and own[s.TRIPS]}
    apart = {
        name: abs(own[1] * old - own[0] * new) / (own.max() * max(old, new) or 1)
        for name, own in prices.items()
    }
    for name in sorted(apart, key=lambda name: -apart[name])[:_MOST_GROUPS]:
        before, after = map(words.price, prices[name])
        if apart[name] > _APART and before != after:
            yield f"For “{words.group(name)}”, the average trip goes from {before} to {after}."


def _budget(study: Study) -> str:
    engine, words = engine_of(study.problem), study.words
    subsidy, needed = words.periods * engine.subsidy(), -words.periods * shown_profit(study.today)
    if not differs(subsidy, needed, words.periods * study.turnover):
        keeps = "allows no more subsidy than" if needed >= 0 else "needs as much surplus as"
        return f"The budget {keeps} today."
    allowed = f"allows a subsidy of {words.amount(subsidy)} a year" if subsidy else "has no subsidy"
    allowed = f"needs a surplus of {words.amount(subsidy)} a year" if subsidy < 0 else allowed
    gap = words.amount(needed - subsidy)
    today = f"miss it by {gap} a year" if needed > subsidy else f"leave {gap} a year to spare"
    guessed = ", if costs are as guessed" * cost_is_guessed(study.today.guesses)
    return f"The budget {allowed}. Today's fares {today}{guessed}."


def aim_of(study: Study, model: str) -> str:
    """Complete "the fares that …". A model of the user's own may have a formula for its aim."""
    engine = engine_of(study.problem)
    if model in MODELS or engine.settings.models[model].aim:
        return engine.models[model].purpose
    return f"do best by the aim “{model}”"


def _origin(study: Study) -> Iterator[str]:
    words, model = study.words, engine_of(study.problem).models[study.model]
    if study.name:
        yield f"This report is on the proposal “{words.option(study.name)}”."
    if study.typed:
        yield "Its fares were given, not optimised." if study.name else "These fares were given."
    else:
        kind = f" of the kind “{words.option(study.tariff)}”" * (study.tariff != study.today.tariff)
        lead = "These are the" if study.proposal else "We looked for the"
        yield f"{lead} fares{kind} that {aim_of(study, study.model)}."
    if "budget" in study.option.checks if study.typed else model.has_budget:
        yield _budget(study)


def _totals(study: Study, proposal: Result) -> Table:
    words, today, year = study.words, study.today, study.words.periods
    before, after = by_year(study.problem, today), study.option.year
    are_people = engine_of(study.problem).settings.demand.counts == "passengers"

    def riders(
        label: str, old: float, new: float, total: str, shown: Callable[[float], str]
    ) -> list[str]:
        change = signed(new - old, about(new - old, 2)) if differs(old, new) else "none"
        span = likely(study, total, old / today.demand, lambda value: about(value, 2))
        return [label, shown(old), shown(new), f"{change}\n{span}".strip()]

    def money(label: str, old: float, new: float, total: str = "", factor: float = 1) -> list[str]:
        old, new, moved = factor * old, factor * new, differs(old, new, study.turnover)
        change = signed(new - old, words.amount(new - old)) if moved else "none"
        span = likely(study, total, factor, lambda value: words.amount(value, 2))
        return [label, words.balance(old), words.balance(new), f"{change}\n{span}".strip()]

    guessed, profits = cost_is_guessed(today.guesses), (shown_profit(today), shown_profit(proposal))
    balance, way = words.balances(profits)
    rows = [
        riders("Riders a day", today.demand, proposal.demand, "riders", "{:,.0f}".format),
        # Where riders are people, their trips do not move in step with them.
        riders("Trips a year", before["trips"], after["trips"], "riders" * (not are_people), about),
        money("Fare revenue a year", today.revenue, proposal.revenue, "revenue", year),
        money(
            f"Operating cost a year{' (a guess)' * guessed}", today.cost, proposal.cost, "", year
        ),
        money(f"{balance} a year", *profits, "profit", way * year),
        *[money(f"{balance} {words.a_period}", *profits, "", way)] * (year != 1),
    ]
    notes = [RANGE_NOTE] * any("\n" in row[3] for row in rows)
    notes += [f"{balance} rests on the guessed cost."] * guessed
    notes += ["Riders are people, each of whom makes many trips."] * are_people
    columns = ("", "Today", "Proposed", "Change")
    return Table("Riders and the budget", columns, rows, " ".join(notes))


def _no_proposal(study: Study) -> tuple[str, list[str]]:
    found, words = study.solutions[study.model], study.words
    where = "The appendix says why." * ("appendix" not in study.without) or found.reason
    if found.status != "infeasible":
        return "The search for the best fares failed.", [where]
    if found.subsidy_needed is None:
        return "No fares meet all the rules and limits.", [where]
    needed = words.periods * found.subsidy_needed
    more = words.amount(needed - words.periods * engine_of(study.problem).subsidy())
    return "No fares meet the budget.", [f"The best that fares can do is {more} a year short."]


def decision(study: Study) -> Part:
    if proposal := study.proposal:
        headline, text = _headline(study), [*_tickets(study, proposal), *_groups(study)]
        tables = journey_tables(study, proposal)
        tables.insert(1, _totals(study, proposal))
        warnings = [
            *breaches(study.option, study.words),
            *budget_risk(study),
            *cautions(study, proposal),
        ]
    else:
        (headline, text), tables, warnings = _no_proposal(study), [], []
    reversed_by, otherwise = reversal_lines(study)
    synthetic = "The city is synthetic." * ("synthetic" in study.problem.instance.about)
    basis = " ".join(filter(None, [synthetic, guesses_line(study), otherwise]))
    text = [" ".join([*_origin(study), *text]), basis]
    warnings = [capital(warning) for warning in (*reversed_by, *warnings)]
    return Part(headline, [*filter(None, text)], worded=tables, warnings=warnings)
