"""UltraLogLog's one-byte registers, and the maximum-likelihood estimate from them.

A hash picks a register and a level k ≥ 1, with probability 2**-k. A register holds 4u + 2a + b, where u is the highest
level it has seen, and the bits a and b say whether it has seen u - 1 and u - 2.
"""

import math
from functools import cache

import numpy as np

from sketchcore import kernel
from sketchcore.arrays import Bytes, Floats, Hashes, Ints

# The estimator's relative bias is this over the number of registers (Ertl 2024).
_BIAS = 0.48147


def with_hashes(registers: Bytes, rows: Ints, hashes: Hashes, precision: int) -> Bytes:
    """A matrix of registers, after row `rows[i]` has also seen `hashes[i]`."""
    if kernel.compiled:
        updated: Bytes = kernel.compiled.with_hashes(registers.reshape(-1), rows, hashes, precision)
        return updated.reshape(registers.shape)
    cells = (hashes >> np.uint64(64 - precision)).view(np.int64)
    if len(registers) > 1:
        cells += rows << precision
    capped = hashes | np.uint64(1 << (64 - precision))
    capped ^= capped - np.uint64(1)
    levels, flat = np.bitwise_count(capped), registers.reshape(-1)
    # Once the registers have filled, most hashes are too low to show.
    matters = (levels + 2 >= flat.take(cells) >> 2).nonzero()[0]
    cells, levels = cells[matters], levels[matters]
    highest = np.zeros(len(flat), np.uint8)
    np.maximum.at(highest, cells, levels)
    below = highest.take(cells) - levels
    added: Bytes = highest * np.uint8(4)
    added[cells.compress(below == 1)] |= 2
    added[cells.compress(below == 2)] |= 1
    return union(np.stack([flat, added])).reshape(registers.shape)


def union(stacked: Bytes) -> Bytes:
    """The registers that have seen everything along the first axis."""
    levels = stacked >> 2
    highest = levels.max(axis=0)
    seen = ((stacked & 3) | ((stacked > 0).view(np.uint8) << 2)) >> (highest - levels)
    merged: Bytes = (highest << 2) | (np.bitwise_or.reduce(seen, axis=0) & 3)
    return merged


def estimate(registers: Bytes, precision: int) -> tuple[float, float]:
    """The most likely number of distinct keys, and its relative standard error."""
    size = len(registers)
    unseen, seen, chances = _likelihood_terms(precision)
    histogram = np.bincount(registers, minlength=256).astype(np.float64)
    rate = most_likely_rate(float((histogram * unseen).sum()), (histogram[:, None] * seen).sum(axis=0), chances)
    count = rate * size / (1 + _BIAS / size)
    # The likelihood treats the count as a Poisson variable, whose own variance is not an error of the estimate.
    information = (chances**2 * np.exp(-1.25 * rate * chances) / -np.expm1(-rate * chances)).sum()
    return count, math.sqrt(max(1 / information - rate, 0) / size) / rate


def most_likely_rate(unseen: float, seen: Floats, chances: Floats) -> float:
    """Solves Σ seen·p / (exp(x·p) - 1) = unseen for x. The left side is convex, so Newton climbs to it from below."""
    terms = [(count, chance) for count, chance in zip(seen.tolist(), chances.tolist(), strict=True) if count]
    unseen = max(unseen, chances[-1] / 2)
    rate = sum(count for count, _ in terms) / (unseen + sum(count * chance for count, chance in terms) / 2)
    for _ in range(100):
        excess, slope = -unseen, 0.0
        for count, chance in terms:
            odds = 1 / math.expm1(min(rate * chance, 700))
            excess += count * chance * odds
            slope += count * chance * chance * odds * (1 + odds)
        rate += excess / slope
        if excess < slope * rate * 1e-10:
            break
    return float(rate)


@cache
def _likelihood_terms(precision: int) -> tuple[Floats, Floats, Floats]:
    """For each register value: the chance of the levels known to be unseen, and which levels were seen."""
    top = 65 - precision
    chances = 2.0 ** -np.minimum(np.arange(1, top + 1), top - 1)
    unseen, seen = np.zeros(256), np.zeros((256, top))
    for value in range(4 * top + 4):
        highest = value >> 2
        unseen[value] = chances[highest:].sum()
        for level, was_seen in ((highest, True), (highest - 1, value & 2), (highest - 2, value & 1)):
            if level >= 1 and was_seen:
                seen[value, level - 1] = 1
            elif level >= 1:
                unseen[value] += chances[level - 1]
    return unseen, seen, chances
