"""The rules and limits that some fares break."""

import numpy as np

from farekern.analyses.trip_breaches import trip_checks
from farekern.model.totals import paid_by_rider, price_ratio, sums_by_pair, sums_by_segment
from farekern.problem import Problem, engine_of, source_of
from farekern.results import Result, Solution, detail_of, model_of
from farekern.storage.table import Table, show

_ROUNDING = 1e-9
# An optimum meets its budget and limits only to the solver's tolerance.
TOLERANCE = 1e-6


def broken_rules(problem: Problem, result: Result) -> Table:
    """Return the tariff's rules and steps that the fares break, and by how much."""
    tariff = engine_of(problem).market(result.tariff).tariff
    fares = tariff.vector(result.fares)
    missed: dict[str, float] = {}
    for rule in tariff.rules:
        terms = [slope * fares[fare] for fare, slope in rule.coefficients.items()]
        slack = float(sum(terms)) + rule.constant
        miss = abs(slack) if rule.equality else -slack
        if miss > _ROUNDING * (sum(map(abs, terms)) + abs(rule.constant)):
            missed[rule.text] = max(miss, missed.get(rule.text, 0.0))
    for name, fare, step in zip(tariff.fare_names, fares, tariff.steps, strict=True):
        if step and (miss := abs(fare - step * round(fare / step))) > _ROUNDING * fare:
            missed[f"{name} is a multiple of {step:g}"] = miss
    return Table(
        "Rules that the fares break",
        ("rule", "missed by"),
        list(missed.items()),
        styles={"missed by": "fare"},
    )


def limit_checks(problem: Problem, result: Result) -> dict[str, str]:
    """Return each limit of the scenario by its key: how the result misses it, or "" if it holds."""
    limits, detail, checks = engine_of(problem).settings.limits, detail_of(result), {}
    recovery = result.revenue / result.cost if result.cost else np.inf
    for key, least, what, value in (
        ("min_demand", limits.min_demand, "demand is {:,.6g}", result.demand),
        ("min_revenue", limits.min_revenue, "revenue is {:,.10g}", round(result.revenue, 2)),
        ("min_cost_recovery", limits.min_cost_recovery, "revenue is {:.4g} of cost", recovery),
    ):
        if least:
            missed = value < least * (1 - TOLERANCE)
            checks[key] = f"{what.format(value)}, below {least:,.10g}" * missed
    for key, most, sums_of, who in (
        ("max_pair_rise", limits.max_pair_rise, sums_by_pair, "pair"),
        ("max_segment_rise", limits.max_segment_rise, sums_by_segment, "segment"),
    ):
        if most is not None:
            today = detail_of(problem.evaluate())
            before, after = (paid_by_rider(sums_of(d.market, d.sums)) for d in (today, detail))
            # As in a solve, those who ride free today are judged against what others pay.
            scale = np.where(before > 0, before, np.nanmax(before) or 1.0)
            over = after - (1 + most) * before > TOLERANCE * (1 + most) * scale
            rise = price_ratio(before[over], after[over]).max(initial=0) - 1
            largest = f"by up to {rise:.1%}" if rise < np.inf else "some from nothing"
            count = int(over.sum())
            checks[key] = (
                f"what riders pay rises by more than {100 * most:.4g}% in {count:,} "
                f"{who}{'s' * (count > 1)}, {largest}"
            ) * bool(count)
    checks |= trip_checks(problem, result)
    room = engine_of(problem).service.arc_room
    if np.isfinite(room).any():
        count = int((detail.plan.loads > room * (1 + TOLERANCE) + TOLERANCE).sum())
        checks["max_frequency"] = f"the load does not fit on {count:,} of the arcs" * bool(count)
    return checks


def budget_check(problem: Problem, result: Result) -> dict[str, str]:
    """Like `limit_checks`. A scenario that names no subsidy sets a budget only for some models."""
    engine = engine_of(problem)
    is_stated = not {"subsidy", "subsidy_change"}.isdisjoint(source_of(problem).content)
    if not (is_stated or (isinstance(result, Solution) and model_of(result).has_budget)):
        return {}
    short = result.cost - result.revenue - engine.subsidy()
    if short <= TOLERANCE * max(result.cost, abs(result.revenue)):
        return {"budget": ""}
    year = short * engine.settings.periods_per_year
    return {"budget": f"short by {show(short)} a period, which is {show(year)} a year"}
