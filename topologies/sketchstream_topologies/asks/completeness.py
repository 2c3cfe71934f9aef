"""Whether every event in a range has been counted. Silence proves nothing: it may be a dead agent."""

from sketchstream_topologies.asks.warnings import Warnings
from sketchstream_topologies.reading.snapshots import Snapshot, Standing
from sketchstream_topologies.times.lengths import SECOND

BEHIND_AFTER = 5 * SECOND
# An answer with one of these warnings will be more complete once the agents have caught up.
PASSING = ("no_agent", "lagging", "halted")


def is_complete(snapshot: Snapshot, end: int, warnings: Warnings) -> bool:
    """Whether the agents have counted everything before `end`. Also warns of what is missing."""
    stream, standings, now = snapshot.topology.stream, snapshot.standings, snapshot.now
    if standings is None:
        return True
    if not standings:
        warnings.warn("no_agent", f"The topic of {stream} does not exist yet. Start `sketchstream agent`.")
        return False
    silent = [standing for standing in standings if not standing.is_live(now)]
    behind = [
        standing
        for standing, partition in zip(standings, snapshot.partitions, strict=True)
        if standing.is_live(now) and _lags(standing, now, end, partition.progress.newest)
    ]
    for standing in silent:
        if standing.problem:
            warnings.warn("halted", standing.problem)
    if unread := [standing for standing in silent if not standing.problem]:
        warnings.warn("no_agent", f"No agent is reading {_named(unread)} of {stream}. Start `sketchstream agent`.")
    if behind:
        records = sum(standing.lag or 0 for standing in behind)
        cause = f"{records:,} records are not counted yet" if records else "its agent has not heard from Kafka lately"
        warnings.warn("lagging", f"{_named(behind).capitalize()} of {stream}: {cause}.")
    return not (silent or behind)


def _lags(standing: Standing, now: int, end: int, newest: int) -> bool:
    if standing.awaited:
        return bool(standing.lag)
    if standing.caught_up_at is None:
        return True
    # A backlog leaves a range whole only if it began after the range, by the clock and by the events' own times.
    return now - standing.caught_up_at > BEHIND_AFTER and end > min(standing.caught_up_at, newest)


def _named(standings: list[Standing]) -> str:
    numbers = ", ".join(str(standing.partition) for standing in standings)
    return f"partition{'s' if len(standings) > 1 else ''} {numbers}"
