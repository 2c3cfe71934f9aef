"""Compares the service's answers with the truth, for the demo's questions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from heapq import nsmallest
from typing import Any

from sketchstream.errors import SketchstreamError

Answer = Mapping[str, Any]


class WrongAnswerError(SketchstreamError):
    """An answer that is marked exact differs from the truth."""

    def __init__(self, label: str, answer: Answer, said: object, truth: object) -> None:
        span = f" from {answer['from']} to {answer['until']}" if "from" in answer else ""
        super().__init__(
            f"An answer marked exact is wrong. For {label}{span} the service said "
            f"{said}, and the truth is {truth}. If you sent events of your own to the demo, its truth lacks them. "
            "Otherwise this is a fault in Sketchstream: please report it."
        )


@dataclass(frozen=True, slots=True)
class Comparison:
    """One row of the demo's table: an answer's value and bounds beside the truth."""

    label: str
    value: float
    lower: float
    upper: float
    truth: float
    exact: bool

    @property
    def error(self) -> float:
        """The value's error, relative to the truth."""
        return 0.0 if _same(self.value, self.truth) else (self.value - self.truth) / (abs(self.truth) or 1)

    @property
    def inside(self) -> bool:
        return self.lower <= self.truth <= self.upper or _same(self.value, self.truth)


def compare_value(label: str, answer: Answer, truth: float | None) -> list[Comparison]:
    """The row for an answer with one value, or none where either side has no value.

    Raises if the answer is marked exact and is not.
    """
    value = answer["value"]
    if answer["exact"] and not _same(value, truth):
        raise WrongAnswerError(label, answer, value, truth)
    if value is None or truth is None:
        return []
    return [Comparison(label, value, answer["lower"], answer["upper"], truth, answer["exact"])]


def compare_top(label: str, answer: Answer, weights: Mapping[str, float], k: int) -> list[Comparison]:
    """The rows for a ranking, one for each key.

    `label` has {} for the key. To be exact, a list must have the true keys in the true order too.
    """
    said = [(item["key"], item["value"]) for item in answer["items"]]
    true = nsmallest(k, weights.items(), key=lambda pair: (-pair[1], pair[0]))
    if answer["exact"] and not (
        [key for key, _ in said] == [key for key, _ in true] and all(_same(value, weights[key]) for key, value in said)
    ):
        raise WrongAnswerError(label.format("list"), answer, said, true)
    return [
        Comparison(label.format(key), value, item["lower"], item["upper"], weights.get(key, 0), answer["exact"])
        for (key, value), item in zip(said, answer["items"], strict=True)
    ]


def _same(one: float | None, other: float | None) -> bool:
    """Two exact calculations of a fraction may round differently."""
    return one == other if one is None or other is None else math.isclose(one, other, rel_tol=1e-12)
