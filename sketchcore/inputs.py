"""Checks on parameters, numbers and weights. They run before a sketch changes."""

import math
import struct
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from sketchcore.arrays import Array, Floats, Hashes, Ints, from_list
from sketchcore.errors import CounterOverflowError, SketchError

NumberBatch: TypeAlias = float | Iterable[float] | Array
WeightBatch: TypeAlias = int | Iterable[int] | Array | None
WholeBatch: TypeAlias = int | Iterable[int] | Array

MAX_COUNT = (1 << 63) - 1
# Squares of such numbers are still finite, so no variance is ever infinite.
MAX_MAGNITUDE = 1e150
_EXACT_FLOAT = 1 << 53


def check_share(name: str, value: float, low: float = 0.0, high: float = 1.0) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < value < high:
        raise SketchError(f"{name} must be a number above {low:g} and below {high:g}, not {value!r}")
    return float(value)


def check_whole(name: str, value: int, low: int = 1, high: int = MAX_COUNT) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= value <= high:
        raise SketchError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def check_seed(seed: int) -> int:
    return check_whole("seed", seed, 0)


def check_total(total: int) -> int:
    """No counter exceeds the total of all weights, so a total that fits proves that none wraps."""
    if total > MAX_COUNT:
        raise CounterOverflowError(
            f"the weights would add up to {total:,}, past the limit of 2**63 - 1; give them in a larger unit"
        )
    return total


def threshold_of(phi: float, total: int) -> int:
    """The weight that a key must exceed to have more than the share `phi`, read as the decimal that was written."""
    return int(Fraction(str(check_share("phi", phi))) * total)


def rank_of(q: float, count: int) -> int:
    """The place of quantile `q` among `count` sorted values, from 1. It is 0 only when there are none."""
    if isinstance(q, bool) or not isinstance(q, Real) or not 0 <= q <= 1:
        raise SketchError(f"q must be a number from 0 to 1, such as 0.99, not {q!r}")
    return min(count, max(1, math.ceil(Fraction(str(q)) * count)))


def exact_sum(weights: Ints) -> int:
    """The sum as a Python integer, which cannot wrap."""
    if len(weights) < 100:
        return int(sum(weights.tolist()))
    if 0 <= int(np.bitwise_or.reduce(weights)) * len(weights) <= MAX_COUNT:
        return int(weights.sum())
    return (int((weights >> 32).sum()) << 32) + int((weights & 0xFFFFFFFF).sum())


def as_numbers(values: NumberBatch) -> Floats:
    array = _packed(values) if isinstance(values, list) else None
    array = _as_array(values, "values") if array is None else array
    try:
        # Adding zero turns -0.0 into 0.0, so that equal values have equal bytes.
        numbers: Floats = array.astype(np.float64, copy=False) + 0.0
    except OverflowError:
        raise SketchError(f"a value is beyond ±{MAX_MAGNITUDE:g}; leave it out") from None
    if not len(numbers):
        return numbers
    largest = max(-numbers.min(), numbers.max())
    if not largest <= MAX_MAGNITUDE:
        raise SketchError(f"values must be finite and within ±{MAX_MAGNITUDE:g}; leave NaN and infinities out")
    if largest >= _EXACT_FLOAT and array.dtype.kind != "f" and array.tolist() != numbers.tolist():
        raise SketchError("an integer beyond 2**53 would be rounded; pass it as a float if that is acceptable")
    return numbers


def as_weights(weights: WeightBatch, rows: int, *, negative: bool = False) -> Ints:
    """One whole weight for each row: 1 if none is given, and a single weight goes to every row."""
    if weights is None:
        return np.ones(rows, np.int64)
    array = _as_array(weights, "weights")
    if not isinstance(weights, Iterable):
        array = np.repeat(array, rows)
    if len(array) != rows:
        raise SketchError(f"there are {len(array)} weights for {rows} items; give one each")
    if not rows:
        return array.astype(np.int64)
    low, high = np.array([array.min(), array.max()], array.dtype).tolist()
    if not (low >= -MAX_COUNT and high <= MAX_COUNT):
        raise CounterOverflowError("a weight is not a number within ±(2**63 - 1); give weights in a larger unit")
    whole = array.astype(np.int64)
    if array.dtype.kind in "fO" and (whole != array).any():
        raise SketchError("weights are whole numbers; give them in a smaller unit, such as cents or watt-hours")
    if low < 0 and not negative:
        raise SketchError("this sketch cannot take weight back; use one that supports deletions, such as CountMin")
    check_total(exact_sum(np.abs(whole)))
    return whole


def require_unweighted(weights: WeightBatch, rows: int, advice: str) -> None:
    if weights is not None and (as_weights(weights, rows, negative=True) != 1).any():
        raise SketchError(f"this sketch counts each item once and takes no weights; {advice}")


def as_whole(values: WholeBatch, name: str, bits: int, rows: int | None = None) -> Hashes:
    """Whole numbers from 0 to 2**`bits` - 1, in a new array."""
    refusal = SketchError(f"{name} must be a flat batch of whole numbers from 0 to 2**{bits} - 1")
    if isinstance(values, Iterable) and not isinstance(values, np.ndarray | str | bytes):
        values = list(values)
    try:
        array = np.atleast_1d(np.asarray(values))
        if array.dtype.kind == "f" and isinstance(values, list):
            # numpy rounds large integers to floats when they share a list with other types.
            array = np.array(values, object)
        if array.ndim > 1 or array.dtype.kind not in "iufO":
            raise refusal
        if len(array) and not ((array == array).all() and array.min() >= 0 and int(array.max()) < 1 << bits):
            raise refusal
        whole = array.astype(np.uint64)
    except (ValueError, TypeError, OverflowError):
        raise refusal from None
    if array.dtype.kind in "fO" and (whole != array).any():
        raise refusal
    if rows is not None and len(whole) != rows:
        raise SketchError(f"there are {len(whole)} {name} for {rows} items; give one each")
    return whole


def _packed(values: list[Any]) -> Array | None:
    """A list of ordinary numbers, or None for any other."""
    if not values or type(values[0]) not in (int, float):
        return None
    for code in "qd" if type(values[0]) is int else "d":
        with suppress(struct.error, OverflowError, TypeError):
            array = from_list(values, code)
            # A larger one may be an integer that has just been rounded.
            return array if code == "q" or np.abs(array).max() < _EXACT_FLOAT else None
    return None


def _as_array(values: Any, name: str) -> Array:
    if isinstance(values, Iterable) and not isinstance(values, np.ndarray | list | tuple | str | bytes):
        values = list(values)
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        raise SketchError(f"{name} must be a flat batch of numbers") from None
    if array.ndim > 1:
        raise SketchError(f"a batch of {name} has one dimension, not {array.ndim}; flatten it")
    if array.dtype.kind not in "biuf" and not all(isinstance(value, Real) for value in array.tolist()):
        raise SketchError(f"{name} must be numbers; convert text, and leave None out")
    return array
