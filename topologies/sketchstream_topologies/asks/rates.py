"""`load` of an event stream: events a second, over the part of the range in which the stream was observed.

Time before the stream's first event, and time that has not been counted yet, would make a steady stream read low.
"""

from statistics import fmean
from typing import TYPE_CHECKING

from sketchcore import Estimate
from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.window import Window
from sketchstream_topologies.kinds.kind import Ask, Result, plain, result_of
from sketchstream_topologies.times.lengths import SECOND

if TYPE_CHECKING:
    from sketchstream_topologies.asks.question import Question


def _rate(question: "Question", cut: Cut) -> Result:
    window, events = cut.window, cut.events
    length = window.shared("observed", lambda: _observed_length(question, window))
    seconds = max(length, SECOND) / SECOND
    rate = Estimate(events.value / seconds, events.lower / seconds, events.upper / seconds, events.exact)
    return result_of(rate) | {"unit": "events/s"} | observed_part(window, length)


def observed_part(window: Window, length: int) -> Result:
    """The member `seconds`, where a rate is over less than the whole range."""
    return {"seconds": plain(length, SECOND)} if length < window.end - window.start else {}


def _observed_length(question: "Question", window: Window) -> int:
    reader, request = window.reader, question.request
    start = max(window.start, reader.first_event - reader.first_event % SECOND)
    all_time = request.start is None and request.window in (None, "all")
    if reader.caught_up_at is None or all_time or request.until == "latest":
        end = _end_of_data(window, start)
    else:
        # Partitions are counted up to different moments, and share the traffic.
        lasts = (max((part.last + 1 for part in parts), default=start) for parts in window.by_partition)
        ends = [min(window.end, max(start, *reached)) for reached in zip(reader.caught_up_at, lasts, strict=True)]
        end = start + round(fmean([end - start for end in ends] or [0]))
    return max(end - start, SECOND) if window.parts else max(end - start, 0)


def _end_of_data(window: Window, start: int) -> int:
    """The last event stands for as long as the mean pause before it, or for its second: 60 a second apart take 60 s."""
    if window.reader.newest_event >= window.end:
        return window.end
    events = sum(sum(part.groups.events) for part in window.parts)
    if events < 2:
        return window.end if events else start
    last = max(part.last for part in window.parts)
    return min(window.end, max(last + (last - start) // (events - 1), last - last % SECOND + SECOND))


RATE = Ask("load", _rate)
