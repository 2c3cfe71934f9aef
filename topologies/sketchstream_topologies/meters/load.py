"""`load` of meters: mean power, energy each way, the peak, and how many meters reported."""

from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from sketchcore import Estimate, MisraGries
from sketchcore.arrays import NO_INTS, Ints
from sketchcore.hashing import hash_key
from sketchcore.keys import Keys
from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.rates import observed_part
from sketchstream_topologies.definition.topology import Kept
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.kinds.frequency import frequency_in
from sketchstream_topologies.kinds.kind import Ask, KeyValue, Members, Result, plain, plus_at_most, result_of
from sketchstream_topologies.meters import profile
from sketchstream_topologies.meters.profile import Intervals, LoadProfile
from sketchstream_topologies.meters.readings import KWH, PER_KWH
from sketchstream_topologies.meters.roster import NO_SHARD
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.parts import StoredPane
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import DAY, HOUR

if TYPE_CHECKING:
    from sketchstream_topologies.asks.question import Question


_UNKNOWN_STEPS = (
    "The energy between some register readings is unknown, and is not in the answer: they lie more than meters.keep "
    "apart, or the register jumped or fell. For meters that are read rarely, raise `interval` and meters.keep."
)


class LoadMembers(Members, kw_only=True):
    key: KeyValue | None = None


def total_intervals(cut: Cut) -> Intervals:
    """The energy of all of the cut's meters in each interval."""
    kept = cut.window.ladder.sketches[profile.NAME]
    intervals: Intervals = cut.sketch(kept).intervals
    if not intervals.all_known:
        intervals = cut.over(cut.window.start, cut.window.end, all_time=False).sketch(kept).intervals
    return intervals


def in_slot(cut: Cut, rows: Rows) -> Rows:
    """Those of the rows that are in the cut's groups, in order of time."""
    feed, group = Feed(cut.reader.topology, 0, rows), cut.window.ladder.group
    if group is None:
        return feed.rows
    codes, labels = feed.groups(group)
    return feed.rows[cut.window.slots.of(labels)[codes] == cut.slot]


def _readings_of(cut: Cut, meter: str, start: int, end: int) -> list[Rows]:
    assert cut.reader.topology.meters
    found = []
    for view in (view.meters for view in cut.reader.views):
        for rows in chain(view.readings(start, end, view.shards.get(meter, NO_SHARD)), view.loose_readings(start, end)):
            keys: Keys = rows.keys(cut.reader.topology.meters.id)
            found.append(rows[(keys.hashes == hash_key(meter))[keys.codes]])
    return found


def meter_intervals(cut: Cut, meter: str) -> Intervals:
    """One meter's energy in each interval, as far as its readings are not yet in sketches."""
    found = [np.empty((0, 2))]
    for rows in _readings_of(cut, meter, cut.window.start, cut.window.end):
        rows = in_slot(cut, rows[~np.isnan(rows.numbers(KWH))])
        found.append(np.column_stack([rows.times, rows.numbers(KWH)]))
    empty = cut.window.ladder.sketches[profile.NAME].empty
    sketch: LoadProfile = empty.combined([(empty.batch(None, np.concatenate(found)), None)], bounded=False)[0]
    return sketch.intervals


def _load(question: "Question", cut: Cut) -> Result:
    assert question.topology.meters
    key = question.members.key
    meter = None if key is None else question.label(key, question.topology.meters.id)
    intervals, imported, exported, meters = _of_all(question, cut) if meter is None else _of_one(question, cut, meter)

    window = cut.window
    start, end = _metered_time(cut, intervals, meter)
    per_kw = PER_KWH * (end - start) / HOUR
    net = imported.value - exported.value
    lower, upper = imported.lower - exported.upper, imported.upper - exported.lower
    result = result_of(Estimate(net / per_kw, lower / per_kw, upper / per_kw, imported.exact and exported.exact))
    result |= {"unit": "kW", "kwh": plain(net, PER_KWH)}
    result |= {"import_kwh": plain(imported.value, PER_KWH), "export_kwh": plain(exported.value, PER_KWH)}
    result |= _peak(cut, intervals) | observed_part(window, end - start)
    if meters is None or intervals is None:
        return result | {"meters": meters and meters.value, "missing_readings": None}
    known = int(intervals.readings.sum())
    if key is not None:
        result["events"] = known
    # A register's newest reading has no energy yet. Any more than that were steps that could not be believed.
    elif window.events[cut.slot] > known + meters.upper:
        cut.reader.warn("unknown_steps", _UNKNOWN_STEPS)
        result["exact"] = False
    if not meters.exact:
        result |= {"meters_lower": meters.lower, "meters_upper": meters.upper}
    # A reading that is overdue is missing. One from before the first, or of a time to come, is not.
    due = max(end, min(window.end, window.ladder.grid.floor(cut.reader.now))) if known else min(end, cut.reader.now)
    expected = len(window.ladder.grid.starts(start, due)) * (meters.value if key is None else 1)
    return result | {"meters": meters.value, "missing_readings": max(0, expected - known)}


