"""UltraLogLog: the default distinct counter."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sketchcore.arrays import (
    NO_HASHES,
    NO_INTS,
    Array,
    Ints,
    from_run_lengths,
    member_of,
    run_lengths,
    run_starts,
    sort_rows,
    stable_order,
)
from sketchcore.distinct.ultraloglog_registers import estimate, union, with_hashes
from sketchcore.estimate import Estimate, normal_score
from sketchcore.hashing import mix
from sketchcore.inputs import WeightBatch, as_weights, check_seed, check_share
from sketchcore.keys import KeyBatch, hash_keys
from sketchcore.sketch import ENVELOPE_BYTES
from sketchcore.table import Table, TableSketch, groups_or_zero, rows_of, stack_rows

_ERROR_OF_ONE_REGISTER = 0.761
# Where the error is a key or two, bounds rounded inwards hold less than they claim, and rounded to the nearest, more.
_SLACK = 0.25


@dataclass(frozen=True, slots=True)
class _Table(Table):
    """A group has either `sparse` rows (group, hash) or one `dense` row (group, registers)."""

    precision: int
    seed: int
    sparse: Sequence[Array]
    dense: Sequence[Array]

    @classmethod
    def new(cls, precision: int, seed: int) -> Self:
        return cls(precision, seed, [NO_INTS, NO_HASHES], [NO_INTS, np.empty((0, 1 << precision), np.uint8)])

    @property
    def exact_limit(self) -> int:
        """As many hashes as take the room of the registers, but enough for the error to be about normal beyond."""
        return max((1 << self.precision) // 8, 8)

    def raw(self, groups: Ints | None, items: KeyBatch, weights: WeightBatch) -> Self:
        hashes = mix(hash_keys(items), self.seed)
        sparse: list[Array] = [groups_or_zero(groups, len(hashes)), hashes]
        if weights is not None:
            present = as_weights(weights, len(hashes)) > 0
            sparse = [column[present] for column in sparse]
        return replace(self, sparse=sparse, dense=[column[:0] for column in self.dense])

    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        groups, hashes = stack_rows([(table.sparse, renumbered) for table, renumbered in parts])
        dense_groups, registers = _one_row_a_group(*stack_rows([(table.dense, to) for table, to in parts]))

        pending = ~member_of(groups, dense_groups)
        kept_groups, kept = _distinct(groups[pending], hashes[pending]) if pending.any() else (NO_INTS, NO_HASHES)
        if bounded and len(kept) and len(outgrown := (run_lengths(kept_groups) > self.exact_limit).nonzero()[0]):
            blank = np.zeros((len(outgrown), registers.shape[1]), np.uint8)
            dense_groups, registers = _one_row_a_group(np.append(dense_groups, outgrown), np.vstack([registers, blank]))
            small = ~member_of(kept_groups, outgrown)
            kept_groups, kept, pending = kept_groups[small], kept[small], ~member_of(groups, dense_groups)

        if not pending.all():
            if pending.any():
                groups, hashes = groups[~pending], hashes[~pending]
            if dense_groups[-1] >= len(dense_groups):
                row_of_group = np.zeros(dense_groups[-1] + 1, np.int64)
                row_of_group[dense_groups] = np.arange(len(dense_groups))
                groups = row_of_group[groups]
            registers = with_hashes(registers, groups, hashes, self.precision)
        return replace(self, sparse=[kept_groups, kept], dense=[dense_groups, registers])

    def only(self, group: int) -> Self:
        return replace(self, sparse=rows_of(self.sparse, group), dense=rows_of(self.dense, group))

    def state(self) -> Any:
        # Registers hold about four bits of information each and no repeats, so Huffman coding alone halves them.
        registers = b""
        if len(self.dense[0]):
            coder = zlib.compressobj(wbits=-15, strategy=zlib.Z_HUFFMAN_ONLY)
            registers = coder.compress(self.dense[1].tobytes()) + coder.flush()
        return [run_lengths(self.sparse[0]), self.sparse[1], self.dense[0], registers]

    def restored(self, state: Any) -> Self:
        lengths, hashes, dense_groups, coded = state
        registers = np.frombuffer(zlib.decompress(coded, -15) if coded else b"", np.uint8)
        dense = [dense_groups, registers.reshape(len(dense_groups), 1 << self.precision)]
        return replace(self, sparse=[from_run_lengths(lengths), hashes], dense=dense)


def _distinct(groups: Array, hashes: Array) -> tuple[Array, Array]:
    if not groups.any():
        ordered = np.sort(hashes)
        ordered = ordered[run_starts(ordered)]
        return groups[: len(ordered)].copy(), ordered
    order, starts = sort_rows(groups, hashes)
    return groups[order[starts]], hashes[order[starts]]


def _one_row_a_group(groups: Array, registers: Array) -> tuple[Array, Array]:
    if len(groups) < 2:
        return groups, registers
    order = stable_order(groups)
    starts = run_starts(groups[order])
    if len(starts) == len(groups):
        return groups[order], registers[order]
    return groups[order[starts]], np.stack([union(registers[rows]) for rows in np.split(order, starts[1:])])


class UltraLogLog(TableSketch[_Table]):
    """Counts distinct keys, with a relative standard error of at most `error`.

    It has m one-byte registers, for the least power of two m with 0.761/√m ≤ `error`, and is exact up to m/8 keys,
    8 at least. A merge equals the sketch of both streams. The estimate is unbiased at every size, except that it is
    never below the least count that overflows the exact form, which lifts it a little for the next few counts.

    Source: Otmar Ertl, "UltraLogLog: A Practical and More Space-Efficient Alternative to HyperLogLog for Approximate
    Distinct Counting", VLDB 2024.

    >>> visitors = UltraLogLog(error=0.01)
    >>> visitors.update(["ann", "bob", "ann"])
    >>> visitors.estimate()
    Estimate(value=2, lower=2, upper=2, exact=True)
    >>> visitors.update(range(100_000))
    >>> 100_002 in visitors.estimate(confidence=0.99)
    True
    """

    kind = "ultraloglog"

    def __init__(self, error: float = 0.01, *, seed: int = 0) -> None:
        self._error = check_share("error", error, 0.0002, 0.5)
        precision = max(4, math.ceil(2 * math.log2(_ERROR_OF_ONE_REGISTER / error)))
        self._table = _Table.new(precision, check_seed(seed))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"error": self._error, "seed": self._table.seed}

    @property
    def max_bytes(self) -> int:
        return 8 * self._table.exact_limit + ENVELOPE_BYTES

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """The number of distinct keys."""
        score = normal_score(confidence)
        if not len(self._table.dense[0]):
            return Estimate.exactly(len(self._table.sparse[0]))
        count, error = estimate(self._table.dense[1][0], self._table.precision)
        # Registers exist only once the exact form has overflowed, and the truth is a whole number.
        least = self._table.exact_limit + 1
        value = max(round(count), least)
        factor = math.exp(score * error)
        lower, upper = math.ceil(count / factor - _SLACK), math.floor(count * factor + _SLACK)
        return Estimate(value, min(max(lower, least), value), max(upper, value))
