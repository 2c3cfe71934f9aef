"""What every sample shares: its size, its values, and shares estimated from them."""

import math
from abc import abstractmethod
from typing import Any, Self

from sketchcore.arrays import NO_OBJECTS
from sketchcore.estimate import Estimate, normal_score
from sketchcore.inputs import check_seed, check_share, check_whole
from sketchcore.labels import Erase, Labels
from sketchcore.samples.values import Value
from sketchcore.sketch import Sketch


class Sample(Sketch):
    """The base of the samples. Text and bytes longer than `max_value_bytes` are refused."""

    _values = NO_OBJECTS

    def __init__(self, k: int = 100, *, seed: int = 0, max_value_bytes: int = 256) -> None:
        self._k = check_whole("k", k, 1, 1 << 24)
        self._seed = check_seed(seed)
        self._max_value_bytes = check_whole("max_value_bytes", max_value_bytes, 0, 1 << 24)
        # None until an item has come without an id.
        self._digest: int | None = None

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, **parameters: Any) -> Self:
        """A sample large enough that a `share` is within `epsilon` with probability 1 - `delta` (Hoeffding)."""
        k = math.log(2 / check_share("delta", delta)) / (2 * check_share("epsilon", epsilon, 1e-4) ** 2)
        return cls(k=math.ceil(k), **parameters)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"k": self._k, "seed": self._seed, "max_value_bytes": self._max_value_bytes}

    @abstractmethod
    def sample(self) -> list[Value]:
        """Up to k values in the order drawn, so that the first j are a sample of size j."""

    def _erase(self, erase: Erase) -> None:
        """For a sample of keys. Their tombstones are among `sample()`, since each stands for a draw."""
        labels = Labels.of(self._values.tolist())
        self._values = erase(labels, labels.hashes(), "").objects()


def share_estimate(hits: int, draws: int, confidence: float, least: float = 0.0, most: float = 1.0) -> Estimate:
    """Wilson's interval with a continuity correction, within bounds that are certain."""
    score = normal_score(confidence)
    if least == most:
        return Estimate.exactly(least)

    def limit(count: float, side: int) -> float:
        spread = score * math.sqrt(score**2 / 4 + count * (1 - count / draws))
        return (count + score**2 / 2 + side * spread) / (draws + score**2)

    lower = limit(hits - 0.5, -1) if hits else 0.0
    upper = limit(hits + 0.5, 1) if hits < draws else 1.0
    value, lower, upper = (min(max(number, least), most) for number in (hits / draws, lower, upper))
    return Estimate(value, lower, upper)
