"""The ask `status` of any stream: what has been accepted and rejected, and how far behind each partition is."""

from collections import Counter
from collections.abc import Mapping
from typing import NoReturn

from sketchstream_topologies.query.ask import Ask, Result
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.validation import ValidationError


def status(question: Question, snapshot: Snapshot, own: Mapping[str, int]) -> Result:
    """The result of `status`. `own` are the counts that the stream's type adds, such as `duplicates`."""
    request, statuses = question.request, snapshot.statuses
    narrowing = (request.start, request.where, request.by, request.every, request.span, request.compare)
    if request.window not in (None, "all") or any(member is not None for member in narrowing):
        _refuse_narrowing()
    reasons: Counter[str] = Counter()
    invalid: Counter[str] = Counter()
    for partition in snapshot.partitions:
        reasons += partition.progress.reasons
        invalid += partition.progress.invalid
    newest, repeats = snapshot.newest_event, {name: own.get(name, 0) for name in ("duplicates", "corrections")}
    result = {
        "accepted": sum(partition.progress.rows for partition in snapshot.counting) - sum(repeats.values()),
        **repeats,
        "rejected": reasons.total(),
        "reasons": dict(sorted(reasons.items())),
        "filtered": sum(partition.progress.filtered for partition in snapshot.partitions),
        "invalid_values": dict(sorted(invalid.items())),
        "lost": sum(gap.records for partition in snapshot.partitions for gap in partition.progress.gaps),
        "newest": _time(None if newest == BEGINNING else newest),
        **own,
    }
    partitions = [
        {
            "partition": each.partition,
            "offset": each.offset,
            "lag": each.lag,
            "live": each.is_live(snapshot.now),
            "caught_up_at": _time(each.caught_up_at),
        }
        for each in statuses or ()
    ]
    return result | {
        "lag": sum(each.lag or 0 for each in statuses or ()),
        "partitions": partitions,
        "exact": True,
    }


def _time(instant: int | None) -> str | None:
    return None if instant is None else format_instant(instant)


def _refuse_narrowing(*_: object) -> NoReturn:
    raise ValidationError("", "status is about the whole stream since its start; for a range or a group, ask for count")


# `status` answers it. To ask it of a slice is to narrow it.
STATUS = Ask("status", _refuse_narrowing)
