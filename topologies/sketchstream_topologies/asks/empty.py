"""Warnings for an answer of zero that is likely to come from a mistake, and not from a quiet stream."""

from difflib import get_close_matches

from sketchstream_topologies.asks.window import EVERYTHING, Reader, Window
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.state.parts import OTHER
from sketchstream_topologies.times.grid import BEGINNING, END

# One bad record at the end of a log is no sign that the producer has changed.
_REJECTED_IN_A_ROW = 10
_SIGNS = ("<", ">", "=", "!", "*", "%", ",", "|")


def warn_of_rejections(reader: Reader, end: int) -> None:
    """When nothing has been accepted at all, or nothing since a time before `end`."""
    stream, progresses = reader.topology.stream, [view.progress for view in reader.views]
    nothing = not any(progress.rows for progress in progresses)
    failing = [
        progress
        for progress in progresses
        if (progress.reasons if nothing else progress.rejected_in_a_row >= _REJECTED_IN_A_ROW and progress.newest < end)
    ]
    if failing:
        count = sum(progress.reasons.total() if nothing else progress.rejected_in_a_row for progress in failing)
        reason = max(failing, key=lambda progress: progress.reasons.total()).reasons.most_common(1)[0][0]
        which = f"All {count:,} records of {stream}" if nothing else f"The latest {count:,} records of some partitions"
        reader.warn(
            "records_rejected",
            f"{which} were rejected, and are not in the answer. The most common reason is {reason}. "
            "`sketchstream dead-letters` shows them: check the producer and the topology's fields.",
        )
    elif nothing and (filtered := sum(progress.filtered for progress in progresses)):
        reader.warn("records_filtered", f"The `filter` of {stream} has dropped all {filtered:,} records. Check it.")


def warn_of_unknown_groups(window: Window) -> None:
    """When `where` names a group that the stream has never had."""
    if window.slots.rest:
        return
    wanted = frozenset().union(*window.slots.labels)
    if not wanted:
        window.reader.warn("unknown_group", f"`where` lists no value of {window.ladder.group}, so nothing matches.")
    elif absent := wanted - window.group_sizes().keys() - {OTHER}:
        ever = window.reader.window(window.ladder, BEGINNING, END, EVERYTHING, quiet=True)
        known = ever.group_sizes()
        # Where the range itself had no room for a group, `groups_overflowed` says so.
        if known and not any(part.groups.full for part in window.parts) and (unknown := sorted(absent - known.keys())):
            near = [label for label in known if label.casefold() == unknown[0].casefold()]
            near = near or get_close_matches(unknown[0], known, 1)
            if any(sign in unknown[0] for sign in _SIGNS):
                advice = "`where` takes a value or a list of values, and no comparison or pattern."
            elif near:
                advice = f"Did you mean {quoted(near[0])}?"
            else:
                advice = f"Ask with `by` {window.ladder.group} to see the groups."
            listed = ", ".join(map(quoted, unknown[:5]))
            window.reader.warn("unknown_group", f"No group of {window.ladder.group} is known as {listed}. {advice}")
