"""Fingerprints of ranges of time, by which a standing query notices which of its windows have changed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, Hashes, Ints, run_starts, sum_runs
from sketchcore.hashing import mix
from sketchcore.keys import Keys
from sketchstream_topologies.rows import Rows


@dataclass(frozen=True, slots=True)
class RangeFingerprints:
    """A table that gives a fingerprint of the data in any range of time. Panes and unfolded rows each have one.

    It holds sorted times, and the running sum, from 0 and modulo 2**64, of a hash of what lies at each. With no sums,
    each time counts as 1, which is enough for rows that are only ever added to.
    """

    times: Ints
    sums: Hashes | None

    @classmethod
    def of(cls, times: Ints, contents: Hashes) -> "RangeFingerprints":
        return cls._summed(times, mix(contents ^ mix(times.astype(np.uint64), 0), 0))

    @classmethod
    def counting(cls, times: Ints) -> "RangeFingerprints":
        """Fingerprints that count the times: the same as with no sums, and smaller where many times are equal."""
        return cls._summed(np.sort(times), np.ones(len(times), np.uint64))

    @classmethod
    def of_rows(cls, rows: Rows) -> "RangeFingerprints":
        contents = np.zeros(len(rows), np.uint64)
        for column in rows.columns.values():
            bits = np.append(column.hashes, np.uint64(0))[column.codes] if isinstance(column, Keys) else column
            contents = mix(contents ^ np.ascontiguousarray(bits).view(np.uint64), 0)
        return cls.of(rows.times, contents)

    @classmethod
    def joined(cls, parts: Sequence["RangeFingerprints"]) -> "RangeFingerprints":
        times = np.concatenate([NO_INTS, *(part.times for part in parts)])
        hashes = np.concatenate([NO_HASHES, *(np.diff(part.sums) for part in parts if part.sums is not None)])
        order = np.argsort(times)
        return cls._summed(times[order], hashes[order])

    @classmethod
    def _summed(cls, times: Ints, hashes: Hashes) -> "RangeFingerprints":
        starts = run_starts(times)
        return cls(times[starts], np.append(np.uint64(0), sum_runs(hashes, starts).cumsum()))

    def between(self, starts: Ints, ends: Ints) -> Hashes:
        """A fingerprint of each range [start, end), which is 0 for one with nothing in it."""
        low, high = self.times.searchsorted(starts), self.times.searchsorted(ends)
        return (high - low).astype(np.uint64) if self.sums is None else self.sums[high] - self.sums[low]
