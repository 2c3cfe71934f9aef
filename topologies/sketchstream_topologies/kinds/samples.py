"""The sampling kinds, which answer `sample`: values of a field, drawn at random."""

from functools import partial
from typing import Any

import numpy as np

from sketchcore import PrioritySample, ReservoirSample, Sketch, WeightedSample
from sketchcore.arrays import Floats, Mask
from sketchcore.keys import Keys
from sketchcore.tombstones import is_tombstone
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, HowMany, Members, Result, plain
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


class SampleMembers(Members, kw_only=True):
    k: HowMany | None = None


def _listing(question: Question, values: list[Any]) -> list[Result]:
    """The result's items, in the order drawn, so that the first few are a fair sample too."""
    scale, values = question.value_scale, [value for value in values if not is_tombstone(value)]
    return [{"key": value if isinstance(value, str) else plain(value, scale)} for value in values[: question.members.k]]


def _of_range(question: Question, slice_: Slice) -> Result:
    sketch: ReservoirSample | WeightedSample = slice_.sketch(question.config)
    items = _listing(question, sketch.sample())
    if isinstance(sketch, WeightedSample):
        scale = question.weight_scale
        weights = (each for value, each in zip(sketch.sample(), sketch.weights, strict=True) if not is_tombstone(value))
        items = [item | {"weight": plain(weight, scale)} for item, weight in zip(items, weights, strict=False)]
    return {"items": items, "values": sketch.count, "exact": slice_.is_certain and len(items) == sketch.count}


def _of_last_events(question: Question, slice_: Slice) -> Result:
    samples: list[PrioritySample] = [part.sketch(question.config) for part in slice_.by_partition()]
    items, parameters = _listing(question, PrioritySample.pooled(samples)), question.config.empty.like.parameters
    # A sample that has not filled its places has dropped nothing from its window.
    everything = len(items) == sum(len(sample.sample()) for sample in samples) < parameters["k"]
    return {"items": items, "w": parameters["w"], "exact": slice_.is_certain and everything}


def _admits(sketch: Sketch, values: Keys | Floats) -> Mask:
    if not isinstance(values, Keys):
        return np.ones(len(values), bool)
    admitted: Mask = (values.labels.sizes <= sketch.parameters["max_value_bytes"])[values.codes]
    return admitted


_sample = partial(Kind, takes="any", admits=_admits)
_OF_RANGE = (Ask("sample", _of_range, SampleMembers),)

KINDS = [
    _sample(ReservoirSample, asks=_OF_RANGE, columns=("ids",), weight="none"),
    _sample(WeightedSample, asks=_OF_RANGE, columns=("ids",), weight="required"),
    _sample(
        PrioritySample,
        asks=(Ask("sample", _of_last_events, SampleMembers),),
        columns=("ids", "positions"),
        weight="none",
    ),
]
