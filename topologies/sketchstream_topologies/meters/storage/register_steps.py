"""The rules by which `registers` reads a running register: which values to believe, and the energy between them.

Every rule looks only a few readings to each side and never at the order of arrival, so late and corrected readings
lead to the same result as punctual ones.
"""

import numpy as np

from sketchcore.arrays import Floats, Ints, Mask

# No verdict depends on a reading more than this many places away, zeros aside.
REACH = 12

_LONGEST_GLITCH = 3
# A register that starts from zero is believed up to this many times the neighbouring steps' power, or up to `modest`.
PLAUSIBLE_FACTOR = 10


def believed(meters: Ints, values: Floats) -> Mask:
    """For readings sorted by meter and time: all but the glitches, which a later reading shows to be wrong."""
    kept = ~_passing_zeros(meters, values)
    rows = kept.nonzero()[0]
    meters, values = meters[rows], values[rows]
    for length in range(1, min(_LONGEST_GLITCH, len(values) - 2) + 1):
        before, after = values[: -length - 1], values[length + 1 :]
        runs = np.lib.stride_tricks.sliding_window_view(values[1:-1], length)
        outside = (runs.max(axis=1) < before) | (runs.min(axis=1) > after)
        glitches = (outside & (before <= after) & (meters[: -length - 1] == meters[length + 1 :])).nonzero()[0]
        kept[rows[glitches[:, None] + np.arange(1, length + 1)]] = False
    return kept


def _passing_zeros(meters: Ints, values: Floats) -> Mask:
    """Zeros, however many, after which the register goes on from where it was."""
    places, zero = np.arange(len(values)), values <= 0
    before = np.maximum.accumulate(np.where(zero, 0, places))
    after = np.minimum.accumulate(np.where(zero, len(values) - 1, places)[::-1])[::-1]
    between = ~zero[before] & ~zero[after] & (meters[before] == meters[after])
    passing: Mask = zero & between & (values[before] <= values[after])
    return passing


def steps(meters: Ints, intervals: Ints, values: Floats, most: float, modest: float) -> tuple[Floats, Floats]:
    """For each believed reading but the last: the level to count from, and the energy until the next (NaN if unknown).

    `intervals` numbers the readings' intervals. `most` and `modest` are energies in one interval.
    """
    lengths = np.maximum(np.diff(intervals), 1)
    before, after = values[:-1], values[1:]
    same_meter = meters[1:] == meters[:-1]
    ordinary = same_meter & (before > 0) & (after >= before)
    rates = np.pad(np.where(ordinary, (after - before) / lengths, 0), 2)
    nearby = np.lib.stride_tricks.sliding_window_view(rates, 5).max(axis=1)

    # A replaced or reset meter counts from zero, unless it shows too much for that: then it came with a past.
    restarted = same_meter & ((before <= 0) | ((after < before / 2) & (after > 0))) & (after >= 0)
    restarted &= after / lengths <= np.maximum(PLAUSIBLE_FACTOR * nearby, modest)
    levels = np.where(restarted, 0.0, before)
    energy = after - levels
    return levels, np.where((ordinary | restarted) & (energy / lengths <= most), energy, np.nan)
