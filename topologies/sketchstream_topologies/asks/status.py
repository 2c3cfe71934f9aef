"""`status`: what has been accepted and rejected, and how far behind each partition is."""

from collections import Counter
from typing import NoReturn

from sketchstream_topologies.asks.ask import Ask, Result
from sketchstream_topologies.asks.question import Question
from sketchstream_topologies.checking import MistakeError
from sketchstream_topologies.reading.fleet import readings_of
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant


def status(question: Question, snapshot: Snapshot) -> Result:
    request, standings = question.request, snapshot.standings
    narrowing = (request.start, request.where, request.by, request.every, request.span, request.compare)
    if request.window not in (None, "all") or any(member is not None for member in narrowing):
        _refuse_narrowing()
    reasons: Counter[str] = Counter()
    invalid: Counter[str] = Counter()
    meters: Counter[str] = Counter()
    for partition in snapshot.partitions:
        reasons += partition.progress.reasons
        invalid += partition.progress.invalid
        if snapshot.topology.meters:
            meters += readings_of(partition).counts + Counter(meters=len(readings_of(partition).shards))
    newest = snapshot.newest_event
    result = {
        "accepted": sum(partition.progress.rows for partition in snapshot.partitions)
        - meters["duplicates"]
        - meters["corrections"],
        "duplicates": meters["duplicates"],
        "corrections": meters["corrections"],
        "rejected": reasons.total(),
        "reasons": dict(sorted(reasons.items())),
        "filtered": sum(partition.progress.filtered for partition in snapshot.partitions),
        "invalid_values": dict(sorted(invalid.items())),
        "lost": sum(gap.records for partition in snapshot.partitions for gap in partition.progress.gaps),
        "newest": _time(None if newest == BEGINNING else newest),
    }
    if snapshot.topology.meters:
        result |= {"meters": meters["meters"], "unchecked": meters["over_cap"] + meters["out_of_reach"]}
    partitions = [
        {
            "partition": standing.partition,
            "offset": standing.offset,
            "lag": standing.lag,
            "live": standing.is_live(snapshot.now),
            "caught_up_at": _time(standing.caught_up_at),
        }
        for standing in standings or ()
    ]
    return result | {
        "lag": sum(standing.lag or 0 for standing in standings or ()),
        "partitions": partitions,
        "exact": True,
    }


def _time(instant: int | None) -> str | None:
    return None if instant is None else format_instant(instant)


def _refuse_narrowing(*_: object) -> NoReturn:
    raise MistakeError("", "status is about the whole stream since its start; for a range or a group, ask for count")


# `status` answers it. To ask it of a cut is to narrow it.
STATUS = Ask("status", _refuse_narrowing)
