"""Warnings for an answer of zero that is likely to come from a mistake, and not from a quiet stream."""

from collections.abc import Collection
from difflib import get_close_matches

from sketchstream_topologies.errors import quoted
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.state.parts import OTHER

# One bad record at the end of a log is no sign that the producer has changed.
_REJECTED_IN_A_ROW = 10
_SIGNS = ("<", ">", "=", "!", "*", "%", ",", "|")


def warn_of_rejections(snapshot: Snapshot, end: int, warnings: Warnings) -> None:
    """Warns of rejected or filtered records, if none has been accepted at all, or none since a time before `end`."""
    stream, progresses = snapshot.topology.stream, [partition.progress for partition in snapshot.partitions]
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
        warnings.warn(
            "records_rejected",
            f"{which} were rejected, and are not in the answer. The most common reason is {reason}. "
            "`sketchstream dead-letters` shows them: check the producer and the topology's fields.",
        )
    elif nothing and (filtered := sum(progress.filtered for progress in progresses)):
        warnings.warn("records_filtered", f"The `filter` of {stream} has dropped all {filtered:,} records. Check it.")


def absent_groups(window: Window) -> frozenset[str]:
    """The groups in `where` that have no event in the window. Where a pane had no room, `groups_overflowed` says so."""
    wanted = window.plan.scan.groups
    if wanted is not None and not wanted:
        window.warn("unknown_group", f"`where` lists no value of {window.rollup.group}, so nothing matches.")
    return frozenset() if wanted is None or window.sure.overflows else wanted - {*window.sure.groups.labels, OTHER}


def warn_of_unknown_groups(window: Window, known: Collection[str]) -> None:
    """Warns if `where` names a group that is not among those that the stream has ever had."""
    if not (known and (unknown := sorted(absent_groups(window).difference(known)))):
        return
    near = [label for label in known if label.casefold() == unknown[0].casefold()]
    if any(sign in unknown[0] for sign in _SIGNS):
        advice = "`where` takes a value or a list of values, and no comparison or pattern."
    elif near := near or get_close_matches(unknown[0], known, 1):
        advice = f"Did you mean {quoted(near[0])}?"
    else:
        advice = f"Ask with `by` {window.rollup.group} to see the groups."
    listed = ", ".join(map(quoted, unknown[:5]))
    window.warn("unknown_group", f"No group of {window.rollup.group} is known as {listed}. {advice}")
