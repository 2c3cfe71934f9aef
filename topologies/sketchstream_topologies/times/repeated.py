"""Finds local times that come twice because the clocks go back, for meter streams.

`parse_instant` reads each as the first of its two.
"""

from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from sketchcore.arrays import Ints, Mask
from sketchstream_topologies.times.columns import ABSENT, parse_times
from sketchstream_topologies.times.instants import from_datetime, to_datetime
from sketchstream_topologies.times.lengths import MINUTE

# Clocks change on a quarter of an hour.
_SLOT = 15 * MINUTE
_NOBODYS_ZONE = timezone(timedelta(seconds=1))


@lru_cache(maxsize=1 << 16)
def _repeats_after(slot: int, zone: tzinfo) -> int:
    return from_datetime(to_datetime(slot * _SLOT, zone).replace(fold=1)) - slot * _SLOT


def second_passes(times: Ints, zone: tzinfo) -> Ints:
    """The later instant with the same local time, or else the time itself."""
    slots, places = np.unique(times // _SLOT, return_inverse=True)
    return times + np.array([_repeats_after(slot, zone) for slot in slots.tolist()], np.int64)[places]


def come_twice(values: list[Any], times: Ints, zone: tzinfo, pattern: str | None) -> Mask:
    """Which of the values, read as `times`, lie in a repeated hour and have no offset to say in which pass."""
    twice: Mask = second_passes(times, zone) != times
    rows = twice.nonzero()[0]
    elsewhere = parse_times([values[row] for row in rows.tolist()], _NOBODYS_ZONE, pattern)
    twice[rows] = (elsewhere != times[rows]) & (elsewhere != ABSENT)
    return twice
