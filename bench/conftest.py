"""Print each rival's time as a multiple of farekern's, from the same run."""

from collections import defaultdict
from importlib.metadata import version

import pytest
from ours import MACHINE
from tabulate import tabulate

TIMES = pytest.StashKey[dict]()


@pytest.fixture
def race(benchmark, request):
    """Time one side's call. Sides that do the same `work` are compared at the end."""

    def run(work, side, function, *args):
        benchmark.group = work
        benchmark(function, *args)
        if benchmark.stats:  # None under --benchmark-disable
            times = request.config.stash.setdefault(TIMES, defaultdict(dict))
            times[work][side] = benchmark.stats.stats

    return run


def pytest_terminal_summary(terminalreporter, config):
    rows = [
        (work, rival, side, theirs.median / ours.median, theirs.min / ours.min)
        for work, sides in config.stash.get(TIMES, {}).items()
        for rival, theirs in sides.items()
        for side, ours in sides.items()
        if side.startswith("farekern") and not rival.startswith("farekern")
    ]
    if rows:
        terminalreporter.section("the rival's time divided by ours")
        headers = ("work", "rival", "ours", "medians", "minima")
        terminalreporter.line(tabulate(rows, headers, floatfmt=".1f"))
        versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
        terminalreporter.line(f"{MACHINE}; {versions}; compilation is left out")
