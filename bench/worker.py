"""Work that needs a process of its own: `python worker.py evaluate|solve|table CITY [FARES]`."""

import resource
import sys
from pathlib import Path

import ours
from fare_tables import TABLES

WORKER = [sys.executable, __file__]


def evaluate(file: str) -> None:
    """For each number read, make that many evaluations on one thread, then answer."""
    call = ours.evaluator(ours.demo_problem(file, threads=1))
    for line in sys.stdin:
        for _ in range(int(line)):
            call(ours.FARES, False)
        print(flush=True)


def solve(file: str) -> None:
    """Solve the five models, and print the peak resident bytes."""
    ours.solve_all(ours.demo_problem(file))
    print_peak_bytes()


def table(file: str, fares: str) -> None:
    """The same for one of `TABLES`, with default settings."""
    ours.solve_all(TABLES[int(fares)].load(file))
    print_peak_bytes()


def print_peak_bytes() -> None:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would include the parent's peak
        print(1024 * int(status.read_text().split("VmHWM:")[1].split()[0]))
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


if __name__ == "__main__":
    {"evaluate": evaluate, "solve": solve, "table": table}[sys.argv[1]](*sys.argv[2:])
