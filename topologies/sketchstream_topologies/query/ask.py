"""An ask is one type of question, such as `top`: the members of its requests, how it is planned, and its result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from msgspec import Meta, Struct, field

from sketchcore import Estimate

if TYPE_CHECKING:
    from sketchstream_topologies.query.planner import Planner, WindowPlan
    from sketchstream_topologies.query.question import Question
    from sketchstream_topologies.query.slices import Slice

Result: TypeAlias = dict[str, Any]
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

    @property
    def has_own_range(self) -> bool:
        return (self.window, self.start, self.until) != (None, None, None)


class WithMembers(Members, kw_only=True):
    """The members of an ask that has a second set of events."""

    other: With = field(name="with")


@dataclass(frozen=True)
class Ask:
    """A type of question. Most need only `answer`, which renders one range and group, with `exact` among its members.

    `of_key` gives one key's value, for an ask whose result is `items`. It lets `compare` look each item up earlier.
    `reads` turns the range that was asked into the one to read. A result may name its own `from` and `until`.
    `plan` adds to a window's plan whatever else `answer` needs, which can read nothing by itself.
    With `by`, the groups are those of the range and of `lookback` before it. `can_stand` allows a standing query.
    """

    name: str
    answer: Callable[["Question", "Slice"], Result]
    members: type[Members] = Members
    of_key: Callable[["Question", "Slice", str], Result] | None = None
    reads: Callable[["Question", "Planner", int, int], tuple[int, int]] | None = None
    plan: Callable[["Question", "Planner", "WindowPlan"], "WindowPlan"] | None = None
    lookback: int = 0
    can_stand: bool = True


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
