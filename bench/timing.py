"""Time several sides in turns, so that a slow spell of the machine falls on all of them."""

import time
from collections.abc import Callable
from statistics import median
from typing import NamedTuple


class Side(NamedTuple):
    call: Callable
    calls: int = 1  # timed calls a turn; if several, an untimed one warms the caches first
    prepare: Callable | None = None  # untimed; `call` is given its result

    def arguments(self) -> tuple:
        return (self.prepare(),) if self.prepare else ()

    def begin_turn(self) -> None:
        settle()
        if self.calls > 1:
            self.call(*self.arguments())

    def turn(self) -> list[float]:
        self.begin_turn()
        seconds = []
        for _ in range(self.calls):
            arguments, start = self.arguments(), time.perf_counter()
            self.call(*arguments)
            seconds.append(time.perf_counter() - start)
        return seconds


def settle(step: float = 0.01) -> None:
    """Wait until this process is idle: OpenBLAS's and JAX's threads spin on after a call."""
    for _ in range(100):
        before = time.process_time()
        time.sleep(step)
        if time.process_time() - before < step / 5:
            return


def fastest(sides: dict[str, Side], rounds: int = 3) -> str:
    seconds = {name: [] for name in sides}
    for _ in range(rounds):
        for name, side in sides.items():
            seconds[name] += side.turn()
    return min(sides, key=lambda name: median(seconds[name]))


def race(benchmark, sides: dict[str, Side], rounds: int) -> dict[str, float]:
    """Return each side's median seconds. pytest-benchmark times the first, and keeps its record."""
    (first, ours), *others = sides.items()
    seconds = {name: [] for name in sides}
    calls = iter(range(rounds * ours.calls))

    def before_call():
        if next(calls) % ours.calls == 0:
            for name, side in others:
                seconds[name] += side.turn()
            ours.begin_turn()
        return ours.arguments(), {}

    benchmark.pedantic(ours.call, setup=before_call, rounds=rounds * ours.calls)
    seconds[first] = benchmark.stats.stats.data
    return {name: median(values) for name, values in seconds.items()}
