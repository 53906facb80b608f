"""Run awkward problems through all five models and judge each answer: `make hard`."""

import argparse
import json
import multiprocessing
import sys
from collections import Counter
from functools import partial

import numpy as np
from awkward import awkward_problem
from referee import MODELS, Referee

import farekern

FORBIDDEN = ("crash", "not finite", "optimal but infeasible", "infeasible but feasible")
LEAST_SHARE_OF_BEST = 0.995


def refereed(seed):
    """Return a problem, its referee and the best that the referee finds for each model."""
    case = awkward_problem(seed)
    referee = Referee(case.instance, case.scenario, case.tariff)
    richest = referee.best("profit")
    if richest and "budget just met" in case.quirks:
        case.scenario["subsidy"] = referee.subsidy = -richest[0] + 1e-6 * abs(richest[0])
    also = [richest[1]] if richest else []
    return case, referee, {model: referee.best(model, also) for model in MODELS}


def verdict(referee, model, result, best):
    json.dumps(result.to_dict(), allow_nan=False)
    if result.status == "infeasible":
        return "infeasible but feasible" if best else "right"
    point = np.array([list(result.fares.values())]) / referee.unit
    totals = referee.totals(point)
    objective, slack = (value[0] for value in referee.judge(model, totals))
    if result.status != "optimal":
        return "not converged"
    if slack < -1e-8 or not referee.allowed(point, 1e-8)[0]:
        return "optimal but infeasible"
    # An objective near 0 is judged against a thousandth of what is at stake today.
    floor = 1e-3 * (referee.riders if model == "max-d" else referee.money)
    if abs(objective - result.objective) > 1e-7 * max(abs(objective), floor):
        return "wrong objective"
    return (
        "lower peak" if best and objective < best[0] - 1e-6 * max(abs(best[0]), floor) else "right"
    )


def judge_solves(case, referee, bests, algorithm="slsqp"):
    verdicts = {}
    problem = farekern.load(case.scenario, case.instance, threads=1)
    for model in MODELS:
        try:
            result = problem.solve(model, tariff=case.tariff, algorithm=algorithm)
        except Exception:
            verdicts[model] = "crash"
            continue
        try:
            verdicts[model] = verdict(referee, model, result, bests[model])
        except ValueError:
            verdicts[model] = "not finite"
    return verdicts


def judge_seed(seed, algorithm="slsqp"):
    return judge_solves(*refereed(seed), algorithm)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--algorithm", default="slsqp")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    counts, flawless = Counter(), 0
    with multiprocessing.get_context("spawn").Pool() as pool:
        judged = pool.imap(partial(judge_seed, algorithm=arguments.algorithm), seeds, 10)
        for seed, verdicts in zip(seeds, judged, strict=True):
            counts.update(verdicts.values())
            faults = {model: fault for model, fault in verdicts.items() if fault != "right"}
            flawless += not faults
            if faults:
                print(f"seed {seed}: {faults}", flush=True)
    print(f"{counts.total():,} solves: {dict(counts)}")
    print(f"All five models right in {flawless:,} of {len(seeds):,} problems.")
    return any(counts[fault] for fault in FORBIDDEN) or flawless < LEAST_SHARE_OF_BEST * len(seeds)


if __name__ == "__main__":
    sys.exit(main())
