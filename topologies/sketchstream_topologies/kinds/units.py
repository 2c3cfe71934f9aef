"""Converts numbers from a topology file or a request to their field's stored unit, for the kinds of numbers."""

import math
from fractions import Fraction
from typing import Annotated, Any, TypeAlias

from msgspec import Meta

from sketchcore.inputs import MAX_MAGNITUDE
from sketchstream_topologies.decoding.values import NumberRule, as_number
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.validation import ValidationError

Number: TypeAlias = Annotated[float, Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]


def in_stored_units(number: Any, decimals: int | None) -> Any:
    """Scales a number exactly by its field's decimals.

    0.29 with two decimals is 29, not a hair less. What is not a number passes, for the sketch to refuse.
    """
    if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) <= MAX_MAGNITUDE:
        return number
    exact = Fraction(str(number)) * 10 ** (decimals or 0)
    return int(exact) if exact.denominator == 1 and abs(exact) <= 1 << 53 else float(exact)


def decimals_of(question: Question, name: str | None) -> int | None:
    rule = question.topology.rule(name) if name else None
    return rule.decimals if isinstance(rule, NumberRule) else None


def number_key(question: Question) -> float:
    """The request's `key` in stored units, where the field is a number."""
    number, name = as_number(question.members.key), question.config.of[0]
    stored: float = in_stored_units(number, decimals_of(question, name))
    if not math.isfinite(number) or abs(stored) > MAX_MAGNITUDE:
        raise ValidationError(
            "key", f"{name} is a number, and {quoted(question.members.key)} is not one that it can hold"
        )
    return stored
