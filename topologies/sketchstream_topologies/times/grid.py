"""The boundaries of panes in a time zone, on which ingestion and queries agree.

Days begin at local midnight. Shorter panes are counted from there, and the last of a day ends with it. So every pane
lies within one pane of each coarser tier, also in zones half an hour off UTC and on days when the clocks change.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, tzinfo
from functools import lru_cache

import numpy as np

from sketchcore.arrays import Ints
from sketchstream_topologies.times.instants import from_datetime, to_datetime
from sketchstream_topologies.times.lengths import DAY

# Before and after every time, with room to add lengths without wrapping.
BEGINNING = -(1 << 62)
END = 1 << 62

_EPOCH_DAY = date(1970, 1, 1).toordinal()


@lru_cache(maxsize=4096)
def midnight(day: date, zone: tzinfo) -> int:
    return from_datetime(datetime.combine(day, time()), zone)


@dataclass(frozen=True, slots=True)
class Grid:
    """A division of time into panes of `length`, which divides a day.

    A length of one day means the local day, however long that is.
    """

    length: int
    zone: tzinfo

    def pane(self, instant: int) -> tuple[int, int]:
        """The start and end of the pane that holds an instant."""
        if self.zone is UTC:
            start = instant - instant % self.length
            return start, start + self.length
        day = to_datetime(instant, self.zone).toordinal()
        midnights = [midnight(date.fromordinal(day + step), self.zone) for step in range(-1, 3)]
        begin, end = max(m for m in midnights if m <= instant), min(m for m in midnights if m > instant)
        if self.length == DAY:
            return begin, end
        start = instant - (instant - begin) % self.length
        return start, min(start + self.length, end)

    def floor(self, instant: int) -> int:
        return instant if instant in (BEGINNING, END) else self.pane(instant)[0]

    def ceil(self, instant: int) -> int:
        return instant if instant in (BEGINNING, END) else self.pane(instant - 1)[1]

    def end(self, instant: int) -> int:
        return self.pane(instant)[1]

    def floors(self, instants: Ints) -> Ints:
        if self.zone is UTC or not len(instants):
            return instants - instants % self.length
        midnights = self._midnights(np.unique(instants // DAY))
        begins = midnights[midnights.searchsorted(instants, "right") - 1]
        return begins if self.length == DAY else instants - (instants - begins) % self.length

    def starts(self, start: int, end: int) -> Ints:
        """The start of every pane that begins in [start, end)."""
        if self.zone is UTC:
            return np.arange(self.ceil(start), end, self.length)
        found = self._midnights(np.arange(start // DAY, end // DAY + 1))
        if self.length < DAY:
            days = zip(found.tolist(), found[1:].tolist(), strict=False)
            found = np.concatenate([np.arange(begin, until, self.length) for begin, until in days])
        return found[(found >= start) & (found < end)]

    def _midnights(self, utc_days: Ints) -> Ints:
        days = np.unique(utc_days[:, None] + np.arange(-1, 3)) + _EPOCH_DAY
        return np.unique(np.array([midnight(date.fromordinal(day), self.zone) for day in days.tolist()], np.int64))
