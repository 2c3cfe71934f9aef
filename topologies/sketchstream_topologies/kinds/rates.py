"""The ask `load` of an event stream: events a second, over the part of the range in which it was observed.

Time before the stream's first event, and time that has not been counted yet, would make a steady stream read low.
"""

from statistics import fmean

from sketchcore import Estimate
from sketchstream_topologies.query.ask import Ask, Result, plain, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import PartitionIndex, PartitionStatus
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import SECOND


def _rate(question: Question, slice_: Slice) -> Result:
    window, events = slice_.window, slice_.events
    length = window.shared("observed", lambda: _observed_length(question, window))
    seconds = max(length, SECOND) / SECOND
    rate = Estimate(events.value / seconds, events.lower / seconds, events.upper / seconds, events.exact)
    return result_of(rate) | {"unit": "events/s"} | observed_part(window, length)


def observed_part(window: Window, length: int) -> Result:
    """The member `seconds`, where a rate is over less than the whole range."""
    return {"seconds": plain(length, SECOND)} if length < window.end - window.start else {}


def _observed_length(question: Question, window: Window) -> int:
    snapshot, request = window.snapshot, question.request
    start = max(window.start, snapshot.first_event - snapshot.first_event % SECOND)
    all_time = request.start is None and request.window in (None, "all")
    if snapshot.statuses is None or all_time or request.until == "latest":
        end = _end_of_data(window, start)
    else:
        # Partitions are counted up to different moments, and share the traffic.
        pairs = zip(snapshot.statuses, snapshot.of_topic, strict=True)
        lengths = [max(0, _counted_until(window, *pair) - start) for pair in pairs]
        end = start + round(fmean(lengths or [0]))
    return max(end - start, 0 if window.is_empty else SECOND)


def _counted_until(window: Window, status: PartitionStatus, partition: PartitionIndex) -> int:
    caught_up = status.caught_up_at or BEGINNING
    spans = partition.spans(window.rollup, window.start, window.end) if caught_up < window.end else []
    return min(window.end, max([caught_up, *(span.last + 1 for span in spans)]))


def _end_of_data(window: Window, start: int) -> int:
    """The time at which the range's events end.

    The last event stands for as long as the mean pause before it, or for its second: 60 a second apart take 60 s.
    """
    snapshot, last = window.snapshot, window.last
    if snapshot.newest_event >= window.end:
        return window.end
    spans = (span for each in snapshot.partitions for span in each.spans(window.rollup, window.start, window.end))
    if (events := sum(span.events or 0 for span in spans)) < 2:
        return window.end if events else start
    return min(window.end, max(last + (last - start) // (events - 1), last - last % SECOND + SECOND))


RATE = Ask("load", _rate)
