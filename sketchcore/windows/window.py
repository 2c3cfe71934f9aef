"""What the windows share: values kept in order of position, and exact answers from them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from sketchcore.estimate import Estimate
from sketchcore.inputs import NumberBatch, WeightBatch, WholeBatch, as_numbers, check_whole, rank_of, require_unweighted
from sketchcore.moments.summary import Summary
from sketchcore.positions import Order, joined
from sketchcore.sketch import Sketch


class Window(Sketch):
    """The base of the windows."""

    def __init__(self, w: int = 1000) -> None:
        self._w = check_whole("w", w, 1, 1 << 26)
        self._order = Order()
        self._positions, self._values = NO_INTS, NO_FLOATS

    @property
    def parameters(self) -> dict[str, Any]:
        return {"w": self._w}

    def update(
        self, items: NumberBatch, /, weights: WeightBatch = None, *, positions: WholeBatch | None = None
    ) -> None:
        """Adds numbers. `positions` give their places in the stream; by default they follow all that came before."""
        values = as_numbers(items)
        require_unweighted(weights, len(values), "repeat a value to count it twice")
        places, order = self._order.advanced(positions, len(values))
        self._keep([self._positions, places], [self._values, values], order)

    @property
    def values(self) -> Floats:
        """The values in the window, oldest first."""
        return self._values[self._first_row :].copy()

    @property
    def positions(self) -> Ints:
        """The position of each of `values`."""
        return self._positions[self._first_row :].copy()

    @property
    def count(self) -> int:
        return len(self._values) - self._first_row

    def summary(self) -> Summary:
        """The window's count, sum, mean, variance, deviation and extremes, in one pass."""
        summary = Summary()
        summary.update(self.values)
        return summary

    def quantile(self, q: float = 0.5) -> Estimate | None:
        """The least value with at least the share `q` of the window at or below it. None if it is empty."""
        rank = rank_of(q, self.count)
        return Estimate.exactly(float(np.partition(self.values, rank - 1)[rank - 1])) if rank else None

    def frequency(self, key: float) -> Estimate:
        """How often that value stands in the window."""
        return Estimate.exactly(int((self.values == as_numbers([key])[0]).sum()))

    @property
    def _first_row(self) -> int:
        return 0

    @abstractmethod
    def _needed(self, positions: Ints, values: Floats) -> Ints:
        """The rows to keep, oldest first."""

    def _keep(self, positions: list[Ints], values: list[Floats], order: Order) -> None:
        places, numbers = np.concatenate(positions), np.concatenate(values)
        rows = self._needed(places, numbers)
        self._positions, self._values, self._order = places[rows], numbers[rows], order

    def _merge(self, others: Sequence[Self]) -> None:
        parts = [self, *others]
        shifts, order = joined([part._order for part in parts])
        positions = [part._positions + shift for part, shift in zip(parts, shifts, strict=True)]
        self._keep(positions, [part._values for part in parts], order)

    def _state(self) -> Any:
        # Steps between positions are small, so they are stored in a byte or two each.
        return [self._order.state(), np.diff(self._positions, append=self._order.end), self._values]

    def _restore(self, state: Any) -> None:
        order, steps, values = state
        self._order = Order(*order)
        self._positions = self._order.end - steps[::-1].cumsum()[::-1]
        self._values = values.reshape(len(steps))
