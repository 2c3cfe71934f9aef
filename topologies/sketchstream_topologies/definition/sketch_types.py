"""What the state needs to know about a type of sketch in order to feed it. `kinds/` adds what it can be asked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sketchcore import Sketch, Summary
from sketchcore.arrays import Mask

Model: TypeAlias = Literal["cash-register", "turnstile", "time-series"]
Parameters: TypeAlias = dict[str, Any]
# For each field in `of`, its `decimals`. None for a key, and for a number that is stored as it came.
Decimals: TypeAlias = Sequence[int | None]

WITH_DELETIONS: tuple[Model, ...] = ("cash-register", "turnstile")
# In stored units. It takes half a million weights this large to fill a counter, so a few stray ones cannot.
MAX_WEIGHT = 1 << 44


@dataclass(frozen=True)
class SketchType:
    """A class of sketch, and what its `update` takes. A topology's keys for the sketch are the class's arguments.

    `columns` are further arguments of its `update`: `ids` to draw from, `positions` in the partition, and `distinct`.
    With `times` among them, or with several fields in `of`, its items are the rows of a matrix.

    `admits` says which items an empty sketch's `update` would take. The others never reach it, and are counted in the
    answer's `left_out`. `stored` checks the topology's parameters against the fields, and puts them in stored units.
    """

    sketch: type[Sketch]
    takes: Literal["key", "number", "any"]
    models: tuple[Model, ...] = ("cash-register",)
    field_counts: range = range(1, 2)
    columns: tuple[str, ...] = ()
    weight: Literal["optional", "required", "none"] = "optional"
    groups: bool = True
    admits: Callable[[Any, Any], Mask] | None = None
    stored: Callable[[Parameters, Decimals], Parameters] | None = None
    whole_rows: bool = False

    def __post_init__(self) -> None:
        assert self.takes == "number" or "times" not in self.columns, "times come in a matrix, which holds no keys"


# Counts the values that another sketch could not take. It stands beside that sketch in every pane.
LEFT_OUT = SketchType(Summary, takes="number")


def column_name(sample: str, field: str) -> str:
    """The name under which the schema lists a field that a sample of whole rows stores."""
    return f"column {sample} {field}"


def left_out_name(sketch: str) -> str:
    """The name of a sketch's counter of left-out values. No name in a topology file begins with an underscore."""
    return f"_left_out_{sketch}"
