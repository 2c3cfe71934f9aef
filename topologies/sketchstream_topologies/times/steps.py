"""Finds how often meters report from the times of their readings, for files, `init` and the answers' warnings."""

import numpy as np

from sketchcore.arrays import Ints
from sketchstream_topologies.times.lengths import MINUTE, SECOND

# A step that fewer of the meters have is taken for chance: they lost every other reading for a while.
_LEAST_SHARE = 0.1


def usual_steps(meters: Ints, times: Ints, least: int = 2) -> list[int]:
    """The steps that meters keep between their readings, shortest first. `meters` has a code for each time.

    A meter keeps a step if it has it at least `least` times and more often than not, and hardly ever a shorter one.
    """
    meters, steps = steps_of(meters, times)
    counts = np.bincount(meters)
    # A tenth of the way up each meter's sorted steps.
    own = steps[np.lexsort((steps, meters))][counts.cumsum() - counts + counts // 10]
    matches = np.bincount(meters, steps == own[meters], len(counts))
    found, keepers = np.unique(own[(matches >= least) & (2 * matches > counts)], return_counts=True)
    return [int(step) for step in found[keepers >= _LEAST_SHARE * (counts >= least).sum()]]


def steps_of(meters: Ints, times: Ints) -> tuple[Ints, Ints]:
    """The step from each reading to the same meter's next, beside a number for that meter, counted from 0."""
    order = np.lexsort((times, meters))
    meters, steps = meters[order], np.diff(times[order])
    # Clocks are a few seconds off.
    unit = np.where(steps < 45 * SECOND, SECOND, MINUTE)
    steps = (steps + unit // 2) // unit * unit
    inside = (meters[1:] == meters[:-1]) & (steps > 0)
    return np.unique(meters[1:][inside], return_inverse=True)[1], steps[inside]
