"""What it takes for a sketch to be named in a topology file and asked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct, field

from sketchcore import Estimate, Sketch
from sketchcore.arrays import Mask

if TYPE_CHECKING:
    from sketchstream_topologies.asks.cut import Cut
    from sketchstream_topologies.asks.question import Question
    from sketchstream_topologies.asks.window import Reader

Model: TypeAlias = Literal["cash-register", "turnstile", "time-series"]
Result: TypeAlias = dict[str, Any]
Parameters: TypeAlias = dict[str, Any]
# For each field in `of`, its `decimals`. None for a key, and for a number that is stored as it came.
Decimals: TypeAlias = Sequence[int | None]

WITH_DELETIONS: tuple[Model, ...] = ("cash-register", "turnstile")
# In stored units. It takes half a million weights this large to fill a counter, so a few stray ones cannot.
MAX_WEIGHT = 1 << 44

MAX_K = 10_000
HowMany: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_K)]
KeyValue: TypeAlias = str | int | float | bool


class Members(Struct, kw_only=True, forbid_unknown_fields=True):
    """The members that a request for one ask may have, beside those of every request."""


class With(Members, kw_only=True):
    """The second set of events of an ask that has two."""

    stream: str | None = None
    of: str | None = None
    measure: str | None = None
    sketch: str | None = None
    window: str | None = None
    start: str | int | float | None = field(default=None, name="from")
    until: str | int | float | None = None
    earlier: str | None = None
    where: dict[str, KeyValue | list[KeyValue]] | None = None


class WithMembers(Members, kw_only=True):
    other: With = field(name="with")


@dataclass(frozen=True)
class Ask:
    """`answer` gives the result for one range and group, with `exact` among its members.

    `of_key` gives one key's value, for an ask whose result is `items`. It lets `compare` look each item up earlier.
    `reads` turns the range that was asked into the one to read. A result may name its own `from` and `until`.
    With `by`, the groups are those of the range and of `lookback` before it. `can_stand` allows a standing query.
    """

    name: str
    answer: Callable[["Question", "Cut"], Result]
    members: type[Members] = Members
    of_key: Callable[["Question", "Cut", str], Result] | None = None
    reads: Callable[["Question", "Reader", int, int], tuple[int, int]] | None = None
    lookback: int = 0
    can_stand: bool = True


@dataclass(frozen=True)
class Kind:
    """A topology's keys for the sketch are the arguments of its class.

    `columns` are further arguments of its `update`: `ids` to draw from, `positions` in the partition, and `distinct`.
    With `times` among them, or with several fields in `of`, its items are the rows of a matrix.

    `admits` says which items an empty sketch's `update` would take. The others never reach it, and are counted in the
    answer's `left_out`. `stored` checks the topology's parameters against the fields, and puts them in stored units.
    """

    sketch: type[Sketch]
    takes: Literal["key", "number", "any"]
    asks: tuple[Ask, ...]
    models: tuple[Model, ...] = ("cash-register",)
    field_counts: range = range(1, 2)
    columns: tuple[str, ...] = ()
    weight: Literal["optional", "required", "none"] = "optional"
    groups: bool = True
    admits: Callable[[Any, Any], Mask] | None = None
    stored: Callable[[Parameters, Decimals], Parameters] | None = None


def plain(number: float, scale: int = 1) -> float:
    """A number as an answer shows it: in the user's own unit, and with no fraction if it has none."""
    whole, rest = divmod(number, scale)
    return int(whole) if not rest and abs(whole) < 1 << 63 else float(number / scale)


def result_of(estimate: Estimate | None, scale: int = 1, *, exact_if_none: bool = True) -> Result:
    if estimate is None:
        return {"value": None, "lower": None, "upper": None, "exact": exact_if_none}
    value, lower, upper = (plain(number, scale) for number in (estimate.value, estimate.lower, estimate.upper))
    return {"value": value, "lower": lower, "upper": upper, "exact": bool(estimate.exact)}


def beside(name: str, result: Result) -> Result:
    """A second quantity of an answer, as the members NAME, NAME_lower and NAME_upper."""
    return {name: result["value"], f"{name}_lower": result["lower"], f"{name}_upper": result["upper"]}


def plus_at_most(estimate: Estimate, doubtful: float) -> Estimate:
    """The estimate, when up to `doubtful` more may belong to it."""
    return Estimate(estimate.value, estimate.lower, estimate.upper + doubtful) if doubtful else estimate
