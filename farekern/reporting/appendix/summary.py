"""The proposal's fares, totals and notes, in the model's terms."""

from dataclasses import replace

from farekern.analyses.comparison import before_and_after, shown_profit
from farekern.analyses.spending import currency_of
from farekern.problem import engine_of
from farekern.reporting.parts import Part, with_sign
from farekern.reporting.study import Study
from farekern.storage.table import show

_MOST_FLAGS = 5


def _change(what: str, before: float, after: float, unit: str) -> str:
    if abs(after - before) <= 5e-4 * before:
        return f"{what} stays at about {show(after)} {unit}."
    by = f" by {show(abs(after / before - 1), 'percent')}," if before else ""
    way = "rises" if after > before else "falls"
    return f"{what} {way}{by} from {show(before)} to {show(after)} {unit}."


def summary(study: Study) -> Part:
    today, proposal, engine = study.today, study.proposal, engine_of(study.problem)
    model = engine.models[study.model]
    if proposal is None:
        found = study.solutions[study.model]
        text = [f"We looked for the fares that {model.purpose}. "]
        warning = f"{study.model} is {found.status.replace('_', ' ')}. {found.reason}"
        return Part("There is no proposal", [*text, *today.notes], warnings=[warning])
    currency = currency_of(study.problem)
    days = engine.settings.demand.days
    # A fraction is a month's trips over a weekday's, and no length of time.
    span = "a period" if days % 1 else f"in {days:g} days"
    period = f"{currency} {span}".strip()
    changes = [
        _change("Ridership", today.demand, proposal.demand, "a day"),
        _change("Revenue", today.revenue, proposal.revenue, period),
        _change("The cost of service", today.cost, proposal.cost, period),
    ]
    if model.uses("car_km"):
        changes.append(_change("Car travel", today.car_km, proposal.car_km, f"km {span}"))
    origin = "were typed" if study.typed else f"{model.purpose} ({study.model})"
    text = [f"These fares {origin}.", " ".join(changes)]
    text[1] += f" A period has {days:g} days' worth of trips." * bool(days % 1)
    if model.uses("subsidy") and not study.typed:
        subsidy, shortfall = engine.subsidy(), today.cost - today.revenue
        if subsidy < 0:
            text[0] += f" They must leave a surplus of {show(-subsidy)} {period}."
        else:
            text[0] += (
                f" The subsidy is {show(subsidy)} {period}." if subsidy else " There is no subsidy."
            )
        if shortfall > subsidy:
            text[0] += f" Today's fares miss this budget by {show(shortfall - subsidy)}."
    if study.tariff != today.tariff:
        text[0] += f" They replace the tariff “{today.tariff}” with “{study.tariff}”."
    flags = [f"No advice on {fare}: {why}." for fare, why in study.unused_fares.items()]
    flags = (
        [*flags[:_MOST_FLAGS], f"Nor on {more:,} more."]
        if (more := len(flags) - _MOST_FLAGS) > 1
        else flags
    )
    flags += [f"{key}: {how}." for key, how in study.option.checks.items() if how]
    # Profit is a difference, so a percentage of it can be any number at all.
    table = before_and_after(today, proposal)
    *rows, profit = table.rows
    gain = shown_profit(proposal) - shown_profit(today)
    gain *= abs(gain) > 1e-7 * max(today.revenue, today.cost)
    last = (*profit[:3], with_sign(gain))
    tables = [replace(table, rows=[*rows, last]), study.option.trips]
    warnings = [" ".join(flags)] * bool(flags)
    return Part("The proposal", [*text, *proposal.notes], tables=tables, warnings=warnings)
