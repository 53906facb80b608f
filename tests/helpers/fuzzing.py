"""Seeded mutations of text. FAREKERN_FUZZ=20 runs twenty times as many seeds."""

import os
import random
import re
import signal
import traceback
import warnings
from collections import Counter
from importlib.resources import files

import numpy as np
import pytest

import farekern

TIMES = int(os.environ.get("FAREKERN_FUZZ", "1"))
TINY = files("farekern.data") / "tiny"
NUMBERS = "0 -0 1 2 -1 0.5 1e-320 1e-18 1e9 1e18 1e308 1e999 nan inf -inf 99999999999999999999"
ODD = [
    *NUMBERS.split(),
    *("", " ", "\0", "\n", "é", "²", "٣", "1,5", "1_0", "9" * 5000, "true", "2024-02-30"),
    *("25:61:00", "99999999:00:00", "00010101", "99991231", "[]", "{}", "[0]", "[1, 'a']"),
    *("{a=1}", "__import__('os').abort()", *"\"'()[]{},;:.=#>*/+-\\\t"),
]


def mutate(rng, text):
    """Change a word, a character or a line, once or twice."""
    for _ in range(rng.choice([1, 1, 2])):
        kind = rng.choice([r"[\w.]+", r"[\w.:]+", r"[\d.]+", r"(?s).", r".+\n?"])
        if found := list(re.finditer(kind, text)):
            old = rng.choice(found)
            new = rng.choice([rng.choice(ODD), rng.choice(ODD), rng.choice(found)[0], 2 * old[0]])
            text = text[: old.start()] + new + text[old.end() :]
    return text


def fuzz(case, seeds):
    """Every case must pass its own checks or be refused, and both must happen."""

    def hung(*_):
        raise RuntimeError("the case hangs")

    outcomes, faults = Counter(), {}
    timed = hasattr(signal, "setitimer")
    before = timed and signal.signal(signal.SIGVTALRM, hung)
    for seed in range(seeds * TIMES):
        try:
            if timed:  # in processor time, with room to compile a kernel
                signal.setitimer(signal.ITIMER_VIRTUAL, 60)
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                case(random.Random(seed))
            outcomes["accepted"] += 1
        except farekern.FarekernError as error:
            outcomes["refused" if " " in str(error) else "unexplained"] += 1
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "python3" not in frame.filename][-1]
            faults.setdefault(f"{last.filename}:{last.lineno}", f"seed {seed}: {error!r:.200}")
    if timed:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    if faults:
        pytest.fail("\n".join(f"{place}, {fault}" for place, fault in faults.items()))
    assert set(outcomes) == {"accepted", "refused"}


def check_totals(problem):
    result = problem.evaluate(gradient=True)
    slopes = [slope for by_fare in result.gradient.values() for slope in by_fare.values()]
    assert np.isfinite([result.revenue, result.demand, result.cost, *slopes]).all()
    assert result.demand >= 0
    dearer = problem.evaluate({name: min(2 * fare, 1e18) for name, fare in result.fares.items()})
    assert not re.search(r"\b(nan|inf)\b", " ".join(dearer.notes))
