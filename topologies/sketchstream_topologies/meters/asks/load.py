"""The ask `load` of a meter stream: mean power, energy each way, the peak, and how many meters reported."""

from dataclasses import replace
from typing import Any

import numpy as np

from sketchcore import Estimate, MisraGries
from sketchcore.arrays import NO_INTS, Ints
from sketchstream_topologies.definition.topology import SketchConfig
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.kinds.frequency import frequency_in
from sketchstream_topologies.kinds.kind import asks_of
from sketchstream_topologies.kinds.rates import observed_part
from sketchstream_topologies.meters import profile
from sketchstream_topologies.meters.fleet import asked_meter, fleet_of, readings_of
from sketchstream_topologies.meters.profile import Intervals, LoadProfile
from sketchstream_topologies.meters.readings import KWH, PER_KWH
from sketchstream_topologies.query.ask import Ask, KeyValue, Members, Result, plain, plus_at_most, result_of
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import DAY, HOUR

# Each direction of energy, with the weights that a sketch of it may have.
_FLOWS = {"imported": (KWH, "import_kwh"), "exported": ("export_kwh",)}
_IN_PANES = "in panes"
_UNKNOWN_STEPS = (
    "The energy between some register readings is unknown, and is not in the answer: they lie more than meters.keep "
    "apart, or the register jumped or fell. For meters that are read rarely, raise `interval` and meters.keep."
)


class LoadMembers(Members, kw_only=True):
    key: KeyValue | None = None


def plan_profile(planner: Planner, window: WindowPlan, start: int, end: int) -> WindowPlan:
    """A window for `total_intervals`, with the same groups. The pane for all time does not know single intervals."""
    return planner.with_sketches(planner.like(window, start, end, all_time=False), window.rollup.sketches[profile.NAME])


def total_intervals(slice_: Slice) -> Intervals:
    """The energy of all of the slice's meters in each interval."""
    intervals: Intervals = slice_.sketch(slice_.window.rollup.sketches[profile.NAME]).intervals
    return intervals


