"""The second range that some asks read: the one in `with`, or the window before."""

from dataclasses import replace
from typing import TYPE_CHECKING

from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.empty import warn_of_unknown_groups
from sketchstream_topologies.asks.ranges import asked_range, earlier, shifted
from sketchstream_topologies.asks.window import EVERYTHING, Reader, Window
from sketchstream_topologies.checking import at
from sketchstream_topologies.kinds.kind import With
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import parse_length

if TYPE_CHECKING:
    from sketchstream_topologies.asks.question import Question


def has_own_range(given: With) -> bool:
    return (given.window, given.start, given.until) != (None, None, None)


def other_side(question: "Question", partner: "Question", cut: Cut) -> Cut:
    """Unless `with` has a `where` or a stream of its own, it is about the same groups as the cut."""
    same_groups = partner.topology is question.topology and question.members.other.where is None

    def window() -> Window:
        reader = cut.reader.other or cut.reader
        with at("with"):
            start, end = _range_of_with(question, partner, cut.window, reader)
        found = reader.window(partner.ladder, start, end, cut.window.slots if same_groups else partner.slots)
        reader.warn_if_widened(found, start, end)
        if not same_groups:
            warn_of_unknown_groups(found)
        return found.trimmed() if start == BEGINNING else found

    return Cut(cut.window.shared("with", window), cut.slot if same_groups else 0)


def _range_of_with(question: "Question", partner: "Question", window: Window, reader: Reader) -> tuple[int, int]:
    given, request = question.members.other, question.request
    # All time is not cut down to the times at which the first of two streams has data.
    all_time = request.start is None and request.window in (None, "all") and request.every is None
    lengths = []
    if has_own_range(given) or all_time:
        edges = asked_range(partner.request, reader)
        lengths.append(question.moved_back)
    else:
        edges = window.start, window.end
    if given.earlier is not None:
        with at("earlier"):
            lengths.append(parse_length(given.earlier))

    def moved(range_: tuple[int, int], length: int) -> list[int]:
        return [edge if edge == BEGINNING else shifted(edge, length, reader.topology.zone) for edge in range_]

    start, end = moved(edges, sum(lengths))
    if request.every is None and not all_time:
        # Ranges that were asked not to meet must not come to share the pane that they widen into.
        asked = asked_range(request, window.reader)
        mine = moved(asked, question.moved_back)
        theirs = (start, end) if has_own_range(given) else moved(asked, question.moved_back + sum(lengths))
        if theirs[1] <= mine[0]:
            return min(start, window.start - 1), min(end, window.start)
        if theirs[0] >= mine[1]:
            return max(start, window.end), max(end, window.end + 1)
    return start, end


def compared(question: "Question", window: Window, direction: int = 1) -> tuple[int, int]:
    """The window's range, as much earlier as `compare` says, or with -1 as much later."""
    with at("compare"):
        length = direction * parse_length(question.request.compare or "")
    return shifted(window.start, length, question.topology.zone), shifted(window.end, length, question.topology.zone)


def comparable(question: "Question", window: Window) -> Window:
    """Where the earlier range is kept only in coarser panes, this one widens alike, or like would not meet like."""
    if question.request.compare is None or window.start == BEGINNING:
        return window
    before = window.reader.window(window.ladder, *compared(question, window), window.slots)
    if not before.widened:
        return window
    alike = window.reader.window(window.ladder, *compared(question, before, -1), window.slots)
    return replace(alike, widened=True) if compared(question, alike) == (before.start, before.end) else window


def range_before(question: "Question", cut: Cut) -> Cut:
    """As long as the cut and just before it, or as much earlier as `compare` says."""

    def window() -> Window:
        own, zone = cut.window, question.topology.zone
        start, end = earlier(own.start, own.end - own.start, zone), own.start
        if question.request.compare is not None:
            start, end = compared(question, own)
        found = cut.reader.window(own.ladder, start, end, own.slots)
        cut.reader.warn_if_widened(found, start, end)
        return found

    return Cut(cut.window.shared("before", window), cut.slot)


def ranges_read(question: "Question", start: int, end: int) -> list[tuple[int, int]]:
    """The range, and those that it is set against. One that ends with the present is left out: it never settles."""
    zone, ranges = question.topology.zone, [(start, end)]

    def moved(range_: tuple[int, int], length: str | None) -> tuple[int, int]:
        first, last = (
            edge if edge == BEGINNING or not length else shifted(edge, parse_length(length), zone) for edge in range_
        )
        return first, last

    if question.ask.name == "trending":
        compare = question.request.compare
        ranges.append(moved((start, end), compare) if compare else (earlier(start, end - start, zone), start))
    if question.partner and question.partner.request.until not in ("now", "latest"):
        theirs = asked_range(question.partner.request, Reader(question.topology, [], end, "now"))
        ranges.append(moved(theirs, question.members.other.earlier))
    return ranges + [moved(each, question.request.compare) for each in ranges if question.request.compare]


def later_half(question: "Question", reader: Reader, start: int, end: int) -> tuple[int, int]:
    """All time has no window before it, so there the later half of the data is set against the earlier."""
    if start != BEGINNING or question.request.every is not None:
        return start, end
    whole = reader.window(question.ladder, start, end, EVERYTHING).trimmed()
    if whole.start == whole.end:
        return start, end
    reader.warn("range_halved", "All time has no window before it, so this is its later half. Give a `window`.")
    return question.ladder.grid.floor((whole.start + whole.end) // 2), whole.end
