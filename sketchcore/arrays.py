"""Array types, and the sorting and summing by group that the tables share."""

import struct
from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from sketchcore import kernel

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Hashes: TypeAlias = NDArray[np.uint64]
Bytes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[np.object_]
Array: TypeAlias = NDArray[Any]

NO_INTS: Ints = np.empty(0, np.int64)
NO_FLOATS: Floats = np.empty(0, np.float64)
NO_HASHES: Hashes = np.empty(0, np.uint64)
NO_OBJECTS: Objects = np.empty(0, object)
_SIGN = np.int64(-(1 << 63))


def objects(values: list[Any]) -> Objects:
    """A one-dimensional array of the very objects in `values`."""
    return np.fromiter(values, object, len(values))


def stable_order(values: Ints) -> Ints:
    """A stable argsort of integers that are not negative. numpy sorts 16 bits by radix, several times faster."""
    if len(values) and values.max() < 1 << 16:
        return np.argsort(values.astype(np.uint16), kind="stable")
    return np.argsort(values, kind="stable")


def run_starts(*columns: Array) -> Ints:
    """Where each run of equal rows begins."""
    if not len(columns[0]):
        return NO_INTS
    changed = np.empty(len(columns[0]), bool)
    changed[0] = True
    np.not_equal(columns[0][1:], columns[0][:-1], out=changed[1:])
    for column in columns[1:]:
        changed[1:] |= column[1:] != column[:-1]
    return changed.nonzero()[0]


_TYPES_OF_CODES = {"q": np.int64, "d": np.float64}


def from_list(values: Sequence[Any], code: str) -> Array:
    """Several times faster than numpy reads a list. Raises what `struct` does if a value is not of the type `code`."""
    return np.frombuffer(struct.Struct(f"{len(values)}{code}").pack(*values), _TYPES_OF_CODES[code])


def lengths_of_runs(starts: Ints, rows: int) -> Ints:
    lengths = np.empty_like(starts)
    lengths[:-1], lengths[-1:] = starts[1:], rows
    lengths -= starts
    return lengths


def sum_runs(values: Array, starts: Ints) -> Array:
    if values.dtype == np.int64 and len(values) < 8 * len(starts):
        # `reduceat` is slow on short runs. A running total that wraps still has the right differences.
        totals = values.cumsum()
        sums = np.empty_like(starts)
        sums[:-1], sums[-1] = totals[starts[1:] - 1], totals[-1]
        sums[1:] -= sums[:-1].copy()
        return sums
    return np.add.reduceat(values, starts) if len(starts) else values


def _in_order(keys: Array) -> Hashes | None:
    """For the kernel, if there is one: unsigned numbers that sort as the keys do, and are equal where those are."""
    if not kernel.compiled or keys.dtype not in (np.uint64, np.int64, np.float64):
        return None
    if keys.dtype == np.uint64:
        return keys
    bits = keys if keys.dtype == np.int64 else (keys + 0.0).view(np.int64)
    return (bits ^ (_SIGN if keys.dtype == np.int64 else bits >> 63 | _SIGN)).view(np.uint64)


def sort(keys: Array) -> tuple[Ints, Array]:
    """An argsort, and the keys in that order."""
    if kernel.compiled and keys.dtype == np.uint64:
        return cast(tuple[Ints, Array], kernel.compiled.sort(keys))
    if keys.dtype == np.uint64 and len(keys) > 256:
        # A plain sort is several times faster. So the row's number takes the place of a hash's lowest bits.
        low_bits = np.uint64((1 << len(keys).bit_length()) - 1)
        packed = keys & ~low_bits
        packed |= np.arange(len(keys), dtype=np.uint64)
        packed.sort()
        packed &= low_bits
        ordered = keys[order := packed.view(np.int64)]
        if (ordered[1:] >= ordered[:-1]).all():
            return order, ordered
    order = np.argsort(keys)
    return order, keys[order]


def distinct(keys: Array) -> tuple[Ints, Ints]:
    """A row that holds each distinct key, in the keys' order, and each row's place among those."""
    if (numbers := _in_order(keys)) is not None:
        return cast(tuple[Ints, Ints], kernel.compiled.distinct(numbers))
    order, ordered = sort(keys)
    starts, places = run_starts(ordered), np.zeros(len(keys), np.int64)
    places[starts[1:]] = 1
    places[order] = places.cumsum()
    return order[starts], places


def sort_rows(groups: Ints, keys: Array) -> tuple[Ints, Ints]:
    """The order that sorts rows by group and then key, and where in that order each distinct pair begins."""
    if (numbers := _in_order(keys)) is not None:
        return cast(tuple[Ints, Ints], kernel.compiled.sort_rows(groups, numbers))
    order, ordered = sort(keys)
    if not groups.max(initial=0):
        return order, run_starts(ordered)
    groups = groups[order]
    by_group = stable_order(groups)
    return order[by_group], run_starts(groups[by_group], ordered[by_group])


def sum_rows(groups: Ints, keys: Array, counts: Ints) -> tuple[Ints, Array, Ints]:
    """One row for each distinct group and key, in that order, with the sum of its counts. Zero sums are dropped."""
    if not len(keys):
        return groups, keys, counts
    if counts.dtype == np.int64 and (numbers := _in_order(keys)) is not None:
        rows, sums = kernel.compiled.sum_rows(groups, numbers, counts)
        return groups[rows], keys[rows], sums
    if keys.dtype == np.int64:
        low = int(keys.min())
        span, last_group = int(keys.max()) - low + 1, int(groups.max())
        if span * (last_group + 1) <= 8 * len(keys):
            sums = np.zeros(span * (last_group + 1), np.int64)
            np.add.at(sums, groups * span + (keys - low) if last_group else keys - low, counts)
            used = (sums != 0).nonzero()[0]
            groups = used // span
            return groups, used - groups * span + low, sums[used]
    order, starts = sort_rows(groups, keys)
    sums = sum_runs(counts[order], starts)
    first = order[starts][sums != 0]
    return groups[first], keys[first], sums[sums != 0]


def ranks_in_runs(groups: Ints) -> Ints:
    """For sorted groups: 0 for each group's first row, 1 for its second, and so on."""
    starts = run_starts(groups)
    return np.arange(len(groups)) - starts.repeat(lengths_of_runs(starts, len(groups)))


def member_of(groups: Ints, chosen: Ints) -> Mask:
    """Which of `groups` are among `chosen`. Group numbers are small, so this is a look-up and not a search."""
    if not len(chosen) or not (last := groups.max(initial=0)):
        return np.full(len(groups), 0 in chosen)
    table = np.zeros(max(last, chosen.max()) + 1, bool)
    table[chosen] = True
    return table[groups]


def run_lengths(groups: Ints) -> Ints:
    """Sorted groups, as the number of rows that each has."""
    return np.bincount(groups)


def from_run_lengths(lengths: Ints) -> Ints:
    return np.repeat(np.arange(len(lengths)), lengths)
