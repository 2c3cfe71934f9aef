"""An answer's `warnings`, and its `complete`: whether every event in its range has been counted.

Silence proves nothing, since it may be a dead agent.
"""

from collections.abc import Iterable

from sketchstream_topologies.reading.snapshots import PartitionStatus, Snapshot
from sketchstream_topologies.times.lengths import SECOND

BEHIND_AFTER = 5 * SECOND
# An answer with one of these warnings will be more complete once the agents have caught up.
PASSING = ("no_agent", "lagging", "halted")


class Warnings:
    """The warnings that one answer gathers as it is planned and rendered. It keeps the first message for each code."""

    def __init__(self) -> None:
        self.by_code: dict[str, str] = {}

    def warn(self, code: str, message: str) -> None:
        self.by_code.setdefault(code, message)

    def warn_all(self, warnings: Iterable[tuple[str, str]]) -> None:
        for warning in warnings:
            self.warn(*warning)


def is_complete(snapshot: Snapshot, end: int, warnings: Warnings) -> bool:
    """Whether the agents have counted everything before `end`. Also warns of what is missing."""
    stream, statuses, now = snapshot.topology.stream, snapshot.statuses, snapshot.now
    if statuses is None:
        return True
    if not statuses:
        warnings.warn("no_agent", f"The topic of {stream} does not exist yet. Start `sketchstream agent`.")
        return False
    silent = [status for status in statuses if not status.is_live(now)]
    behind = [
        status
        for status, partition in zip(statuses, snapshot.of_topic, strict=True)
        if status.is_live(now) and _lags(status, now, end, partition.progress.newest)
    ]
    for status in silent:
        if status.problem:
            warnings.warn("halted", status.problem)
    if unread := [status for status in silent if not status.problem]:
        warnings.warn("no_agent", f"No agent is reading {_named(unread)} of {stream}. Start `sketchstream agent`.")
    if behind:
        records = sum(status.lag or 0 for status in behind)
        cause = f"{records:,} records are not counted yet" if records else "its agent has not heard from Kafka lately"
        warnings.warn("lagging", f"{_named(behind).capitalize()} of {stream}: {cause}.")
    return not (silent or behind)


def _lags(status: PartitionStatus, now: int, end: int, newest: int) -> bool:
    if status.awaited:
        return bool(status.lag)
    if status.caught_up_at is None:
        return True
    # A backlog leaves a range whole only if it began after the range, by the clock and by the events' own times.
    return now - status.caught_up_at > BEHIND_AFTER and end > min(status.caught_up_at, newest)


def _named(statuses: list[PartitionStatus]) -> str:
    numbers = ", ".join(str(status.partition) for status in statuses)
    return f"partition{'s' if len(statuses) > 1 else ''} {numbers}"
