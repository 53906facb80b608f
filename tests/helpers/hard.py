"""Solve hard synthetic problems in all five models, and judge each answer: `make hard`.

To look into one problem, after `from tests.helpers import hard`:

    case, referee = hard.problem(17, keep="folder")
    farekern.load(case.scenario, case.instance).solve("max-b", tariff=case.tariff)
    referee.best("max-b")  # the best known objective and its fares, or None
"""

import argparse
import multiprocessing
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from tests.helpers.hard_problems.generator import features_of, wide_problem
from tests.helpers.hard_problems.programme import MODELS
from tests.helpers.hard_problems.trial import run_trial, warm_up
from tests.helpers.hard_problems.verdicts import FORBIDDEN, Referee

LEAST_SHARE_RIGHT, MOST_SHARE_UNFINISHED = 0.995, 0.002
UNFINISHED = ("not converged", "timed out")


def problem(seed, keep=None, effort=1):
    """Return a wide problem and its referee."""
    case = wide_problem(seed)
    return case, Referee(case, keep, effort)


def judge_seed(seed, algorithm=None):
    """Return each model's verdict on a narrow problem."""
    return {own.model: own.verdict.name for own in run_trial(seed, "narrow", algorithm).solves}


def passes(verdicts):
    """Whether these counts of verdicts are good enough."""
    return (
        not any(verdicts[name] for name in FORBIDDEN)
        and verdicts["right"] >= LEAST_SHARE_RIGHT * verdicts.total()
        and sum(verdicts[name] for name in UNFINISHED) <= MOST_SHARE_UNFINISHED * verdicts.total()
    )


def describe(trial, solve):
    name, gap, detail = solve.verdict
    parts = [
        name.upper() if name in FORBIDDEN else name,
        "" if gap is None else f"gap {gap:.1e}",
        detail,
        "steps cut short" * solve.cut_short,
        f"{solve.seconds:.2f} s",
        f"{trial.fares} fares",
    ]
    features = ", ".join(trial.features)
    return f"seed {trial.seed} {solve.model}: {'; '.join(filter(None, parts))} [{features}]"


def summarise(solves):
    """Print the shares by feature and by verdict, and the times. Return the verdicts' counts."""
    groups = defaultdict(list)
    for trial, solve in solves:
        size = "1-15" if trial.fares <= 15 else "16-40" if trial.fares <= 40 else "41+"
        groups_of_solve = [*trial.features, f"fares: {size}", f"model: {solve.model}"]
        groups_of_solve += [f"status: {solve.status}", *["steps cut short"] * solve.cut_short]
        for group in groups_of_solve:
            groups[group].append(solve)
    rows = []
    for group, own in sorted(groups.items(), key=lambda item: (":" in item[0], item[0])):
        names, seconds = Counter(s.verdict.name for s in own), [s.seconds for s in own]
        right = names.pop("right", 0)
        faults = [sum(names.pop(name, 0) for name in kind) for kind in (FORBIDDEN, UNFINISHED)]
        shares = [f"{len(own) / len(solves):.0%}", f"{right / len(own):.1%}"]
        rows.append(
            [group, len(own), *shares, *faults, names.total(), np.mean(seconds), max(seconds)]
        )
    headers = [
        "",
        "solves",
        "share",
        "right",
        "forbidden",
        "unfinished",
        "lower",
        "mean s",
        "most s",
    ]
    print(f"\n{tabulate(rows, headers, floatfmt='.2f')}\n")
    verdicts = Counter(solve.verdict.name for _, solve in solves)
    cut_short = Counter(solve.verdict.name for _, solve in solves if solve.cut_short)
    rows = [
        [name, count, f"{count / len(solves):.2%}", cut_short[name]]
        for name, count in verdicts.most_common()
    ]
    print(tabulate(rows, ["verdict", "solves", "share", "steps cut short"]))
    seconds = [solve.seconds for _, solve in solves]
    print(f"\nSolves took {sum(seconds):,.1f} processor seconds; median {np.median(seconds):.2f}.")
    print(f"The slowest: {describe(*solves[np.argmax(seconds)])}")
    return verdicts


def prepare(algorithm, solving):
    threadpool_limits(1)
    if solving:
        warm_up(algorithm)


def run_trials(seeds, workers, **options):
    setting = (options["algorithm"], bool(options["models"]))
    prepare(*setting)  # here first, so that the workers do not all compile
    if workers == 1:
        yield from map(partial(run_trial, **options), seeds)
        return
    with ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), prepare, setting
    ) as pool:
        yield from pool.map(partial(run_trial, **options), seeds)


def parse(arguments):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--kind", choices=["wide", "narrow"], default="wide", help="narrow: up to four plain fares")
    add("--problems", type=int, default=1000)
    add("--first-seed", type=int, default=0)
    add("--seeds", type=lambda text: [int(seed) for seed in text.split(",")], help="such as 3,17")
    add(
        "--with",
        dest="wanted",
        action="append",
        default=[],
        metavar="FEATURE",
        help="only the wide seeds that have it",
    )
    add("--without", action="append", default=[], metavar="FEATURE")
    add("--model", dest="models", action="append", choices=MODELS, help="by default all five")
    add("--algorithm", help="by default the product's")
    add("--workers", type=int, default=multiprocessing.cpu_count())
    add("--time-limit", type=float, default=60, help="processor seconds for a solve; 0 for none")
    add("--keep", metavar="FOLDER", help="where the best known fares stay between runs")
    add("--effort", type=float, default=1, help="multiplies the referee's search")
    add("--referee-only", action="store_true", help="solve nothing, and fill the folder")
    options = parser.parse_args(arguments)
    seeds = options.seeds or range(options.first_seed, options.first_seed + options.problems)
    options.seeds = [
        seed
        for seed in seeds
        if features_of(seed).issuperset(options.wanted)
        and features_of(seed).isdisjoint(options.without)
    ]
    if not options.seeds:
        parser.error("no seed has these features")
    return options


def main(arguments=None):
    options = parse(arguments)
    solves, refereeing = [], []
    for trial in run_trials(
        options.seeds,
        options.workers,
        kind=options.kind,
        algorithm=options.algorithm,
        seconds=options.time_limit,
        keep=options.keep,
        effort=options.effort,
        models=() if options.referee_only else options.models or MODELS,
    ):
        refereeing.append(trial.referee_seconds)
        for solve in trial.solves:
            solves.append((trial, solve))
            if solve.verdict.name != "right":
                print(describe(trial, solve), flush=True)
    verdicts = summarise(solves) if solves else Counter()
    print(
        f"The referee took {np.mean(refereeing):.2f} s a problem on {len(refereeing):,} problems, "
        f"and at most {max(refereeing):.1f} s."
    )
    return 0 if passes(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
