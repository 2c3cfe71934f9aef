"""From the keys in a sample by hash to the keys in the stream, with exact binomial bounds."""

import math

import numpy as np

from sketchcore.arrays import Hashes, run_starts
from sketchcore.estimate import Estimate
from sketchcore.hashing import mix
from sketchcore.inputs import WeightBatch, as_weights, check_share
from sketchcore.keys import KeyBatch, hash_keys
from sketchcore.tails import binomial_tail, first_true

# Below this rate the sample's count is as good as Poisson, and its bounds scale with 1 / rate.
_LEAST_RATE = 1e-5


def sample_size(error: float) -> int:
    """How many of the smallest hashes count distinct keys with that relative standard error."""
    return math.ceil(1 / error**2) + 1


def present_hashes(items: KeyBatch, weights: WeightBatch, seed: int) -> Hashes:
    """The seeded hash of each key that has any weight."""
    hashes = mix(hash_keys(items), seed)
    return hashes if weights is None else hashes[as_weights(weights, len(hashes)) > 0]


def sorted_distinct(hashes: Hashes) -> Hashes:
    ordered = np.sort(hashes)
    return ordered[run_starts(ordered)]


def rate_below(threshold: int, bits: int = 64) -> float:
    """The share of all hashes that are below `threshold`, short of 1 because something has been left out."""
    return min(max(threshold, 1) / (1 << bits), 1 - 2**-53)


def scale_up(found: int, rate: float, confidence: float, *, whole: bool = False, among: float = 0) -> Estimate:
    """How many keys there are, if `found` of them are in a sample that holds each with the chance `rate`.

    `whole` says that the key at the sample's threshold is one of them too. `among` is the sum of many counts whose
    bounds must all hold at once, so that any may be picked after a look at them. The allowed misses are shared out by
    true size: a count of n gets n / `among` of them.
    """
    tail = (1 - check_share("confidence", confidence)) / 2
    if rate == 1:
        return Estimate.exactly(found)
    known, stretch = found + whole, max(1, _LEAST_RATE / rate)
    chance, value = rate * stretch, max(round(found / rate), known)

    def allowed(keys: int) -> float:
        return tail / max(1, among / (keys * stretch))

    def enough(keys: int) -> bool:
        return binomial_tail(keys, known, chance) >= allowed(keys)

    def too_many(keys: int) -> bool:
        return keys > 0 and 1 - binomial_tail(keys, found + 1, chance) < allowed(keys)

    centre = math.ceil(known / chance)
    lower = first_true(enough, known, centre) if known else 0
    upper = first_true(too_many, known, centre + math.ceil((10 * math.sqrt(known) + 50) / chance)) - 1
    lower = known if lower == known else math.floor(lower * stretch)
    return Estimate(value, min(lower, value), max(math.ceil(upper * stretch), value))
