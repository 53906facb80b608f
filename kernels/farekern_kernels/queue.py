"""Threads take blocks from one counter, so a slow or late thread holds up no other."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from farekern_kernels.jit import inlined

Queue = NDArray[np.int64]  # the next block, how many to take at once, and how many there are


def new_queue(blocks: int, threads: int) -> Queue:
    return np.array([0, 1 + blocks // (32 * threads), blocks], np.int64)


def _fetch_and_add(typing: Any, queue: Any, count: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("add", first, values[1], "monotonic")

    return types.int64(queue, types.int64), lower


_advance = intrinsic(_fetch_and_add)


@inlined
def take_blocks(queue: Queue) -> tuple[int, int]:
    """Return the first and the stop of some blocks that no thread has yet. At the end, none."""
    first = _advance(queue, queue[1])
    return first, min(first + queue[1], queue[2])
