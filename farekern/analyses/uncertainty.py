"""How far outcomes and best fares move when the assumptions are uncertain."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from farekern.analyses.assumed import Assumption, assumptions_to_vary, drawn_settings
from farekern.analyses.breaches import TOLERANCE, budget_check, limit_checks
from farekern.errors import InputError, whole_number
from farekern.problem import Problem, engine_of, variant
from farekern.results import Result, Solution, fare_decimals, model_of
from farekern.storage.table import Cell, Table
from farekern.support.progress import Progress

MISSES = "in which the proposed fares miss"
_IMPOSSIBLE = "could not be calibrated"
_RANGE_COLUMNS = ("as assumed", "lowest", "10%", "median", "90%", "highest")


class Uncertainty(NamedTuple):
    outcomes: Table  # of the proposal's fares, left as they are
    fares: Table  # the best ones, found afresh in each draw
    counts: Table
    assumptions: Table
    draws: Table


def uncertainty(
    problem: Problem,
    proposal: Result,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    draws: int = 32,
    seed: int = 0,
    progress: bool = False,
) -> Uncertainty:
    """Recalibrate, evaluate the proposal and solve its model again, for quasi-random draws.

    `ranges` maps a name of `assumed.RANGES` to the lowest and highest factor on the scenario's
    value. Factors are log-uniform and independent.
    Without an optimum in `proposal` there are no outcomes, but the draws are still solved.
    Typed fares, from `evaluate`, have only outcomes.
    """
    varied = assumptions_to_vary(problem, ranges or {})
    solved = proposal if isinstance(proposal, Solution) else None
    factors, proposed = _factors(varied, draws, seed), not solved or solved.status == "optimal"
    central = _outcomes(proposal, problem.evaluate()) if proposed else {}
    has_budget = model_of(solved).has_budget if solved else bool(budget_check(problem, proposal))
    budgeted = proposed and has_budget
    outcomes, best_fares, rows = [], [], []
    statuses: Counter[str] = Counter()
    misses = Counter(dict.fromkeys(["the budget"] * budgeted, 0))
    misses.update(dict.fromkeys(limit_checks(problem, proposal) if proposed else (), 0))
    flagged = 0
    with Progress(draws, "draws", shown=progress) as bar:
        for draw in factors:
            try:
                world = variant(problem, drawn_settings(problem, varied, draw))
            except InputError:  # such as an elasticity that too few drivers put out of reach
                statuses[_IMPOSSIBLE] += 1
                rows.append((*draw, _IMPOSSIBLE, *[None] * (len(central) + len(proposal.fares))))
                bar.advance()
                continue
            best = world.solve(solved.model, tariff=solved.tariff) if solved else None
            statuses[status := best.status if best else "evaluated"] += 1
            fares: list[Cell] = [None] * len(proposal.fares)
            if best and status == "optimal":
                best_fares.append(best.fares)
                flagged += bool(best.flagged)
                fares = list(best.fares.values())
            outcome = {}
            if proposed:
                kept = world.evaluate(proposal.fares, tariff=proposal.tariff)
                outcome = _outcomes(kept, world.evaluate())
                outcomes.append(outcome)
                misses.update(key for key, how in limit_checks(world, kept).items() if how)
                room = kept.revenue + engine_of(world).subsidy() - kept.cost
                if budgeted and room < -TOLERANCE * max(kept.cost, kept.revenue):
                    misses["the budget"] += 1
            rows.append((*draw, status, *outcome.values(), *fares))
            bar.advance()
    counts = [
        ("in all", draws),
        ("with an optimum", statuses["optimal"]),
        ("infeasible", statuses["infeasible"]),
        ("not converged", statuses["not_converged"]),
        *((f"{MISSES} {what}", count) for what, count in misses.items()),
        *[(_IMPOSSIBLE, statuses[_IMPOSSIBLE])] * (_IMPOSSIBLE in statuses),
    ]
    optimised = solved.fares if solved else {}
    columns = [*(f"{name} factor" for name in varied), "status", *central]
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
            [_range(n, v if proposed else None, best_fares) for n, v in optimised.items()],
            f"{solved.model if solved else 'No model'} solved afresh: the {len(best_fares)} of "
            f"{draws} draws that have an optimum."
            + f" In {flagged}, some fare is flagged: its value is no advice."
            * bool(flagged),
            row_styles=dict(fare_decimals([proposal]).items()),
        ),
        Table("Draws by result", ("draws", "number"), counts),
        _assumptions(varied, draws, seed),
        Table("Every draw", [*columns, *(f"best {name}" for name in proposal.fares)], rows),
    )


def _factors(varied: Mapping[str, Assumption], draws: int, seed: int) -> list[list[float]]:
    from scipy.stats import qmc  # slow to import

    whole_number("draws", draws)
    whole_number("seed", seed, least=0)
    shares = qmc.Sobol(len(varied), rng=seed).random_base2(math.ceil(math.log2(draws)))[:draws]
    low, high = np.array([(each.low, each.high) for each in varied.values()]).T
    return list((low * (high / low) ** shares).tolist())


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


def _assumptions(varied: Mapping[str, Assumption], draws: int, seed: int) -> Table:
    return Table(
        "Assumed ranges",
        ("setting", "as assumed", "lowest", "highest", "lowest factor", "highest factor"),
        [
            (key, value, value * low, value * high, low, high)
            for key, value, low, high in varied.values()
        ],
        f"Assumptions, not measurements. {draws} Sobol draws with seed {seed}, independent and "
        "log-uniform. A segment's own mu, elasticity and value of time move by the same factors; "
        "a fixed cost moves only if it is a guess, or a part of today_cost.",
    )
