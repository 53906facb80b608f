"""`farekern report` on the demo's city, as whole commands with the kernels' cache warm.

The stepped scenario gives every fare of all four tariffs a step.
"""

import subprocess
import sys
from functools import partial

import ours
import pytest
from timing import Side

STEPS = {
    "zones": "{ single = 0.05, monthly = 0.5 }",
    "reduced": "{ single = 0.05, monthly = 0.5, card = 0.5 }",
    "distance": "{ per_km = 0.01, card = 0.5 }",
    "tapered": "{ boarding = 0.05, first_km = 0.01, next_km = 0.01, last_km = 0.01 }",
}


@pytest.mark.parametrize(
    ("steps", "seconds", "rounds"), [({}, 5, 5), (STEPS, 20, 3)], ids=["plain", "stepped"]
)
def test_report_against_release(race, report, city, release, tmp_path, steps, seconds, rounds):
    command = [sys.executable, "-m", "farekern", "report", ours.SCENARIO, "--instance", city()]
    command += [f"--set=tariffs.{name}.steps={own}" for name, own in steps.items()]
    command += ["-o", tmp_path / "report.html"]
    write = partial(subprocess.run, command, cwd=tmp_path, check=True, capture_output=True)
    for environment in (None, release.environment):  # fills the caches
        write(env=environment)
    sides = {"farekern": Side(write), "release": Side(partial(write, env=release.environment))}
    t, work = race(sides, rounds), "The demo's report" + ", all tariffs with steps" * bool(steps)
    report(work, t["farekern"], at_most=seconds, unit=" s")
    report.ratio(f"{work}: speed against the release", t, "release", "farekern")
