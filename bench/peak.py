"""Measure how fast this processor multiplies, adds and divides whole vectors."""

import numpy as np

from farekern_kernels.jit import inner, kernel
from farekern_kernels.simd import fma, lane_sum, registers, splat

CHAINS = (0,) * 12  # enough independent chains to hide any latency, and few enough for registers
REPEATS = 20_000


@inner
def _spin(operation, chains, x):
    values = registers(chains)
    for i in range(len(chains)):
        values[i] = splat(x + i)
    factor = splat(x)
    if operation == 0:
        for _ in range(REPEATS):
            for i in range(len(chains)):
                values[i] = fma(values[i], factor, factor)
    elif operation == 1:
        for _ in range(REPEATS):
            for i in range(len(chains)):
                values[i] = factor / values[i]
    else:
        for _ in range(REPEATS):
            for i in range(0, len(chains), 2):
                values[i] = values[i] * factor
                values[i + 1] = values[i + 1] + factor
    total = splat(0.0)
    for i in range(len(chains)):
        total += values[i]
    return lane_sum(total)


@kernel
def spin(operation, chains, x):
    return _spin(operation, chains, x)


OPERATIONS = REPEATS * len(CHAINS)
LOOPS = {
    name: lambda number=number: spin(number, CHAINS, np.float64(0.999))
    for number, name in enumerate(["multiply-add", "division", "mixed"])
}
