"""Real sweep processes for the tests, on a small synthetic city."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

import farekern
from tests.helpers.cities import DATA, small_city

POINTS = 720  # long enough to be killed part of the way
WHAT = {"models": ["max-d"], "vary": {"subsidy": f"1e5:2e6:{POINTS}"}}
FLAGS = ["--model", "max-d", "--vary", f"subsidy=1e5:2e6:{POINTS}"]


def write_case(folder):
    farekern.write_instance(small_city(), folder / "city.h5")
    text = (DATA / "demo.toml").read_text(encoding="utf-8")
    (folder / "case.toml").write_text('instance = "city.h5"\nstarts = 1\n' + text, encoding="utf-8")
    return folder / "case.toml"


@contextmanager
def started(scenario, output, *flags, **options):
    command = [sys.executable, "-m", "farekern", "sweep", scenario, "-o", output, *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(*arguments, **options):
    with started(*arguments, **options) as process:
        out, err = process.communicate(timeout=120)
        return process.returncode, out, err


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def rows_in(path):
    from farekern.sweeps.store import open_rows

    if not path.exists():
        return 0
    with open_rows(path) as rows:
        return len(rows)


def workers_of(pid):
    found = []
    for child in psutil.Process(pid).children():
        with suppress(psutil.Error):
            found += [child] * ("popen_loky" in " ".join(child.cmdline()))
    return found


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
