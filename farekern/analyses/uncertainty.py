"""How far outcomes and best fares move when μ, the value of time and costs are uncertain."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import msgspec
import numpy as np

from farekern.analyses.table import Cell, Style, Table
from farekern.errors import InputError, suggest
from farekern.optimise.models import MODELS
from farekern.problem import Problem
from farekern.progress import Progress
from farekern.results import Result, Solution

# Assumptions, as factors on the scenario's values.
RANGES = {"mu": (2 / 3, 1.5), "value_of_time": (2 / 3, 1.5), "cost": (0.8, 1.25)}
_KEYS = {"mu": "demand.mu", "value_of_time": "demand.value_of_time", "cost": "service.cost_scale"}
_RANGE_COLUMNS = ("as assumed", "lowest", "10%", "median", "90%", "highest")


class Uncertainty(NamedTuple):
    outcomes: Table  # of the proposal's fares, left as they are
    fares: Table  # the best ones, found afresh in each draw
    counts: Table
    assumptions: Table
    draws: Table


def uncertainty(
    problem: Problem,
    proposal: Solution,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    draws: int = 32,
    seed: int = 0,
    progress: bool = False,
) -> Uncertainty:
    """Recalibrate, evaluate the proposal and solve its model again, for quasi-random draws.

    `ranges` maps "mu", "value_of_time" or "cost" to the lowest and highest factor on the
    scenario's value, in place of those in RANGES. Factors are log-uniform and independent.
    Without an optimum in `proposal` there are no outcomes, but the draws are still solved.
    """
    spans = _checked(ranges or {})
    factors, proposed = _factors(spans, draws, seed), proposal.status == "optimal"
    central = _outcomes(proposal, problem.evaluate()) if proposed else {}
    budgeted = proposed and "budget" in MODELS[proposal.model].constraints
    outcomes, best_fares, rows = [], [], []
    statuses: Counter[str] = Counter()
    over_budget = flagged = 0
    with Progress(draws, "draws", shown=progress) as bar:
        for draw in factors:
            world = problem._with(_overrides(problem, dict(zip(spans, draw, strict=True))))
            best = world.solve(proposal.model, tariff=proposal.tariff)
            statuses[best.status] += 1
            fares: list[Cell] = [None] * len(best.fares)
            if best.status == "optimal":
                best_fares.append(best.fares)
                flagged += bool(best.flagged)
                fares = list(best.fares.values())
            outcome = {}
            if proposed:
                kept = world.evaluate(proposal.fares, tariff=proposal.tariff)
                outcome = _outcomes(kept, world.evaluate())
                outcomes.append(outcome)
                over_budget += kept.cost * (1 - 1e-6) > kept.revenue + problem._settings.subsidy
            rows.append((*draw, best.status, *outcome.values(), *fares))
            bar.advance()
    counts = [
        ("in all", draws),
        ("with an optimum", statuses["optimal"]),
        ("infeasible", statuses["infeasible"]),
        ("not converged", statuses["not_converged"]),
        *[("in which the proposed fares miss the budget", over_budget)] * budgeted,
    ]
    as_fares: dict[str, Style] = dict.fromkeys(_RANGE_COLUMNS, "fare")
    columns = [*(f"{name} factor" for name in spans), "status", *central]
    return Uncertainty(
        Table(
            "Range of the proposal's outcomes",
            ("outcome", *_RANGE_COLUMNS),
            [_range(name, value, outcomes) for name, value in central.items()],
            "The proposed fares in every draw. Changes are from today's fares in the same draw. "
            "Riders are by the day, and money by the period.",
        ),
        Table(
            "Range of the best fares",
            ("fare", *_RANGE_COLUMNS),
            [_range(n, v if proposed else None, best_fares) for n, v in proposal.fares.items()],
            f"{proposal.model} solved afresh: the {len(best_fares)} of {draws} draws that have "
            "an optimum."
            + f" In {flagged}, some fare is flagged: its value is no advice."
            * bool(flagged),
            as_fares,
        ),
        Table("Draws by result", ("draws", "number"), counts),
        _assumptions(problem, spans, draws, seed),
        Table("Every draw", [*columns, *(f"best {name}" for name in proposal.fares)], rows),
    )


def _checked(ranges: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    for name, span in ranges.items():
        if name not in RANGES:
            raise InputError(f"unknown range {name!r}. {suggest(str(name), RANGES)}")
        is_pair = isinstance(span, tuple | list) and len(span) == 2
        numbers = is_pair and all(isinstance(end, Real) for end in span)
        if not (numbers and 0 < span[0] <= span[1] < math.inf):
            raise InputError(
                f"the range of {name} must be two factors above 0, the lower first, "
                f"such as (0.8, 1.25), not {span!r:.80}."
            )
    return {name: (float(low), float(high)) for name, (low, high) in {**RANGES, **ranges}.items()}


def _factors(spans: Mapping[str, tuple[float, float]], draws: int, seed: int) -> list[list[float]]:
    from scipy.stats import qmc  # slow to import

    for name, value, least in (("draws", draws, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    shares = qmc.Sobol(len(spans), rng=seed).random_base2(math.ceil(math.log2(draws)))[:draws]
    low, high = np.array(list(spans.values())).T
    return list((low * (high / low) ** shares).tolist())


def _values(problem: Problem) -> dict[str, float]:
    demand, service = problem._settings.demand, problem._settings.service
    return {"mu": demand.mu, "value_of_time": demand.value_of_time, "cost": service.cost_scale}


def _overrides(problem: Problem, factors: Mapping[str, float]) -> dict[str, Any]:
    # The segments go as one table, since their names need not be valid in a dotted key.
    segments = msgspec.to_builtins(problem._settings.segments)
    for segment in segments.values():
        for key in ("mu", "value_of_time"):
            if segment[key] is not None:
                segment[key] *= factors[key]
    scaled = {_KEYS[name]: value * factors[name] for name, value in _values(problem).items()}
    return {**scaled, "segments": segments}


def _outcomes(result: Result, today: Result) -> dict[str, float]:
    def totals(of: Result) -> dict[str, float]:
        profit = of.revenue - of.cost
        return {"riders": of.demand, "revenue": of.revenue, "cost": of.cost, "profit": profit}

    after, before = totals(result), totals(today)
    return after | {f"change in {name}": after[name] - before[name] for name in after}


def _range(name: str, central: float | None, draws: Sequence[Mapping[str, float]]) -> list[Cell]:
    values = [draw[name] for draw in draws]
    marks = np.quantile(values, [0, 0.1, 0.5, 0.9, 1]).tolist() if values else [None] * 5
    return [name, central, *marks]


def _assumptions(
    problem: Problem, spans: Mapping[str, tuple[float, float]], draws: int, seed: int
) -> Table:
    return Table(
        "Assumed ranges",
        ("setting", "as assumed", "lowest", "highest", "lowest factor", "highest factor"),
        [
            (_KEYS[name], value, value * spans[name][0], value * spans[name][1], *spans[name])
            for name, value in _values(problem).items()
        ],
        f"Assumptions, not measurements. {draws} Sobol draws with seed {seed}, independent and "
        "log-uniform. A segment's own mu and value of time move by the same factors; "
        "the fixed cost does not move.",
    )
