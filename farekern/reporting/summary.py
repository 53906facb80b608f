"""The report's first screen, in plain words."""

from farekern.analyses.comparison import before_and_after
from farekern.problem import engine_of
from farekern.reporting.parts import Part, Study
from farekern.storage.table import show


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
        text = [f"We looked for the fares that {model.purpose}. The other aims follow below."]
        warning = f"{study.model} is {found.status.replace('_', ' ')}. {found.reason}"
        return Part("There is no proposal", [*text, *today.notes], warning=warning)
    currency = study.problem.instance.about.get("currency", "")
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
    text = [f"These fares {model.purpose}.", " ".join(changes)]
    text[1] += f" A period has {days:g} days' worth of trips." * bool(days % 1)
    if model.uses("subsidy"):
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
    flags = [f"No advice on {fare}: {why}." for fare, why in proposal.flagged.items()]
    tables = [before_and_after(today, proposal)]
    return Part("The proposal", [*text, *proposal.notes], tables=tables, warning=" ".join(flags))
