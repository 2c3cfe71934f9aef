"""The window that starts afresh every w values."""

import numpy as np

from sketchcore.arrays import Floats, Ints
from sketchcore.positions import require_unique
from sketchcore.sketch import ENVELOPE_BYTES
from sketchcore.windows.last_window import LastWindow
from sketchcore.windows.window import Window


class TumblingWindow(Window):
    """The exact sum, mean, variance, quantiles and value counts of the latest block of `w` numbers.

    Block j holds the positions from j × w to (j + 1) × w - 1, so gaps in the positions leave it with fewer values.
    Answers are about the block of the highest position, full or not; `completed` gives the last one that has ended.
    A merge equals the window of the whole stream. A window that was never given positions is merged as the
    continuation of those before it.

    Source of the model: Carney et al., "Monitoring Streams: A New Class of Data Management Applications", VLDB 2002.

    >>> readings = TumblingWindow(w=3)
    >>> readings.update([1, 2, 3, 4, 5, 6, 7])
    >>> readings.summary().sum, readings.completed().summary().sum
    (7.0, 15.0)
    """

    kind = "tumbling-window"

    @property
    def max_bytes(self) -> int:
        return 12 * 2 * self._w + ENVELOPE_BYTES

    def completed(self) -> LastWindow:
        """The last block whose final position has been reached. It is empty until there is one."""
        end = self._order.end // self._w * self._w
        rows = slice(*self._positions.searchsorted([end - self._w, end]))
        block = LastWindow(self._w)
        block.update(self._values[rows], positions=self._positions[rows])
        return block

    @property
    def _first_row(self) -> int:
        return int(self._positions.searchsorted((self._order.end - 1) // self._w * self._w))

    def _needed(self, positions: Ints, values: Floats) -> Ints:
        # A merge can move the block edges, and wherever they fall, the last 2w positions cover both blocks.
        rows: Ints = (positions > positions.max(initial=0) - 2 * self._w).nonzero()[0]
        rows = rows[np.argsort(positions[rows], kind="stable")]
        require_unique(positions[rows])
        return rows