def _plan(question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    load = window.rollup.sketches[profile.NAME]
    if question.members.key is None:
        counter = _sketch_of_meters(question, "distinct", None)
        window = replace(window, scan=window.scan._replace(all_time=False))
        return planner.with_sketches(window, load, *filter(None, [counter]))
    tops = (_sketch_of_meters(question, "top", weights) for weights in _FLOWS.values())
    in_panes = replace(window, scan=window.scan._replace(panes_only=True))
    return window.with_related({_IN_PANES: planner.with_sketches(in_panes, load, *filter(None, tops))})


def in_slot(slice_: Slice, rows: Rows) -> Rows:
    """Those of the rows that are in the slice's groups, in order of time."""
    inputs, group = SketchInputs(slice_.topology, 0, rows), slice_.window.rollup.group
    if group is None:
        return inputs.rows
    codes, labels = inputs.groups(group)
    return inputs.rows[slice_.window.selection.of(labels)[codes] == slice_.slot]


def meter_intervals(slice_: Slice, meter: str) -> Intervals:
    """One meter's energy in each interval, as far as its readings are not yet in sketches."""
    found = [np.empty((0, 2))]
    for rows in fleet_of(slice_.window).of_meter(meter):
        inside = (rows.times >= slice_.window.start) & (rows.times < slice_.window.end) & ~np.isnan(rows.numbers(KWH))
        if inside.any():
            rows = in_slot(slice_, rows[inside])
            found.append(np.column_stack([rows.times, rows.numbers(KWH)]))
    empty = slice_.window.rollup.sketches[profile.NAME].empty
    sketch: LoadProfile = empty.combined([(empty.batch(None, np.concatenate(found)), None)], bounded=False)[0]
    return sketch.intervals


def _load(question: Question, slice_: Slice) -> Result:
    key, meter = question.members.key, asked_meter(question)
    intervals, imported, exported, meters = (
        _of_all(question, slice_) if meter is None else _of_one(question, slice_, meter)
    )

    window = slice_.window
    start, end = _metered_time(slice_, intervals, meter)
    per_kw = PER_KWH * (end - start) / HOUR
    net = imported.value - exported.value
    lower, upper = imported.lower - exported.upper, imported.upper - exported.lower
    result = result_of(Estimate(net / per_kw, lower / per_kw, upper / per_kw, imported.exact and exported.exact))
    result |= {"unit": "kW", "kwh": plain(net, PER_KWH)}
    result |= {"import_kwh": plain(imported.value, PER_KWH), "export_kwh": plain(exported.value, PER_KWH)}
    result |= _peak(slice_, intervals) | observed_part(window, end - start)
    if meters is None or intervals is None:
        return result | {"meters": meters and meters.value, "missing_readings": None}
    known = int(intervals.readings.sum())
    if key is not None:
        result["events"] = known
    # A register's newest reading has no energy yet. Any more than that were steps that could not be believed.
    elif window.events[slice_.slot] > known + meters.upper:
        slice_.warn("unknown_steps", _UNKNOWN_STEPS)
        result["exact"] = False
    if not meters.exact:
        result |= {"meters_lower": meters.lower, "meters_upper": meters.upper}
    # A reading that is overdue is missing. One from before the first, or of a time to come, is not.
    due = (
        max(end, min(window.end, window.rollup.grid.floor(window.snapshot.now)))
        if known
        else min(end, window.snapshot.now)
    )
    expected = len(window.rollup.grid.starts(start, due)) * (meters.value if key is None else 1)
    return result | {"meters": meters.value, "missing_readings": max(0, expected - known)}


def _metered_time(slice_: Slice, intervals: Intervals | None, meter: str | None) -> tuple[int, int]:
    """The range, less any time before the readings began and after they end, in which the load is unknown.

    Groups share the time of the whole stream, so that their loads add up.
    """
    window, snapshot, grid = slice_.window, slice_.window.snapshot, slice_.window.rollup.grid
    if window.is_empty or (intervals is not None and not len(intervals.times)):
        return window.start, max(window.end, window.start + 1)
    start, end = max(window.start, snapshot.first_event), window.end
    if min(snapshot.newest_event, grid.floor(snapshot.now)) < end:
        newest = window.sure.last
        # The newest reading of a register has no energy yet.
        end = newest if intervals and intervals.times[-1] == grid.floor(newest - 1) else grid.end(newest)
    if meter is not None and len(times := _times_with_energy(slice_, meter)):
        # A meter that has readings on the oldest day that is kept may have had earlier ones.
        if intervals and times.min() >= max(readings_of(each).kept_from for each in snapshot.partitions) + DAY:
            start = max(start, int(times.min()))
        end = min(window.end, grid.end(int(times.max())))
    return start, end


def _times_with_energy(slice_: Slice, meter: str) -> Ints:
    found = (rows.times[~np.isnan(rows.numbers(KWH))] for rows in fleet_of(slice_.window).of_meter(meter))
    return np.concatenate([NO_INTS, *found])


_Load = tuple[Intervals | None, Estimate, Estimate, Estimate | None]


def _of_all(question: Question, slice_: Slice) -> _Load:
    intervals = total_intervals(slice_)
    doubtful = slice_.doubtful(slice_.window.rollup.sketches[profile.NAME])
    unsure = doubtful.intervals if doubtful else Intervals(NO_INTS, NO_INTS, NO_INTS, NO_INTS)
    imported = plus_at_most(Estimate.exactly(int(intervals.imported.sum())), int(unsure.imported.sum()))
    exported = plus_at_most(Estimate.exactly(int(intervals.exported.sum())), int(unsure.exported.sum()))
    counter = _sketch_of_meters(question, "distinct", None)
    return intervals, imported, exported, slice_.sketch(counter).estimate(question.confidence) if counter else None


def _of_one(question: Question, slice_: Slice, meter: str) -> _Load:
    intervals = meter_intervals(slice_, meter)
    if not len(intervals.times) and all(
        meter not in readings_of(each).shards for each in slice_.window.snapshot.partitions
    ):
        slice_.warn("unknown_meter", f"No readings of a meter {quoted(meter)} are kept. Check its id.")
    stored = slice_.related(_IN_PANES)
    load = stored.window.rollup.sketches[profile.NAME]
    totals = [sketch.intervals for sketch in (stored.sketch(load), stored.doubtful(load)) if sketch]
    flows = []
    for name, weights in _FLOWS.items():
        # Readings in sketches are known by meter only as far as a sketch of top meters knows them.
        most = sum(int(getattr(total, name).sum()) for total in totals)
        sketched = plus_at_most(Estimate.exactly(0), most)
        if most and (top := _sketch_of_meters(question, "top", weights)) and isinstance(top.empty.like, MisraGries):
            sketched = frequency_in(stored, top, meter, question.confidence)
        in_pages = int(getattr(intervals, name).sum())
        flows.append(
            Estimate(in_pages + sketched.value, in_pages + sketched.lower, in_pages + sketched.upper, sketched.exact)
        )
    all_kept = flows[0].upper == intervals.imported.sum() and flows[1].upper == intervals.exported.sum()
    reported = bool(len(intervals.times) or flows[0].value or flows[1].value)
    return intervals if all_kept else None, flows[0], flows[1], Estimate.exactly(int(reported))


def _sketch_of_meters(question: Question, ask: str, weights: tuple[str, ...] | None) -> SketchConfig | None:
    assert question.topology.meters
    for config in question.rollup.sketches.values():
        answers = any(candidate.name == ask for candidate in asks_of(config))
        if answers and config.of == (question.topology.meters.id,) and config.weight in (weights or (None,)):
            return config
    return None


def _peak(slice_: Slice, intervals: Intervals | None) -> dict[str, Any]:
    if intervals is None or not intervals.all_known:
        slice_.warn("no_peak", "The peak is unknown, as these intervals are no longer kept one by one.")
    elif len(intervals.times):
        place = int(np.argmax(intervals.net))
        start = int(intervals.times[place])
        hours = (slice_.window.rollup.grid.end(start) - start) / HOUR
        return {"peak_kw": plain(int(intervals.net[place]) / hours, PER_KWH), "peak_at": format_instant(start)}
    return {"peak_kw": None, "peak_at": None}


METER_LOAD = Ask("load", _load, LoadMembers, plan=_plan)
