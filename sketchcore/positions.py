"""Positions: how a sketch that depends on order learns it, whatever order the rows arrive and merge in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.errors import CounterOverflowError, SketchError
from sketchcore.inputs import WholeBatch, as_whole

POSITION_BITS = 62


@dataclass(frozen=True, slots=True)
class Order:
    """`end` is one past the highest position so far. `placed` says whether the caller has ever given positions."""

    end: int = 0
    placed: bool = False

    def __post_init__(self) -> None:
        if self.end > 1 << POSITION_BITS:
            raise CounterOverflowError("the positions would reach 2**62; number the stream from a lower start")

    def advanced(self, positions: WholeBatch | None, rows: int) -> tuple[Ints, "Order"]:
        """The position of each new row, by default the next ones, and the order after them."""
        if positions is None:
            return np.arange(self.end, self.end + rows), Order(self.end + rows, self.placed)
        given = as_whole(positions, "positions", POSITION_BITS, rows).view(np.int64)
        return given, Order(max(self.end, int(given.max()) + 1), True) if rows else self

    def state(self) -> list[Any]:
        return [self.end, self.placed]


def joined(orders: Sequence[Order]) -> tuple[list[int], Order]:
    """How far a merge moves each stream, and the order after it. One without positions follows those before it."""
    shifts, end = [], 0
    for order in orders:
        shifts.append(0 if order.placed else end)
        end = max(end, order.end + shifts[-1])
    return shifts, Order(end, any(order.placed for order in orders))


def require_unique(ordered: Ints) -> None:
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeats):
        raise SketchError(
            f"two items have position {repeats[0]}; give each its own, or keep a sketch for each stream and read them "
            "together with LastWindow.pooled or PrioritySample.pooled"
        )
