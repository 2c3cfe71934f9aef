"""The sliding window over the last w values."""

from collections.abc import Iterable

import numpy as np

from sketchcore.arrays import NO_FLOATS, Floats, Ints
from sketchcore.sketch import ENVELOPE_BYTES
from sketchcore.windows.window import Window


class LastWindow(Window):
    """The exact sum, mean, variance, quantiles and value counts of the last `w` numbers.

    It keeps the `w` values with the highest positions, since exact answers cannot take less room. Positions may have
    gaps and arrive in any order; of two at one position, the larger value counts as later. A merge equals the window
    of the whole stream. A window that was never given positions is merged as the continuation of those before it.

    Source of the model: Datar, Gionis, Indyk and Motwani, "Maintaining Stream Statistics over Sliding Windows", 2002.

    >>> prices = LastWindow(w=3)
    >>> prices.update([100, 2, 9, 4])
    >>> prices.summary().mean, prices.quantile(0.5).value, prices.frequency(100).value
    (5.0, 4.0, 0)
    """

    kind = "last-window"

    @property
    def max_bytes(self) -> int:
        return 16 * self._w + ENVELOPE_BYTES

    @classmethod
    def pooled(cls, windows: Iterable[Window]) -> "LastWindow":
        """One window with every value of the given ones, which may come from separate streams."""
        values = np.concatenate([NO_FLOATS, *(window.values for window in windows)])
        pool = cls(max(len(values), 1))
        pool.update(values)
        return pool

    def _needed(self, positions: Ints, values: Floats) -> Ints:
        if (positions[1:] > positions[:-1]).all():
            return np.arange(max(len(positions) - self._w, 0), len(positions))
        oldest = np.partition(positions, -self._w)[-self._w] if len(positions) > self._w else 0
        rows = (positions >= oldest).nonzero()[0]
        return rows[np.lexsort((values[rows], positions[rows]))][-self._w :]
