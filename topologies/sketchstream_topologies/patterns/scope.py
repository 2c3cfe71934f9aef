"""What `forecast` and `anomalies` both take from a request and its window."""

from sketchstream_topologies.query.planner import WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.validation import ValidationError


def refuse_series(question: Question, reason: str) -> None:
    for member in ("every", "span", "compare"):
        if getattr(question.request, member) is not None:
            raise ValidationError(member, f"{question.ask.name} has no use for this: {reason}. Leave it out")


def asked_meter(question: Question) -> str | None:
    key, rules = getattr(question.members, "key", None), question.topology.meters
    return None if key is None or rules is None else question.label(key, rules.id)


def first_event(snapshot: Snapshot, window: WindowPlan) -> int:
    """In any group, or the window's end if it is empty."""
    return max(window.start, min(snapshot.extent(window.rollup, window.start, window.end)[0], window.end))
