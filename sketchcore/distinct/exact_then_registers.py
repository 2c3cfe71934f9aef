"""The base of distinct counters that keep the hashes themselves until registers take less room."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, Array, Hashes
from sketchcore.distinct.sampled_count import present_hashes, sorted_distinct
from sketchcore.estimate import Estimate
from sketchcore.inputs import WeightBatch, check_seed, check_share
from sketchcore.keys import KeyBatch
from sketchcore.sketch import ENVELOPE_BYTES, Sketch

_LEAST_BYTES = 64


class ExactThenRegisters(Sketch):
    """The base of the distinct counters that keep hashes while those are few, and registers after that."""

    _merges_exactly = True

    def __init__(self, register_bytes: int, seed: int) -> None:
        self._seed = check_seed(seed)
        self._bytes = max(register_bytes, _LEAST_BYTES)
        self._exact_limit = self._bytes // 8
        self._hashes = NO_HASHES
        self._registers: Array | None = None

    @property
    def max_bytes(self) -> int:
        return self._bytes + ENVELOPE_BYTES

    def update(self, items: KeyBatch, /, weights: WeightBatch = None) -> None:
        self._add(present_hashes(items, weights, self._seed))

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """The number of distinct keys."""
        check_share("confidence", confidence)
        if self._registers is None:
            return Estimate.exactly(len(self._hashes))
        count, lower, upper = self._read(self._registers, confidence)
        # Registers exist only once the exact form has overflowed, and the truth is a whole number.
        value = max(round(count), self._exact_limit + 1)
        return Estimate(value, min(max(round(lower), self._exact_limit + 1), value), max(round(upper), value))

    @abstractmethod
    def _blank(self) -> Array:
        """Registers that have seen nothing."""

    @abstractmethod
    def _record(self, registers: Array, hashes: Hashes) -> None: ...

    @abstractmethod
    def _unite(self, registers: Array, others: Array) -> None:
        """Makes `registers` as if they had also seen what `others` have."""

    @abstractmethod
    def _read(self, registers: Array, confidence: float) -> tuple[float, float, float]:
        """The estimate and its bounds."""

    def _add(self, hashes: Hashes) -> None:
        if self._registers is None:
            hashes = sorted_distinct(np.append(self._hashes, hashes))
            if len(hashes) <= self._exact_limit:
                self._hashes = hashes
                return
            self._registers, self._hashes = self._blank(), NO_HASHES
        self._record(self._registers, hashes)

    def _merge(self, others: Sequence[Self]) -> None:
        hashes = np.concatenate([part._hashes for part in (self, *others)])
        for other in others:
            if other._registers is not None:
                if self._registers is None:
                    self._registers, self._hashes = self._blank(), NO_HASHES
                self._unite(self._registers, other._registers)
        self._add(hashes)

    def _state(self) -> Any:
        return [self._hashes, self._registers]

    def _restore(self, state: Any) -> None:
        self._hashes, registers = state
        self._registers = None if registers is None else registers.reshape(self._blank().shape)
