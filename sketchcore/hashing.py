"""The one hash that every sketch builds on: XXH3, 64 bits.

Text is hashed as UTF-8 with seed 0, bytes with seed 2, and an integer as its eight little-endian bytes with seed 1.
A column is hashed once; each sketch then derives its own independent bits with `mix`.
"""

from typing import cast

import numpy as np
from xxhash import xxh3_64_intdigest

from sketchcore import kernel, xxh3
from sketchcore.arrays import Floats, Hashes, Ints
from sketchcore.tombstones import hash_in, is_tombstone

_MASK = (1 << 64) - 1
_GOLDEN = 0x9E3779B97F4A7C15
# The seed of each type of key.
TEXT, INTEGER, BYTES = range(3)


def hash_key(key: str | bytes | int) -> int:
    if isinstance(key, str):
        return hash_in(key) if is_tombstone(key) else xxh3_64_intdigest(key.encode(), TEXT)
    if isinstance(key, bytes):
        return xxh3_64_intdigest(key, BYTES)
    return xxh3_64_intdigest(key.to_bytes(8, "little", signed=True), INTEGER)


def hash_integers(values: Ints) -> Hashes:
    """`hash_key` of each integer."""
    return xxh3.of_eight_bytes(values.astype(np.int64, copy=False).view(np.uint64), INTEGER)


def mix(hashes: Hashes, seed: int, stream: int = 0) -> Hashes:
    """A bijection of the hashes that looks independent for each seed and stream (SplitMix64's finaliser)."""
    step = xxh3_64_intdigest(stream.to_bytes(8, "little"), seed) * _GOLDEN & _MASK
    if kernel.compiled and hashes.ndim == 1:
        return cast(Hashes, kernel.compiled.mix(hashes, step))
    h = hashes + np.uint64(step)
    h ^= h >> np.uint64(30)
    h *= np.uint64(0xBF58476D1CE4E5B9)
    h ^= h >> np.uint64(27)
    h *= np.uint64(0x94D049BB133111EB)
    h ^= h >> np.uint64(31)
    return h


def buckets(hashes: Hashes, width: int) -> Ints:
    """A bucket in [0, width) from the high 32 bits of each hash, with no division."""
    return ((hashes >> np.uint64(32)) * np.uint64(width) >> np.uint64(32)).view(np.int64)


def unit_draws(hashes: Hashes) -> Floats:
    """A number in [0, 1) from the high 53 bits of each hash."""
    draws = (hashes >> np.uint64(11)).astype(np.float64)
    draws *= 2.0**-53
    return draws
