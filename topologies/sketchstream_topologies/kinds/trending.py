"""The ask `trending`, which the kinds in `rankings` answer: the keys that rose most against the window before.

A key's score is its rise over what it would have with no change, in units of the noise that such a key shows anyway.
The rise runs from the upper bound before to the lower bound now, so a sketch's error can only lower a score.
"""

import numpy as np

from sketchcore import Item
from sketchcore.arrays import Floats
from sketchstream_topologies.kinds.top import TopMembers, listed, most_unlisted, total_of, value_of_key
from sketchstream_topologies.query.ask import Ask, Result, beside
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.second_range import BEFORE, later_half, plan_range_before
from sketchstream_topologies.query.slices import Slice

# A steady key wanders by about this share of its size, beside the noise of counting. It keeps large keys from leading.
_WANDER = 0.1
# Keys that score above this are left out of the growth in traffic, so that one surge does not hide the others.
_CLEAR_RISE = 3
_ROUNDS = 3


def scores(now: Floats, before: Floats, total_now: float, total_before: float) -> Floats:
    """Each key's score, from arguments that are all in events.

    Growth in traffic is expected of every key, but a fall in traffic makes no key rise.
    """
    found, rising = np.zeros(len(now)), np.zeros(len(now), bool)
    for _ in range(_ROUNDS):
        rest_before = total_before - before[rising].sum()
        growth = max((total_now - now[rising].sum()) / rest_before, 1) if rest_before >= 1 else 1
        expected = growth * before
        found = (now - expected) / np.sqrt(growth * (now + before + 1) + (_WANDER * (now + expected) / 2) ** 2)
        rising = found > _CLEAR_RISE
    return found


def _most_before(question: Question, before: Slice, items: list[Item]) -> list[float]:
    confidence, uppers = question.confidence, [0.0] * len(items)
    for sketch in filter(None, (before.sketch(question.config), before.doubtful(question.config))):
        known, others = {item.key: item.upper for item in listed(sketch, confidence)}, most_unlisted(sketch, confidence)
        uppers = [upper + known.get(item.key, others) for upper, item in zip(uppers, items, strict=True)]
    return uppers


def _trending(question: Question, slice_: Slice) -> Result:
    config, confidence, before = question.config, question.confidence, slice_.related(BEFORE)
    sides = slice_.sketch(config), before.sketch(config)
    items = listed(sides[0], confidence)
    total_now, total_before = (total_of(sketch, confidence).value for sketch in sides)
    if not before.events.upper:
        slice_.warn("nothing_before", "The window before has no events, so every key counts as new.")
    # Weights come in lumps, so their noise is that of the events that carry them.
    unit = (
        (total_now + total_before) / max(slice_.events.value + before.events.value, 1) if config.weight and items else 1
    )
    least_now = np.array([item.lower for item in items], np.float64) / unit
    most_before = np.array(_most_before(question, before, items), np.float64) / unit
    found = scores(least_now, most_before, total_now / unit, total_before / unit).tolist()
    ranked = sorted((-score, str(item.key)) for score, item in zip(found, items, strict=True) if score > 0)

    rows, exact = [], not any(most_unlisted(sketch, confidence) for sketch in sides)
    for score, key in ranked[: question.members.k]:
        now, then = value_of_key(question, slice_, key), value_of_key(question, before, key)
        exact &= now.pop("exact") and then["exact"]
        rows.append({"key": key, **now, **beside("before", then), "score": round(-score, 2)})
    exact &= slice_.is_certain and before.is_certain and not before.left_out(config)
    return {"items": rows, "exact": exact} | before.window.edges("before_")


TRENDING = Ask("trending", _trending, TopMembers, of_key=value_of_key, reads=later_half, plan=plan_range_before)
