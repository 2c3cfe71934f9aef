"""The time axis of the series that forecasts and anomalies work on."""

from dataclasses import dataclass

import numpy as np

from sketchcore.arrays import Floats, Ints, Mask
from sketchstream_topologies.times.grid import Grid
from sketchstream_topologies.times.instants import to_datetime
from sketchstream_topologies.times.lengths import DAY, HOUR, SECOND


@dataclass(frozen=True, slots=True)
class Timeline:
    """Consecutive intervals, and where each lies on the local clock and calendar.

    `days` number the local days from 0, and `slots` the times of day. `weekdays` has one entry a day.
    """

    length: int
    edges: Ints
    days: Ints
    slots: Ints
    weekdays: Ints

    @classmethod
    def of(cls, grid: Grid, start: int, end: int) -> "Timeline":
        """The intervals that a range touches, which must not be empty."""
        edges = np.append(grid.starts(grid.floor(start), end), grid.ceil(end))
        calendar = Grid(DAY, grid.zone)
        midnights, days = np.unique(calendar.floors(edges[:-1]), return_inverse=True)
        clock = edges[:-1] - midnights[days]
        uneven = np.array([calendar.end(midnight) - midnight != DAY for midnight in midnights.tolist()])
        for place in uneven[days].nonzero()[0]:
            local = to_datetime(int(edges[place]), grid.zone)
            clock[place] = (local.hour * 3600 + local.minute * 60 + local.second) * SECOND
        weekdays = np.array([to_datetime(midnight, grid.zone).weekday() for midnight in midnights.tolist()])
        return cls(grid.length, edges, days, clock // grid.length, weekdays)

    def __len__(self) -> int:
        return len(self.days)

    @property
    def per_day(self) -> int:
        return DAY // self.length

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR

    @property
    def weekends(self) -> Mask:
        return self.weekdays >= 5

    def count(self, length: int) -> int:
        """How many intervals a length of time takes, and at least one."""
        return max(1, -(-length // self.length))

    def place(self, instant: int) -> int:
        """How many of the intervals have ended by then."""
        return int(self.edges[1:].searchsorted(instant, "right"))

    def laid_out(self, working_days: Floats, weekends: Floats) -> Floats:
        """From two rows of times of day for each series to one row of intervals."""
        return np.stack([working_days, weekends], 1)[:, self.weekends[self.days].astype(np.int64), self.slots]

    def by_day(self, values: Floats) -> Floats:
        """Folds the last axis into days and times of day. Of an hour that the clocks repeat, it keeps the first."""
        table = np.full((*values.shape[:-1], len(self.weekdays) * self.per_day), np.nan)
        cells, places = np.unique(self.days * self.per_day + self.slots, return_index=True)
        table[..., cells] = values[..., places]
        return table.reshape(*values.shape[:-1], -1, self.per_day)
