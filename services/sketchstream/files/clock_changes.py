"""Converts a file's local times to instants for `TimeColumn`, also on the nights when the clocks change."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from sketchcore.arrays import Ints, Mask
from sketchstream_topologies.times.columns import UNREADABLE
from sketchstream_topologies.times.instants import to_datetime
from sketchstream_topologies.times.lengths import DAY, MINUTE
from sketchstream_topologies.times.repeated import SLOT, offsets, were_skipped

# A log is written as requests end, so its times go back a little without any change of the clocks.
_DISORDER = 5 * MINUTE

# For each row of a batch, its meter and its reading.
Readings = Callable[[], Sequence[tuple[Hashable, object]]]


def offset_called(name: str, wall: int, zone: tzinfo) -> int | None:
    """The offset, if the zone goes by that abbreviation at that time."""
    for offset in offsets(wall // SLOT, zone):
        if to_datetime(wall - offset, zone).tzname() == name:
            return offset
    return None


@dataclass(slots=True)
class _Night:
    """One meter's way through one repeated hour. A pass is 0 the first time through, and 1 the second."""

    last: int
    went_back: bool = False
    readings: dict[int, dict[int, object]] = field(default_factory=dict)

    def pass_of(self, wall: int, reading: object) -> int:
        self.went_back, self.last = self.went_back or wall < self.last, wall
        seen = self.readings.setdefault(wall, {})
        if len(seen) < 2:
            number = 1 - next(iter(seen)) if seen else int(self.went_back)
        else:
            # A third reading repeats one of the two, or else corrects the second.
            number = int(seen[1] == reading or seen[0] != reading)
        seen[number] = reading
        return number


class LocalClock:
    """The converter of one file's local times. The order of rows tells the two passes through a repeated hour apart."""

    def __init__(self, zone: tzinfo, *, are_ends: bool) -> None:
        self._zone, self._are_ends = zone, are_ends
        self._nights: dict[tuple[Hashable, int], _Night] = {}
        self._previous: int | None = None
        self._rising = 0
        # How many rows went to the earlier and to the later of two like hours.
        self.repeated = [0, 0]

    def instants(self, times: Ints, is_local: Mask, readings: Readings | None) -> Ints:
        """Converts the local ones of `times`, which are as if in UTC. One that the clocks skipped is UNREADABLE."""
        rows = is_local.nonzero()[0]
        if not len(rows):
            return times
        walls = times[rows]
        slots, places = np.unique(walls // SLOT, return_inverse=True)
        before, after = np.array([offsets(slot, self._zone) for slot in slots.tolist()], np.int64)[places].T
        self._rising += int(np.sign(np.diff(walls)).sum())
        # In a file with the newest row first, all below holds with time reversed.
        sign = -1 if self._rising < 0 else 1
        found = walls - before
        twice = (before > after).nonzero()[0].tolist()
        of_row = readings() if readings and twice else None
        for place in twice:
            wall = int(walls[place])
            passes = [wall - int(before[place]), wall - int(after[place])][::sign]
            if of_row:
                meter, reading = of_row[rows[place]]
                night = self._nights.setdefault((meter, wall // DAY), _Night(sign * wall))
                number = night.pass_of(sign * wall, reading)
            else:
                previous = int(found[place - 1]) if place else self._previous
                follows = [previous is not None and sign * (each - previous) >= -_DISORDER for each in passes]
                number = int(follows == [False, True])
            found[place] = passes[number]
            self.repeated[passes[number] == max(passes)] += 1
        self._previous = int(found[-1])
        if (before != after).any():
            found[were_skipped(walls, self._zone, are_ends=self._are_ends)] = UNREADABLE
        instants = times.copy()
        instants[rows] = found
        return instants
