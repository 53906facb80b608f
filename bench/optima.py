"""Whether a solver's fares reach farekern's optimum.

A solver that stops short is named in its row's note, and its time still counts. One that beats
farekern fails the suite.
"""

import numpy as np
from rival_solvers import BUDGETED, OBJECTIVES

# Of the objective, not the fares: max-p has a long ridge on which fares hardly matter.
AGREEMENT = 1e-6


def shortfall(problem, model, fares, best, rules=None) -> float:
    """Return by what fraction `fares` miss the best objective, or break the budget or a rule."""
    found = problem.evaluate(dict(zip(best.fares, np.maximum(fares, 0).tolist(), strict=True)))
    totals = (found.demand, found.revenue, found.benefit_lemma2, found.cost)
    gap = 1 - np.dot(OBJECTIVES[model], totals) / best.objective
    overspent = (found.cost - found.revenue) / found.cost if model in BUDGETED else 0
    broken = max(0, overspent, 0 if rules is None else -(rules @ fares).min() / max(1, fares.max()))
    assert broken > AGREEMENT or gap > -AGREEMENT, f"{model}: {fares} beat farekern by {-gap:.1e}"
    return float(max(gap, broken))


def outcome(gaps: dict[str, float]) -> str:
    """Put each model's shortfall in words."""
    short = [f"{model} by {gap:.1e}" for model, gap in gaps.items() if not gap <= AGREEMENT]
    reached = "all five optima" if len(gaps) == 5 else f"the optimum of {', '.join(gaps)}"
    return f"stops short on {', '.join(short)}" if short else f"reaches {reached}"
