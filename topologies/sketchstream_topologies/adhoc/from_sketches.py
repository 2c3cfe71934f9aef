"""Answers a simple grouped SELECT from the sketches, where their range and their definition are just what it asks."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from sketchcore import DDSketch, MisraGries
from sketchcore import Summary as NumberSummary
from sketchstream_topologies.adhoc.tables import Range
from sketchstream_topologies.definition.topology import Rollup, SketchConfig
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.kinds.distinct import DISTINCT
from sketchstream_topologies.kinds.kind import asks_of
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.ranges import Period
from sketchstream_topologies.query.ranges import points as points_of
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import GroupSelection, Merged, Window
from sketchstream_topologies.reading.merging import summarize
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.sql.messages import POINT, TIME, Aggregate, Given, SketchPlan
from sketchstream_topologies.state.parts import OTHER
from sketchstream_topologies.state.sketch_inputs import NO_GROUP, spelled, unspelled
from sketchstream_topologies.times.grid import Grid
from sketchstream_topologies.times.instants import zone_named
from sketchstream_topologies.times.lengths import SECOND

_POINTS_AT_ONCE = 32
_NULL = (math.nan,) * 3
_Edges: TypeAlias = tuple[float, float, float]

_OF_SUMMARY = {"count", "sum", "avg", "min", "max", "var_samp", "var_pop", "stddev_samp", "stddev_pop"}


class _NoMatchError(Exception):
    """The sketches would answer a slightly different question."""


def from_sketches(
    session: ReadSession, plan: SketchPlan, points: Sequence[Range] | None, confidence: float
) -> tuple[Given, list[str]] | None:
    """The answer and the names of the sketches that gave it, or None if no sketches fit."""
    for rollup in session.snapshot.topology.rollups:
        with suppress(_NoMatchError):
            reading = _Reading(session, plan, rollup, confidence)
            return reading.given(points), [config.name for config in reading.sketches if config]
    return None


def _require(holds: object) -> None:
    if not holds:
        raise _NoMatchError


class _Reading:
    """One plan on the sketches of one rollup."""

    def __init__(self, session: ReadSession, plan: SketchPlan, rollup: Rollup, confidence: float) -> None:
        self._session, self._plan, self._rollup, self._confidence = session, plan, rollup, confidence
        self._topology, group = session.snapshot.topology, rollup.group
        self._ranked = plan.keys[-1] if plan.top and plan.keys[-1] != group else None
        self._is_by_group = group in plan.keys
        _require(not rollup.is_sample and {*plan.keys, *plan.where} - {self._ranked} == {group} - {None})
        _require(self._ranked not in plan.where and all(plan.where.values()))
        _require(all(name in plan.keys or self._is_required(name) for name in plan.present))
        self._warnings = Warnings()
        self._planner = Planner(session.snapshot, self._warnings, session.pace)
        self.sketches = list(map(self._sketch_for, plan.aggregates))

    def _is_required(self, name: str) -> bool:
        return name in self._topology.fields and self._topology.fields[name].required

    def _sketch_for(self, aggregate: Aggregate) -> SketchConfig | None:
        function, name, _ = aggregate
        is_count = function == "count" and (name is None or self._is_required(name))
        if is_count and not self._ranked:
            return None
        for config in self._rollup.sketches.values():
            like, is_plain = config.empty.like, config.of == (name,) and not config.weight and not self._ranked
            if self._ranked:
                # The sketch does not know the sum of the events that lack its key.
                is_sum = function == "sum" and (self._ranked in self._plan.present or self._is_required(self._ranked))
                summed = dict(self._topology.row_rules.positive_parts).get(config.weight or "", config.weight)
                is_measure = summed == name if is_sum else is_count and not config.weight
                fits = isinstance(like, MisraGries) and config.of == (self._ranked,) and is_measure
            elif function == "distinct":
                fits = is_plain and DISTINCT in asks_of(config)
            elif function in ("quantile_cont", "quantile_disc"):
                fits = is_plain and isinstance(like, DDSketch)
            else:
                fits = is_plain and isinstance(like, NumberSummary) and function in _OF_SUMMARY
            if fits and self._topology.model == "cash-register" and self._planner.history.has(self._rollup, config):
                return config
        raise _NoMatchError

    def given(self, points: Sequence[Range] | None) -> Given:
        plan, stream = self._plan, self._topology.stream
        ranges = self._ranges(points)
        windows = list(map(self._window, ranges))
        _require("started_later" not in self._warnings.by_code)
        keys: dict[str, list[Any]] = {name: [] for name in plan.keys}
        periods, found, has_all = [], [], True
        for first in range(0, len(windows), _POINTS_AT_ONCE):
            some = windows[first : first + _POINTS_AT_ONCE]
            results = summarize(self._session, [window.scan for window in some])
            merged = Merged(
                {(stream, scan): result for scan, result in results.items()},
                {stream: self._session.snapshot},
                {},
                self._warnings,
            )
            for number, window in enumerate(some, first):
                for label, slice_ in self._slices(window, merged):
                    _require(
                        slice_.is_certain and not any(slice_.left_out(config) for config in self.sketches if config)
                    )
                    rows, is_exact = self._rows(slice_)
                    has_all &= is_exact
                    for key, edges in rows:
                        for name in keys:
                            keys[name].append(key if name == self._ranked else label)
                        periods.append(number if plan.period == POINT else ranges[number][0])
                        found.append(edges)
        if plan.period:
            keys[POINT if plan.period == POINT else TIME] = periods
        aggregates = np.array(found, np.float64).reshape(len(found), len(plan.aggregates), 3).transpose(1, 2, 0)
        return Given(keys, list(aggregates), has_all)

    def _ranges(self, points: Sequence[Range] | None) -> Sequence[Range]:
        plan, snapshot = self._plan, self._session.snapshot
        if points is not None:
            _require(plan.period == POINT or (len(points) == 1 and not plan.period))
            return [(max(start, plan.start), min(end, plan.end)) for start, end in points]
        if not plan.period:
            return [(plan.start, plan.end)]
        grid = Grid(SECOND, zone_named(plan.zone))
        start, end = max(plan.start, snapshot.first_event), min(plan.end, snapshot.newest_event + 1)
        try:
            return points_of(start, end, Period.parse(plan.period, grid), None, grid) if start < end else []
        except RequestError:
            raise _NoMatchError from None

    def _window(self, range_: Range) -> WindowPlan:
        """Whole panes, which may reach beyond the range only where they have no events."""
        snapshot, (start, end), plan = self._session.snapshot, range_, self._plan
        _require(start < end and self._planner.history.has(self._rollup, None))
        groups = frozenset(map(spelled, plan.where[self._rollup.group])) if self._rollup.group in plan.where else None
        window = self._planner.window(self._rollup, start, end, groups, pooled=not self._is_by_group)
        for low, high in ((window.start, start), (end, window.end)):
            _require(low == high or not snapshot.has_events(self._rollup, low, high))
        return self._planner.with_sketches(window, *filter(None, self.sketches))

    def _slices(self, plan: WindowPlan, merged: Merged) -> Iterator[tuple[str | None, Slice]]:
        """Each group that has events, by its value."""
        window = Window(plan, merged, GroupSelection.one(plan.scan.groups))
        _require(not window.doubtful)
        if not self._is_by_group:
            _require(Slice(window, 0).is_certain)
            if window.events[0] or not (self._plan.keys or self._plan.period):
                yield None, Slice(window, 0)
            return
        labels = [label for label, events in window.group_sizes().items() if events]
        _require(OTHER not in labels and not window.sure.overflows)
        window = Window(plan, merged, GroupSelection(tuple(frozenset([label]) for label in labels)))
        for slot, label in enumerate(labels):
            if label != NO_GROUP or self._rollup.group not in self._plan.present:
                yield unspelled(label), Slice(window, slot)

    def _rows(self, slice_: Slice) -> tuple[list[tuple[Any, list[_Edges]]], bool]:
        """A group's aggregates, or for `top` each leading key's, and whether those are surely the leading ones."""
        events = slice_.events.value
        if not self._ranked:
            pairs = zip(self._plan.aggregates, self.sketches, strict=True)
            return [
                (None, [self._value(each, config, slice_) if config else (events,) * 3 for each, config in pairs])
            ], True
        [config], k = self.sketches, self._plan.top or 1
        assert config
        sketch, scale = slice_.sketch(config), self._topology.scale(config.weight)
        items = sketch.top(k)
        # Keys that tie with the last are there too, for the query's own order to choose among.
        items = [item for item in sketch.top(1 << 30) if item.value >= items[-1].value] if len(items) == k else items
        # Keys whose weights add up to nothing are groups too, and the sketch has not seen them.
        _require(not config.weight or len(items) >= k)
        rows: list[tuple[Any, list[_Edges]]] = [
            (item.key, [(item.value / scale, item.lower / scale, item.upper / scale)]) for item in items
        ]
        if not config.weight and self._ranked not in self._plan.present and (without := events - sketch.total):
            rows.append((None, [(without,) * 3]))
        return rows, sketch.top_is_exact(k)

    def _value(self, aggregate: Aggregate, config: SketchConfig, slice_: Slice) -> _Edges:
        sketch, scale, (function, _, q) = slice_.sketch(config), self._topology.scale(aggregate.field), aggregate
        if function == "distinct":
            found = sketch.estimate(self._confidence)
            return found.value, found.lower, found.upper
        if function == "count":
            return (sketch.count,) * 3
        if not (count := sketch.total if function.startswith("quantile") else sketch.count):
            return _NULL
        if function.startswith("quantile"):
            place = (count - 1) * Fraction(str(q))
            ranks = (
                [math.floor(place) + 1, math.ceil(place) + 1]
                if function.endswith("cont")
                else [max(1, math.ceil(Fraction(str(q)) * count))] * 2
            )
            low, high = (sketch.quantile(Fraction(rank, count)) for rank in ranks)
            pairs = (low.value, high.value), (low.lower, high.lower), (low.upper, high.upper)
            value, lower, upper = ((below + float(place % 1) * (above - below)) / scale for below, above in pairs)
            return value, lower, upper
        if function.startswith(("var", "stddev")):
            of_sample = function.endswith("samp")
            variance = math.nan if of_sample and count < 2 else sketch.variance * count / (count - of_sample) / scale**2
            return (variance if function.startswith("var") else math.sqrt(variance),) * 3
        return (getattr(sketch, "mean" if function == "avg" else function) / scale,) * 3
