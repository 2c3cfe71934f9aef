"""Power sums: which sequence numbers never came."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sketchcore.arrays import Hashes
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate
from sketchcore.hashing import mix
from sketchcore.inputs import (
    WeightBatch,
    WholeBatch,
    as_weights,
    as_whole,
    check_seed,
    check_total,
    check_whole,
    exact_sum,
)
from sketchcore.series.prime_field import PRIME, divide, multiply, roots, shortest_recurrence, total
from sketchcore.sketch import ENVELOPE_BYTES, Sketch

_BITS = 60
# The arrays of one chunk stay in the processor's cache through all the powers.
_CHUNK = 8192


@dataclass(frozen=True, slots=True)
class Missing:
    """`numbers` never came and `repeated` came more than once. Each is None where there are too many to name.

    `count` bounds how many are missing, and `more_than_k` says that this is certainly above k. If it is false and
    `numbers` is None, then more than k are missing or more than `repeats` came again, and the sums cannot say which.
    """

    numbers: tuple[int, ...] | None
    repeated: tuple[int, ...] | None
    count: Estimate
    more_than_k: bool


class PowerSums(Sketch):
    """Names up to `k` integers missing from 1..n, exactly, even if up to `repeats` others came more than once.

    It keeps 2 × (k + repeats) sums of powers modulo a 61-bit prime, whatever n is. Beyond those limits it says so: a
    seeded checksum lets a wrong list through with a chance of about n / 2**61 at most. Numbers run from 0 to
    2**60 - 1, and a weight counts one that many times. A merge equals the sketch of both streams.

    Sources: Muthukrishnan, "Data Streams: Algorithms and Applications", 2005. Minsky, Trachtenberg and Zippel, "Set
    Reconciliation with Nearly Optimal Communication Complexity", 2003.

    >>> received = PowerSums(k=2)
    >>> received.update([1, 2, 4, 5, 5, 6, 8, 9, 10])
    >>> received.missing(10).numbers, received.missing(10).repeated
    ((3, 7), (5,))
    >>> received.missing(11).more_than_k
    True
    """

    kind = "power-sums"
    _merges_exactly = True

    def __init__(self, k: int = 16, *, repeats: int = 4, seed: int = 0) -> None:
        self._k, self._repeats = check_whole("k", k, 1, 256), check_whole("repeats", repeats, 0, 256)
        self._seed = check_seed(seed)
        self._total, self._smallest, self._largest = 0, 1 << _BITS, -1
        # Sums of (number + 1)**j from j = 0, so that the number 0 leaves a trace; last, the sum of base**number.
        self._sums = [0] * (2 * (self._k + self._repeats) + 1)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"k": self._k, "repeats": self._repeats, "seed": self._seed}

    @property
    def max_bytes(self) -> int:
        return 9 * len(self._sums) + ENVELOPE_BYTES

    @property
    def total(self) -> int:
        """The weight of everything seen: how many numbers came, with their repeats."""
        return self._total

    @property
    def min(self) -> int | None:
        return self._smallest if self._total else None

    @property
    def max(self) -> int | None:
        return self._largest if self._total else None

    def update(self, items: WholeBatch, /, weights: WeightBatch = None) -> None:
        numbers = as_whole(items, "sequence numbers", _BITS)
        counts = as_weights(weights, len(numbers))
        numbers, counts = numbers[counts > 0], counts[counts > 0]
        self._total = check_total(self._total + exact_sum(counts))
        for start in range(0, len(numbers), _CHUNK):
            chunk, times = numbers[start : start + _CHUNK], (counts[start : start + _CHUNK] % PRIME).view(np.uint64)
            self._smallest, self._largest = min(self._smallest, int(chunk.min())), max(self._largest, int(chunk.max()))
            sums, terms, shifted = [], times, chunk + 1
            for _ in self._sums[1:]:
                sums.append(total(terms))
                terms = multiply(terms, shifted)
            for place, powers in enumerate(_base_powers(self._seed)[: (self._largest.bit_length() + 7) // 8]):
                times = multiply(times, powers[chunk >> 8 * place & 255])
            self._sums = [sum(pair) % PRIME for pair in zip(self._sums, [*sums, total(times)], strict=True)]

    def missing(self, last: int | None = None, *, first: int = 1) -> Missing:
        """What is missing from `first` to `last`, which by default is the largest number seen."""
        first = check_whole("first", first, 0, (1 << _BITS) - 1)
        last = max(self._largest, first - 1) if last is None else check_whole("last", last, first - 1, (1 << _BITS) - 1)
        if self._smallest < first or self._largest > last:
            raise SketchError(
                f"numbers from {self._smallest} to {self._largest} were seen; give `first` and `last` that cover them"
            )
        size = last - first + 1
        shortfalls = self._shortfalls(first, last)
        if shortfalls is None:
            least = max(size - self._total, 0)
            most = size - len({self._smallest, self._largest}) if self._total else size
            return Missing(None, None, Estimate(least, least, most, exact=least == most), least > self._k)
        absent = tuple(sorted(number for number, short in shortfalls.items() if short == 1))
        repeated = tuple(sorted(shortfalls.keys() - absent))
        too_many = len(absent) > self._k
        return Missing(None if too_many else absent, repeated, Estimate.exactly(len(absent)), too_many)

    def _shortfalls(self, first: int, last: int) -> dict[int, int] | None:
        """One minus the times that a number came, for each where that is not zero. None if they are too many."""
        *seen, checksum = self._sums
        owed = [
            (full - part) % PRIME
            for full, part in zip(_sums_of_range(first + 1, last + 1, len(seen)), seen, strict=True)
        ]
        locator = shortest_recurrence(owed)
        found = roots(locator) if 2 * (len(locator) - 1) <= len(owed) else None
        if found is None or not all(first <= root - 1 <= last for root in found):
            return None
        shortfalls, base = {}, int(_base_powers(self._seed)[0, 1])
        for root in found:
            # This polynomial is zero at every other root, so it picks this one's part out of the sums.
            others = divide(locator, [-root % PRIME, 1])[0]
            scale = sum(c * pow(root, power, PRIME) for power, c in enumerate(others))
            short = sum(c * term for c, term in zip(others, owed, strict=False)) * pow(scale, -1, PRIME)
            shortfalls[root - 1] = 1 - (1 - short) % PRIME
            checksum += short * pow(base, root - 1, PRIME)
        if (checksum * (base - 1) - pow(base, last + 1, PRIME) + pow(base, first, PRIME)) % PRIME:
            return None
        return shortfalls if sum(shortfalls.values()) == last - first + 1 - self._total else None

    def _merge(self, others: Sequence[Self]) -> None:
        parts = [self, *others]
        self._total = check_total(sum(part._total for part in parts))
        self._smallest, self._largest = min(part._smallest for part in parts), max(part._largest for part in parts)
        self._sums = [sum(column) % PRIME for column in zip(*(part._sums for part in parts), strict=True)]

    def _state(self) -> Any:
        return [self._total, self._smallest, self._largest, self._sums]

    def _restore(self, state: Any) -> None:
        self._total, self._smallest, self._largest, sums = state
        self._sums = [int(value) for value, _ in zip(sums, self._sums, strict=True)]


def _sums_of_range(low: int, high: int, powers: int) -> list[int]:
    """The sums of x**j for low ≤ x ≤ high, from the telescoping sum of (x + 1)**(j + 1) - x**(j + 1)."""
    sums: list[int] = []
    for above in range(1, powers + 1):
        lower = sum(math.comb(above, power) * value for power, value in enumerate(sums))
        ends = pow(high + 1, above, PRIME) - pow(low, above, PRIME)
        sums.append((ends - lower) * pow(above, -1, PRIME) % PRIME)
    return sums


@lru_cache(maxsize=16)
def _base_powers(seed: int) -> Hashes:
    """The checksum's base to the power byte × 256**place, by [place, byte]."""
    base, table = 2 + int(mix(np.zeros(1, np.uint64), seed)[0]) % (PRIME - 2), [1]
    for _ in range(8):
        for _ in range(255):
            table.append(table[-1] * base % PRIME)
        base = table[-1] * base % PRIME
        table.append(1)
    return np.array(table[:-1], np.uint64).reshape(8, 256)
