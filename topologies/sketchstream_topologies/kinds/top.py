"""The asks `top` and `heavy`, which the kinds in `rankings` answer: the keys with the most weight."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from sketchcore import CountMinHeap, DistinctTop, Estimate, Item, MisraGries
from sketchcore.inputs import threshold_of
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.kinds.frequency import frequency_in, weight_of
from sketchstream_topologies.kinds.units import Number, decimals_of, in_stored_units
from sketchstream_topologies.query.ask import MAX_K, Ask, HowMany, Members, Result, beside, plain, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.validation import ValidationError

Ranking: TypeAlias = MisraGries | CountMinHeap | DistinctTop

USUAL_PHI = 0.01
EVERY_KEY = 1 << 30


class TopMembers(Members, kw_only=True):
    k: HowMany = 10


class HeavyMembers(Members, kw_only=True):
    phi: Annotated[float, Meta(ge=1 / MAX_K, lt=1)] | None = None
    above: Number | None = None


def items_of(items: list[Item], scale: int) -> list[Result]:
    return [
        {"key": item.key} | {name: plain(getattr(item, name), scale) for name in ("value", "lower", "upper")}
        for item in items
    ]


def listed(sketch: Ranking, confidence: float, k: int = EVERY_KEY) -> list[Item]:
    return sketch.top(k) if isinstance(sketch, MisraGries) else sketch.top(k, confidence)


def most_unlisted(sketch: Ranking, confidence: float) -> float:
    """The most that a key can have and not be in `listed`."""
    if isinstance(sketch, DistinctTop):
        # No event has the empty key.
        return sketch.frequency("", confidence).upper
    return sketch.max_unlisted


def total_of(sketch: Ranking, confidence: float) -> Estimate:
    return sketch.estimate(confidence) if isinstance(sketch, DistinctTop) else Estimate.exactly(sketch.total)


def value_of_key(question: Question, slice_: Slice, key: str) -> Result:
    estimate = frequency_in(slice_, question.config, key, question.confidence)
    return result_of(estimate, question.weight_scale)


def _are_exact(sketch: Ranking, items: list[Item]) -> bool:
    if isinstance(sketch, CountMinHeap):
        return all(sketch.frequency(item.key).exact for item in items[:1])
    if isinstance(sketch, DistinctTop):
        return sketch.estimate().exact
    return all(item.lower == item.upper for item in items)


def _listing(question: Question, slice_: Slice, items: list[Item], *, exact: bool) -> Result:
    sketch, doubtful, confidence = slice_.sketch(question.config), slice_.doubtful(question.config), question.confidence
    if doubtful and total_of(doubtful, confidence).upper:
        items = [
            Item(i.key, i.value, i.lower, i.upper + weight_of(doubtful, str(i.key), confidence).upper) for i in items
        ]
        exact = False
    scale = question.weight_scale
    total = result_of(total_of(sketch, confidence), scale)
    totals = {"total": total["value"]} if total["exact"] else beside("total", total)
    return {"items": items_of(items, scale), **totals, "exact": exact}


def _top(question: Question, slice_: Slice) -> Result:
    sketch: Ranking = slice_.sketch(question.config)
    k = question.members.k
    items = listed(sketch, question.confidence, k)
    if isinstance(sketch, MisraGries):
        return _listing(question, slice_, items, exact=sketch.top_is_exact(k))
    rival = most_unlisted(sketch, question.confidence)
    whole = not rival or (len(items) == k and rival < items[-1].lower)
    return _listing(question, slice_, items, exact=whole and _are_exact(sketch, items))


def _heavy(question: Question, slice_: Slice) -> Result:
    sketch: Ranking = slice_.sketch(question.config)
    members, doubtful, confidence = question.members, slice_.doubtful(question.config), question.confidence
    if members.above is None:
        threshold = threshold_of(members.phi or USUAL_PHI, int(total_of(sketch, confidence).value))
    elif members.phi is None and members.above >= 0:
        threshold = in_stored_units(members.above, decimals_of(question, question.config.weight))
    else:
        raise ValidationError("above", "give a weight of 0 or more here, or a share in `phi`, and not both")
    # Any key might have this much among the doubtful events too.
    unseen = (
        max([most_unlisted(doubtful, confidence), *(i.upper for i in listed(doubtful, confidence))]) if doubtful else 0
    )
    if (unlisted := most_unlisted(sketch, confidence) + unseen) > threshold:
        total = total_of(sketch, confidence).value
        least = f"Ask for a phi above {unlisted / total:.2g}, or" if unlisted < total else "Ask"
        asked = (members.phi or USUAL_PHI) if members.above is None else members.above
        raise RequestError(
            "too_coarse",
            f"the sketch {question.config.name} cannot promise every key above {asked:g} here. "
            f"{least} for `top`, or keep more keys and groups in the topology.",
        )
    items = [item for item in listed(sketch, confidence) if item.upper > threshold - unseen]
    if isinstance(sketch, DistinctTop):
        # The listed bounds hold for all keys at once. To miss no heavy key takes only each key's own.
        items = [item for item in items if sketch.frequency(item.key, confidence).upper > threshold - unseen]
    return _listing(question, slice_, items, exact=_are_exact(sketch, items))


TOP = Ask("top", _top, TopMembers, of_key=value_of_key)
HEAVY = Ask("heavy", _heavy, HeavyMembers, of_key=value_of_key)
