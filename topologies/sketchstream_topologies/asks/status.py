"""`status`: what has been accepted and rejected, and how far behind each partition is."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from sketchstream_topologies.asks.completeness import Standing
from sketchstream_topologies.asks.window import Reader
from sketchstream_topologies.checking import MistakeError
from sketchstream_topologies.kinds.kind import Ask, Result
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant

if TYPE_CHECKING:
    from sketchstream_topologies.asks.question import Question


def status(question: "Question", reader: Reader, standings: Sequence[Standing] | None) -> Result:
    request = question.request
    narrowing = (request.start, request.where, request.by, request.every, request.span, request.compare)
    if request.window not in (None, "all") or any(member is not None for member in narrowing):
        _refuse_narrowing()
    reasons: Counter[str] = Counter()
    invalid: Counter[str] = Counter()
    meters: Counter[str] = Counter()
    for view in reader.views:
        reasons += view.progress.reasons
        invalid += view.progress.invalid
        if reader.topology.meters:
            meters += view.meters.counts + Counter(meters=len(view.meters.shards))
    newest = max((view.progress.newest for view in reader.views), default=BEGINNING)
    result = {
        "accepted": sum(view.progress.rows for view in reader.views) - meters["duplicates"] - meters["corrections"],
        "duplicates": meters["duplicates"],
        "corrections": meters["corrections"],
        "rejected": reasons.total(),
        "reasons": dict(sorted(reasons.items())),
        "filtered": sum(view.progress.filtered for view in reader.views),
        "invalid_values": dict(sorted(invalid.items())),
        "lost": sum(gap.records for view in reader.views for gap in view.progress.gaps),
        "newest": _time(None if newest == BEGINNING else newest),
    }
    if reader.topology.meters:
        result |= {"meters": meters["meters"], "unchecked": meters["over_cap"] + meters["out_of_reach"]}
    partitions = [
        {
            "partition": standing.partition,
            "offset": standing.offset,
            "lag": standing.lag,
            "live": standing.is_live(reader.now),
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
