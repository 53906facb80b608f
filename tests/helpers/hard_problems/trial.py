"""Solve one seed's problem in all five models, against the clock, and have the answers judged."""

import json
import signal
import time
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import farekern
from tests.helpers import awkward
from tests.helpers import referee as narrow_referee
from tests.helpers.hard_problems.generator import wide_problem
from tests.helpers.hard_problems.programme import MODELS
from tests.helpers.hard_problems.verdicts import Referee, Verdict


class Solve(NamedTuple):
    model: str
    verdict: Verdict
    seconds: float  # of the processor
    status: str
    cut_short: bool  # the search over the steps, by the solver's own note


class Trial(NamedTuple):
    seed: int
    features: list
    fares: int
    solves: list
    referee_seconds: float


class OutOfTime(BaseException):
    """Not an Exception, so that no solver takes it for a failure of its own."""


@contextmanager
def time_limit(seconds):
    """Stop the block after so much processor time, where the system has such a timer."""
    if not seconds or not hasattr(signal, "setitimer"):
        yield
        return

    def stop(*_):
        raise OutOfTime

    earlier = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 0.5)  # again, in case a library swallows it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier)


def solve_once(case, model, algorithm, seconds):
    """Return the solution, or the verdict on there being none, and the time taken."""
    options, started = {"algorithm": algorithm} if algorithm else {}, time.process_time()
    try:
        # Afresh, since a solve that was stopped may leave a Problem in any state.
        problem = farekern.load(case.scenario, case.instance, threads=1)
        started = time.process_time()
        with time_limit(seconds):
            answer = problem.solve(model, tariff=case.tariff, **options)
        taken = time.process_time() - started
        content = answer.to_dict()
    except (Exception, OutOfTime) as error:
        taken = time.process_time() - started
        late = isinstance(error, OutOfTime) or (seconds and taken >= seconds)
        return Verdict("timed out") if late else Verdict("crash", None, repr(error)[:200]), taken
    try:
        json.dumps(content, allow_nan=False)
    except ValueError:
        return Verdict("not finite"), taken
    return answer, taken


def warm_up(algorithm):
    """Compile or load the kernels, which is no part of any solve's time."""
    case = awkward.awkward_problem(0)
    for price in ("s * trips", "min(s * trips, m)"):
        for demand in ({}, {"ticket_nest": 0.5}, {"cost_damping": 0.5}):
            tariff = {"tickets": {"single": price, "monthly": "m"}, "fares": {"s": 2, "m": 40}}
            case.scenario = {"tariffs": {"trial": tariff}, "demand": demand | {"max_trips": 3}}
            for model in ("max-r", "max-b"):
                solve_once(case, model, algorithm, None)


def run_trial(seed, kind="wide", algorithm=None, seconds=None, keep=None, effort=1, models=MODELS):
    started = time.process_time()
    if kind == "narrow":
        case, referee, bests = narrow_referee.refereed(seed)
        features, fares = case.quirks, len(referee.names)
    else:
        case = wide_problem(seed)
        referee = Referee(case, keep, effort)
        features, fares = case.features, len(referee.rules.names)
    solving = time.process_time()
    solved = {model: solve_once(case, model, algorithm, seconds) for model in models}
    started += time.process_time() - solving
    answers = {model: own for model, (own, _) in solved.items() if not isinstance(own, Verdict)}
    with np.errstate(all="ignore"):
        if kind == "narrow":
            verdicts = {
                model: Verdict(narrow_referee.verdict(referee, model, answer, bests[model]))
                for model, answer in answers.items()
            }
        else:
            verdicts = referee.verdicts(answers)
    solves = [
        Solve(
            model,
            verdicts[model],
            taken,
            own.status,
            any("cut short" in note for note in own.notes),
        )
        if model in answers
        else Solve(model, own, taken, "none", False)
        for model, (own, taken) in solved.items()
    ]
    return Trial(seed, sorted(features), fares, solves, time.process_time() - started)
