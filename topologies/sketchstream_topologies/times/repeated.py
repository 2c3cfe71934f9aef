"""Finds local times that come twice because the clocks go back, or never because they go forward.

`parse_instant` reads each with the offset from before the change.
"""

from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from sketchcore.arrays import Ints, Mask
from sketchstream_topologies.times.columns import UNREADABLE, parse_times
from sketchstream_topologies.times.instants import from_datetime, to_datetime
from sketchstream_topologies.times.lengths import DAY, HOUR, MINUTE, SECOND

# Clocks change on a quarter of an hour.
SLOT = 15 * MINUTE
_NOBODYS_ZONE = timezone(timedelta(seconds=1))


@lru_cache(maxsize=1 << 16)
def _repeats_after(slot: int, zone: tzinfo) -> int:
    return from_datetime(to_datetime(slot * SLOT, zone).replace(fold=1)) - slot * SLOT


def second_passes(times: Ints, zone: tzinfo) -> Ints:
    """The later instant with the same local time, or else the time itself."""
    slots, places = np.unique(times // SLOT, return_inverse=True)
    return times + np.array([_repeats_after(slot, zone) for slot in slots.tolist()], np.int64)[places]


def come_twice(values: list[Any], times: Ints, zone: tzinfo, pattern: str | None) -> Mask:
    """Which of the values, read as `times`, lie in a repeated hour and have no offset to say in which pass."""
    twice: Mask = second_passes(times, zone) != times
    rows = twice.nonzero()[0]
    elsewhere = parse_times([values[row] for row in rows.tolist()], _NOBODYS_ZONE, pattern)
    twice[rows] = (elsewhere != times[rows]) & (elsewhere > UNREADABLE)
    return twice


@lru_cache(maxsize=1 << 16)
def _follows_a_jump(slot: int, zone: tzinfo) -> bool:
    return to_datetime(slot * SLOT, zone).utcoffset() != to_datetime(slot * SLOT - 3 * HOUR, zone).utcoffset()


def never_came(values: list[Any], times: Ints, zone: tzinfo, pattern: str | None, *, are_ends: bool) -> Mask:
    """Which of the values, read as `times`, have no offset and lie in an hour that the clocks skipped."""
    slots, places = np.unique(np.where(times > UNREADABLE, times, 0) // SLOT, return_inverse=True)
    skipped: Mask = np.array([_follows_a_jump(slot, zone) for slot in slots.tolist()], bool)[places]
    rows = skipped.nonzero()[0]
    walls = parse_times([values[row] for row in rows.tolist()], _NOBODYS_ZONE, pattern)
    is_local = (walls != times[rows]) & (walls > UNREADABLE)
    skipped[rows] = is_local & were_skipped(np.where(is_local, walls + SECOND, 0), zone, are_ends=are_ends)
    return skipped


def were_skipped(walls: Ints, zone: tzinfo, *, are_ends: bool) -> Mask:
    """Which local times, given as if in UTC, the clocks never showed.

    An interval may end at the moment of the jump. Where that is midnight, a date alone still means the day's start.
    """
    slots, places = np.unique((walls - are_ends) // SLOT, return_inverse=True)
    before, after = np.array([offsets(slot, zone) for slot in slots.tolist()], np.int64).reshape(-1, 2)[places].T
    return np.asarray((before < after) & (walls % DAY != 0))


@lru_cache(maxsize=1 << 16)
def offsets(slot: int, zone: tzinfo) -> tuple[int, int]:
    """A zone's offsets before and after a change. The first is larger in a repeated hour, smaller in a skipped one."""
    wall = to_datetime(slot * SLOT).replace(tzinfo=None)
    return slot * SLOT - from_datetime(wall, zone), slot * SLOT - from_datetime(wall.replace(fold=1), zone)
