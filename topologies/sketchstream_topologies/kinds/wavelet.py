"""The wavelet kind and ask: a field's sum in each step of time, from that series' largest Haar coefficients."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from sketchcore import Estimate, HaarWavelet
from sketchcore.arrays import Floats, Mask
from sketchstream_topologies.definition.sketch_types import MAX_WEIGHT, WITH_DELETIONS, Decimals, Parameters
from sketchstream_topologies.kinds.bounds import at_most, plus_or_minus
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, Members, Result, plain, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import DAY, format_length, parse_length
from sketchstream_topologies.validation import ValidationError, at


class TimeWavelet(HaarWavelet):
    """A Haar wavelet sketch over time, which takes rows of a time and a value.

    Positions are steps of time, which all partitions have in common.
    """

    def __init__(self, terms: int = 64, *, step: str = "1s", spare: int = 0, decimals: int = 3) -> None:
        super().__init__(terms, spare=spare, decimals=decimals)
        with at("step"):
            self.step = parse_length(str(step))
            if DAY % self.step:
                raise ValueError("use a length that divides a day, such as 1s, 5m or 1h")

    @property
    def parameters(self) -> dict[str, Any]:
        return {**super().parameters, "step": format_length(self.step)}

    def update(self, items: Any, /, weights: Any = None, *, positions: Any = None) -> None:
        super().update(items[:, 1], weights, positions=items[:, 0].astype(np.int64) // self.step)

    def admits(self, items: Floats) -> Mask:
        units = np.abs(items[:, 1]) * 10 ** self.parameters["decimals"]
        admitted: Mask = (items[:, 0] >= 0) & (units <= MAX_WEIGHT)
        return admitted


class WaveletMembers(Members, kw_only=True):
    points: Annotated[int, Meta(ge=1, le=4096)] = 16


def _wavelet(question: Question, slice_: Slice) -> Result:
    sketch: TimeWavelet = slice_.sketch(question.config)
    doubtful, scale = slice_.doubtful(question.config), question.value_scale

    def time(position: int) -> str:
        return format_instant(position * sketch.step)

    def summed(estimate: Estimate) -> Result:
        return result_of(plus_or_minus(estimate, doubtful.volume if doubtful else 0), scale)

    series, span = [], at_most(slice_, question.config).span
    if span:
        # Aligned blocks of a power of two are what the coefficients describe best.
        width = next(1 << n for n in range(64) if (span[-1] >> n) - (span[0] >> n) < question.members.points)
        edges = [span.start, *range((span.start // width + 1) * width, span.stop, width), span.stop]
        for start, stop in pairwise(edges):
            series.append({"from": time(start), "until": time(stop)} | summed(sketch.range_sum(start, stop - 1)))
    coefficients = [
        {
            "from": time(term.start),
            "middle": time(term.middle),
            "until": time(term.stop),
            "amount": plain(term.amount, scale),
        }
        for term in sketch.coefficients()
    ]
    total = summed(sketch.range_sum())
    return total | {
        "series": series,
        "coefficients": coefficients,
        "step": format_length(sketch.step),
        "optimal": sketch.optimal and slice_.is_certain,
        "exact": total["exact"] and all(point["exact"] for point in series),
    }


def _stored(parameters: Parameters, decimals: Decimals) -> Parameters:
    if decimals[0] is None:
        return parameters
    if "decimals" in parameters:
        raise ValidationError("decimals", "the field has its own decimals, and those count; leave this out")
    return parameters | {"decimals": 0}


KINDS = [
    Kind(
        TimeWavelet,
        takes="number",
        asks=(Ask("wavelet", _wavelet, WaveletMembers),),
        models=WITH_DELETIONS,
        columns=("times",),
        weight="none",
        admits=TimeWavelet.admits,
        stored=_stored,
    )
]
