"""The plain data that passes between the planner in `adhoc` and the SQL engine.

The planner sends a `Statement` and gets its `Needs`. It reads those, sends the statement again with a `Table` for each
sample and a `Given` for what the sketches know, and gets an `Output`.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sketchcore.arrays import NO_INTS, Floats, Ints
from sketchcore.columns import Column

TIME = "ts"
# The number of a series' point, in the tables of a request that is not SQL. No field begins with an underscore.
POINT = "_point"
NO_ROWS = "this token may not see single events. Group them, with count, sum, avg, min, max or a quantile."
ERASED_ROWS = "Some rows of this range have been erased. Their events are in no value"
# A stream's event sample, or with a field, the entity sample of that field.
SampleName: TypeAlias = tuple[str, str | None]
Extents: TypeAlias = dict[str, tuple[float, float]]


class TableSchema(NamedTuple):
    """A stream as a table. `starred` are the columns that `*` stands for, and `entities` have an entity sample."""

    stream: str
    zone: str
    types: tuple[tuple[str, str], ...]
    starred: tuple[str, ...]
    entities: tuple[str, ...]
    required: tuple[str, ...] = ()
    description: str = ""


class Statement(NamedTuple):
    """One SELECT. Each of `conditions` is checked on its own, and then stands for $1, $2 and so on.

    Its times are in `zone`, or else in that of its first stream. Without `allows_rows` it may show no single event.
    """

    sql: str
    tables: tuple[TableSchema, ...]
    now: int
    confidence: float
    conditions: tuple[str, ...] = ()
    zone: str | None = None
    allows_rows: bool = True


class Aggregate(NamedTuple):
    """An aggregate function by the engine's name for it, of a field or of whole rows."""

    function: str
    field: str | None
    q: float = 0.5


class SketchPlan(NamedTuple):
    """A grouped SELECT that is simple enough for sketches, if the topology keeps the right ones.

    `period` is a length, `week` or `month` on the clock of `zone`, or POINT. With `top`, only so many of the largest
    values of the last of `keys` are wanted. `present` are fields that must not be null.
    """

    stream: str
    start: int
    end: int
    period: str | None
    zone: str
    keys: tuple[str, ...]
    where: dict[str, frozenset[str]]
    present: frozenset[str]
    aggregates: tuple[Aggregate, ...]
    top: int | None


class StreamNeeds(NamedTuple):
    """What a statement reads of a stream. Every row that it uses has one of the values in `equal`.

    `filtered_by` are the fields that all its uses of the stream have a condition on.
    """

    start: int
    end: int
    fields: frozenset[str]
    equal: dict[str, frozenset[str]]
    filtered_by: frozenset[str]


class Needs(NamedTuple):
    """What a statement takes. On rows that are all there, that is only `streams`.

    Otherwise it is a `refusal`, or each of the `estimates`, from a sketch or its samples, and the samples in `listed`.
    """

    streams: dict[str, StreamNeeds]
    estimates: list[tuple[SketchPlan | None, frozenset[SampleName]]]
    listed: frozenset[SampleName]
    refusal: str | None


class Given(NamedTuple):
    """The sketches' answer to a `SketchPlan`: its groups, and a value, lower and upper bound for each aggregate.

    NaN stands for null. `has_all_groups` is false for a list of the top keys that may not be the true ones.
    """

    keys: dict[str, list[Any]]
    aggregates: list[Floats]
    has_all_groups: bool = True

    @property
    def is_exact(self) -> bool:
        return self.has_all_groups and all(np.array_equal(each[1], each[2], equal_nan=True) for each in self.aggregates)


@dataclass(frozen=True)
class Table:
    """Rows for the engine, in the users' units, and how they were drawn.

    Row i belongs to `units[i]`: the event or the entity that was drawn. Events are drawn within cells, of which cell c
    has `sizes[c]` events and `kept[c]` of them drawn. Entities have no cells, and each is drawn with the chance `rate`.

    `gaps` has a few made-up rows for each cell that lacks events: times in it, the values that all its events share,
    and its `_weight`. From those the engine tells which parts of a statement the missing events cannot change.

    An erased row is among those `kept`, and not in `columns`. An event's is in `gaps`, where `_erased` has its weight.
    `erased` is the most rows of entities that those stood for, and with `has_broken` some lost only a part.
    """

    columns: dict[str, Column | Ints]
    units: Ints
    extents: Extents = field(default_factory=dict)
    cell_of_unit: Ints | None = None
    sizes: Ints = field(default_factory=lambda: NO_INTS)
    kept: Ints = field(default_factory=lambda: NO_INTS)
    rate: float = 1
    strata: tuple[str, ...] = ()
    gaps: dict[str, Any] = field(default_factory=dict)
    # Whether it has every event of the range.
    is_whole: bool = True
    erased: float = 0
    has_broken: bool = False
    # Whether it would have every event, had none been erased.
    was_whole: bool = False


def most_erased(weight: Any, variance: Any) -> Any:
    """The most that erased rows stood for, from the sum of their weights and its variance."""
    return weight + 3 * np.sqrt(variance)


class Output(NamedTuple):
    """A result. `lower` and `upper` have the shape of `rows`, and `used` are the samples that it came from."""

    columns: list[str]
    types: list[str]
    rows: list[list[Any]]
    lower: list[list[Any]]
    upper: list[list[Any]]
    exact: bool
    warnings: dict[str, str]
    used: frozenset[SampleName]
    # Whether the statement ran as it was written, with no need of estimates or of a `Given`.
    ran_on_all_rows: bool