def _metered_time(cut: Cut, intervals: Intervals | None, meter: str | None) -> tuple[int, int]:
    """The range, less any time before the readings began and after they end, in which the load is unknown.

    Groups share the time of the whole stream, so that their loads add up.
    """
    window, reader, grid = cut.window, cut.reader, cut.window.ladder.grid
    if not window.parts or (intervals is not None and not len(intervals.times)):
        return window.start, max(window.end, window.start + 1)
    start, end = max(window.start, reader.first_event), window.end
    if min(reader.newest_event, grid.floor(reader.now)) < end:
        newest = max(part.last for part in window.parts)
        # The newest reading of a register has no energy yet.
        end = newest if intervals and intervals.times[-1] == grid.floor(newest - 1) else grid.end(newest)
    if meter is not None and len(times := _times_with_energy(cut, meter)):
        # A meter that has readings on the oldest day that is kept may have had earlier ones.
        if intervals and times.min() >= max(view.meters.kept_from for view in reader.views) + DAY:
            start = max(start, int(times.min()))
        end = min(window.end, grid.end(int(times.max())))
    return start, end


def _times_with_energy(cut: Cut, meter: str) -> Ints:
    if meter not in cut.reader.remembered:
        found = (rows.times[~np.isnan(rows.numbers(KWH))] for rows in _readings_of(cut, meter, BEGINNING, END))
        cut.reader.remembered[meter] = np.concatenate([NO_INTS, *found])
    times: Ints = cut.reader.remembered[meter]
    return times


_Load = tuple[Intervals | None, Estimate, Estimate, Estimate | None]


def _of_all(question: "Question", cut: Cut) -> _Load:
    intervals = total_intervals(cut)
    doubtful = cut.doubtful(cut.window.ladder.sketches[profile.NAME])
    doubts = doubtful.intervals if doubtful else Intervals(NO_INTS, NO_INTS, NO_INTS, NO_INTS)
    imported = plus_at_most(Estimate.exactly(int(intervals.imported.sum())), int(doubts.imported.sum()))
    exported = plus_at_most(Estimate.exactly(int(intervals.exported.sum())), int(doubts.exported.sum()))
    counter = _sketch_of_meters(cut, "distinct", None)
    return intervals, imported, exported, cut.sketch(counter).estimate(question.confidence) if counter else None


def _of_one(question: "Question", cut: Cut, meter: str) -> _Load:
    intervals = meter_intervals(cut, meter)
    if not len(intervals.times) and all(meter not in view.meters.shards for view in cut.reader.views):
        cut.reader.warn("unknown_meter", f"No readings of a meter {quoted(meter)} are kept. Check its id.")
    stored = Cut(cut.window.restricted(lambda part: isinstance(part, StoredPane)), cut.slot)
    load = stored.window.ladder.sketches[profile.NAME]
    totals = [sketch.intervals for sketch in (stored.sketch(load), stored.doubtful(load)) if sketch]
    flows = []
    for name, weights in (("imported", (KWH, "import_kwh")), ("exported", ("export_kwh",))):
        # Readings in sketches are known by meter only as far as a sketch of top meters knows them.
        most = sum(int(getattr(total, name).sum()) for total in totals)
        sketched = plus_at_most(Estimate.exactly(0), most)
        if most and (top := _sketch_of_meters(cut, "top", weights)) and isinstance(top.empty.like, MisraGries):
            sketched = frequency_in(stored, top, meter, question.confidence)
        kept = int(getattr(intervals, name).sum())
        flows.append(Estimate(kept + sketched.value, kept + sketched.lower, kept + sketched.upper, sketched.exact))
    all_kept = flows[0].upper == intervals.imported.sum() and flows[1].upper == intervals.exported.sum()
    reported = bool(len(intervals.times) or flows[0].value or flows[1].value)
    return intervals if all_kept else None, flows[0], flows[1], Estimate.exactly(int(reported))


def _sketch_of_meters(cut: Cut, ask: str, weights: tuple[str, ...] | None) -> Kept | None:
    assert cut.reader.topology.meters
    for kept in cut.window.ladder.sketches.values():
        answers = any(candidate.name == ask for candidate in kept.kind.asks)
        if answers and kept.of == (cut.reader.topology.meters.id,) and kept.weight in (weights or (None,)):
            return kept
    return None


def _peak(cut: Cut, intervals: Intervals | None) -> dict[str, Any]:
    if intervals is None or not intervals.all_known:
        cut.reader.warn("no_peak", "The peak is unknown, as these intervals are no longer kept one by one.")
    elif len(intervals.times):
        place = int(np.argmax(intervals.net))
        start = int(intervals.times[place])
        hours = (cut.window.ladder.grid.end(start) - start) / HOUR
        return {"peak_kw": plain(int(intervals.net[place]) / hours, PER_KWH), "peak_at": format_instant(start)}
    return {"peak_kw": None, "peak_at": None}


METER_LOAD = Ask("load", _load, LoadMembers)
