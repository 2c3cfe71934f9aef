"""The bounds of anything that is estimated by weighting the rows of a sample. The row samples and SQL share them."""

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.estimate import Estimate, normal_score


def margins(
    variance: Floats, skew: Floats, fall: Floats, rise: Floats, confidence: float | Floats
) -> tuple[Floats, Floats]:
    """How far below and above an estimate the truth may lie, from its variance and its third cumulant, `skew`.

    A sample is likeliest to mislead when it has missed the rows that weigh most, and then its variance is too low as
    well. So each bound is computed as if one more row had been drawn, which would move the estimate down by `fall` or
    up by `rise`. For a count that is Fay and Feuer's gamma interval, which has room above a count of zero.

    Sources: Fay and Feuer, "Confidence intervals for directly standardized rates", Statistics in Medicine, 1997. The
    quantiles are Cornish and Fisher's, to the first order.
    """
    levels, places = np.unique(confidence, return_inverse=True)
    score = np.array(list(map(normal_score, levels.tolist())))[places]

    def side(step: Floats, towards: Floats) -> Floats:
        known = np.where(np.isinf(step), 0, step)
        spread = np.sqrt(variance + known**2)
        lean = np.divide(towards + known**3, spread**2, out=np.zeros_like(spread), where=spread > 0)
        # A skew that was measured on few rows may be chance, so it narrows a bound by no more than half.
        found: Floats = step + np.maximum(score * spread + (score**2 - 1) / 3 * lean, score * spread / 2)
        return found

    return side(fall, -skew), side(rise, skew)


def estimated_count(seen: int, value: float, variance: float, weight: float, confidence: float) -> Estimate:
    """A count of which `seen` are in the sample. An unseen one would stand for up to `weight`."""
    if weight <= 1:
        return Estimate.exactly(seen)
    parts = (np.array([part]) for part in (variance, variance * (weight - 1), 0.0, weight - 1))
    variances, skews, falls, rises = parts
    below, above = margins(variances, skews, falls, rises, confidence)
    return Estimate(value, max(seen, value - float(below[0])), value + float(above[0]))
