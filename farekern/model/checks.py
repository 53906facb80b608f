"""Checks of an instance's arrays. Each returns a contiguous, read-only copy of the right dtype."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farekern.errors import InputError
from farekern.model.settings import LARGEST_NUMBER


def require(name: str, values: NDArray[Any], good: NDArray[np.bool_], wanted: str) -> None:
    """Refuse the first of `values` that is not `good`."""
    if not good.all():
        at = int(good.argmin())
        raise InputError(f"{name}[{at}] is {values[at].item()!r}, but must be {wanted}.")


def require_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}.")


def amounts(
    name: str, values: ArrayLike, size: int, *, optional: bool = False
) -> NDArray[np.float64]:
    """Finite numbers from 0 up. An optional column may instead be NaN throughout."""
    numbers = _floats(name, values, size)
    if not (optional and np.isnan(numbers).all()):
        require(name, numbers, (numbers >= 0) & (numbers < np.inf), "finite and at least 0")
        require(name, numbers, numbers <= LARGEST_NUMBER, f"at most {LARGEST_NUMBER:g}")
    return numbers


def degrees(name: str, values: ArrayLike, size: int, *, limit: int) -> NDArray[np.float64]:
    numbers = _floats(name, values, size)
    require(name, numbers, ~(np.abs(numbers) > limit), f"from -{limit} to {limit}, or NaN")
    return numbers


def indices(name: str, values: ArrayLike, size: int | None, *, below: int) -> NDArray[np.int32]:
    # Checked before narrowing, which would wrap a large index round into range.
    given = _vector(name, values, size, "iu", "integers")
    if len(given) and (given.min() < 0 or given.max() >= below):
        require(name, given, (given >= 0) & (given < below), f"at least 0 and below {below}")
    return _frozen(given.astype(np.int32))


def offsets(name: str, values: ArrayLike, size: int, *, end: int) -> NDArray[np.int64]:
    """The bounds of `size` runs that together cover `end` items."""
    start = _vector(name, values, size + 1, "iu", "integers").astype(np.int64)
    if start[0] != 0 or start[-1] != end:
        raise InputError(f"{name} must run from 0 to {end}, not from {start[0]} to {start[-1]}.")
    require(name, start, np.append(True, start[1:] >= start[:-1]), "at least the one before")
    return _frozen(start)


def flags(name: str, values: ArrayLike, size: int) -> NDArray[np.bool_]:
    given = _vector(name, values, size, "biu", "booleans")
    require(name, given, (given == 0) | (given == 1), "true or false")
    return _frozen(given != 0)


def texts(name: str, values: ArrayLike, size: int | None) -> NDArray[np.str_]:
    given = _vector(name, values, size, "UTO", "text")
    if given.dtype.kind != "U":
        cells = given.tolist()
        if not all(isinstance(cell, str) for cell in cells):
            raise InputError(f"{name} must hold only text.")
        given = np.array(cells, dtype=np.str_)
    # The narrowest dtype, so that equal text has equal bytes.
    return _frozen(given.astype(f"U{np.strings.str_len(given).max(initial=1)}"))


def ids(name: str, values: ArrayLike) -> NDArray[np.str_]:
    given = texts(name, values, None)
    first = np.zeros(len(given), dtype=np.bool_)
    first[np.unique(given, return_index=True)[1]] = True
    require(name, given, first & (given != ""), "unique and not empty")
    return given


def attribute(name: str, values: ArrayLike, size: int) -> NDArray[np.float64] | NDArray[np.str_]:
    if _vector(name, values, size, "biufUTO", "numbers or text").dtype.kind in "UTO":
        return texts(name, values, size)
    numbers = _floats(name, values, size)
    require(name, numbers, ~np.isinf(numbers), "finite, or NaN where unknown")
    return numbers


def _floats(name: str, values: ArrayLike, size: int) -> NDArray[np.float64]:
    numbers = _vector(name, values, size, "biuf", "numbers").astype(np.float64)
    # One zero and one NaN, so that equal content has an equal digest.
    numbers[np.isnan(numbers)] = np.nan
    numbers += 0.0
    return _frozen(numbers)


def _vector(name: str, values: ArrayLike, size: int | None, kinds: str, what: str) -> NDArray[Any]:
    try:
        given = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a flat array of {what}.") from error
    if given.ndim != 1 or (size is not None and len(given) != size):
        wanted = "one dimension" if size is None else f"shape ({size},)"
        raise InputError(f"{name} must have {wanted}, not shape {given.shape}.")
    if len(given) and given.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {what}, not {given.dtype}.")
    return given


def _frozen(values: NDArray[Any]) -> NDArray[Any]:
    values.flags.writeable = False
    return values
