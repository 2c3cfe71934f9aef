"""The random number of each item, made by hashing. A sample is the items with the earliest draws.

Sketches with one seed need different draws. Ids that the caller gives see to that. Without them, an item's id is a
running digest of the positions and values so far, so two sketches share draws only while their streams are the same.
A merge of such sketches replaces the draws by fresh ones that keep each sketch's own order, so that equal draws
do not tie.
"""

from collections.abc import Sequence

import numpy as np

from sketchcore.arrays import Array, Floats, Hashes
from sketchcore.hashing import mix
from sketchcore.samples.values import hash_values

_DRAW, _DIGEST, _MERGE, _FRESH = range(4)
_STEPS = 2.0**52


def draws_of(ids: Hashes, seed: int) -> Hashes:
    return mix(mix(ids, seed, _DRAW), seed, _DRAW)


def running_ids(values: Array, first: int, digest: int | None, seed: int) -> Hashes:
    """The default id of each item of a batch whose first position is `first`. The last id is the new digest."""
    positions = np.arange(len(values), dtype=np.uint64) + np.uint64(first)
    steps = mix(mix(positions, seed, _DIGEST) ^ hash_values(values), seed, _DIGEST)
    ids: Hashes = steps.cumsum() + np.uint64(digest or 0)
    return ids


def merge_salts(digests: Sequence[int | None], seed: int) -> tuple[list[int | None], int | None]:
    """For each sketch of a merge, a salt of its own to redraw with, or None to keep its draws. Then the new digest.

    Only sketches with a digest can share draws, and it takes two of them.
    """
    own = np.array([digest for digest in digests if digest is not None], np.uint64)
    if len(own) < 2:
        return [None] * len(digests), int(own[0]) if len(own) else None
    ranks = np.append(np.argsort(np.argsort(own, kind="stable")), len(own)).astype(np.uint64)
    salts = iter(mix(ranks + mix(own, seed, _MERGE).sum(), seed, _MERGE).tolist())
    return [None if digest is None else next(salts) for digest in digests], next(salts)


def fresh_draws(salt: int, count: int, seed: int) -> Hashes:
    return mix(np.arange(count, dtype=np.uint64) + np.uint64(salt), seed, _FRESH)


def uniforms(draws: Hashes) -> Floats:
    """Each draw as a number strictly between 0 and 1."""
    return ((draws >> np.uint64(12)).astype(np.float64) + 0.5) / _STEPS


def waits(draws: Hashes) -> Floats:
    """Each draw as an exponential waiting time with mean 1. An item of weight w arrives after wait / w."""
    return -np.log1p(-uniforms(draws))


def redrawn(fresh: Hashes, waiting: Array, weights: Array | int) -> Hashes:
    """New draws for items in their order of arrival, where `waiting` is the weight yet to arrive before each.

    Given who arrives in which order, the gaps between arrivals are independent and exponential, at that rate.
    """
    times = (waits(fresh) / waiting).cumsum()
    steps: Floats = np.minimum(-np.expm1(-times * weights) * _STEPS, _STEPS - 1)
    return steps.astype(np.uint64) << np.uint64(12)
