"""The histogram kinds, which answer `range` and `histogram`: the weight of a number field's values by bucket."""

import math
from typing import Any

from sketchcore import (
    Box,
    Bucket,
    EquiDepthHistogram,
    EquiWidthHistogram,
    Estimate,
    MultiDimensionalHistogram,
    VOptimalHistogram,
)
from sketchstream_topologies.definition.sketch_types import WITH_DELETIONS, Decimals, Parameters
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.kinds.bounds import added_up, at_most
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.kinds.selectivity import Spans, range_ask
from sketchstream_topologies.kinds.units import in_stored_units
from sketchstream_topologies.query.ask import MAX_K, Ask, Result, plain, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.validation import ValidationError


def _count(sketch: Any, spans: Spans, confidence: float) -> Estimate:
    ends = [spans] if isinstance(sketch, MultiDimensionalHistogram) else spans[0]
    estimate: Estimate = sketch.range_count(*ends, include_high=False)
    return estimate


def _row(question: Question, slice_: Slice, bucket: Bucket | Box, brackets: str) -> Result:
    config = question.config
    edges = list(zip(bucket.low, bucket.high, strict=True)) if isinstance(bucket, Box) else [(bucket.low, bucket.high)]
    count = bucket.count
    if not slice_.is_certain:
        spans = [(_after(low, brackets[0] == "("), _after(high, brackets[1] == "]")) for low, high in edges]
        count = added_up(slice_, config, lambda sketch: _count(sketch, spans, question.confidence))
    shown = [
        [plain(edge, question.topology.scale(name)) if math.isfinite(edge) else None for edge in pair]
        for name, pair in zip(config.of, edges, strict=True)
    ]
    lows, highs = map(list, zip(*shown, strict=True)) if isinstance(bucket, Box) else shown[0]
    key = " × ".join(_interval(low, high, brackets) for low, high in shown)
    return {"key": key, "low": lows, "high": highs} | result_of(count, question.weight_scale)


def _after(edge: float, just_after: bool) -> float:
    return math.nextafter(edge, math.inf) if just_after else edge


def _interval(low: float | None, high: float | None, brackets: str) -> str:
    if low is None or high is None:
        return f"< {high}" if low is None else f">= {low}"
    return f"{brackets[0]}{low}, {high}{brackets[1]}"


def _histogram(question: Question, slice_: Slice) -> Result:
    # The buckets are those of the doubtful values too, so that each of them has one whose bounds allow for it.
    sketch = at_most(slice_, question.config)
    buckets = sketch.buckets()
    if len(buckets) > MAX_K:
        raise RequestError("too_large", f"a histogram lists at most {MAX_K:,} buckets; ask for a `range` instead")
    first, later = ("[]", "(]") if isinstance(sketch, EquiDepthHistogram) else ("[)", "[)")
    rows = [_row(question, slice_, bucket, later if place else first) for place, bucket in enumerate(buckets)]
    exact = [row.pop("exact") for row in rows]
    total = plain(slice_.sketch(question.config).total, question.weight_scale)
    return {"items": rows, "total": total, "exact": all(exact) and slice_.is_certain}


def _stored_limits(parameters: Parameters, decimals: Decimals) -> Parameters:
    return parameters | {name: in_stored_units(parameters[name], decimals[0]) for name in ("low", "high")}


def _stored_axes(parameters: Parameters, decimals: Decimals) -> Parameters:
    axes = parameters["axes"]
    if not isinstance(axes, list) or [len(axis) if isinstance(axis, list) else 0 for axis in axes] != [3] * len(
        decimals
    ):
        raise ValidationError("axes", f"give [low, high, buckets] for each of the {len(decimals)} fields in `of`")
    return parameters | {
        "axes": [
            [in_stored_units(low, places), in_stored_units(high, places), buckets]
            for (low, high, buckets), places in zip(axes, decimals, strict=True)
        ]
    }


_ASKS = (Ask("histogram", _histogram), range_ask(_count))

KINDS = [
    Kind(EquiWidthHistogram, takes="number", asks=_ASKS, models=WITH_DELETIONS, stored=_stored_limits),
    Kind(EquiDepthHistogram, takes="number", asks=_ASKS),
    Kind(VOptimalHistogram, takes="number", asks=_ASKS, models=WITH_DELETIONS, stored=_stored_limits),
    Kind(
        MultiDimensionalHistogram,
        takes="number",
        asks=_ASKS,
        models=WITH_DELETIONS,
        field_counts=range(2, 16),
        stored=_stored_axes,
    ),
]
