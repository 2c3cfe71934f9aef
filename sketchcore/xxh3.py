"""XXH3's 64-bit hash of many short inputs at once: its arithmetic for up to 128 bytes, written in numpy."""

from typing import cast

import numpy as np
from xxhash import xxh3_64_intdigest

from sketchcore import kernel
from sketchcore.arrays import Hashes, Ints
from sketchcore.spans import FEW, at_every_byte, sliced

# The first 128 bytes of the specification's default secret.
_SECRET: list[int] = np.frombuffer(
    bytes.fromhex(
        "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671fcb79e64eccc0e578825ad07dccff7221"
        "b8084674f743248ee03590e6813a264c3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8"
        "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364"
    ),
    "<u8",
).tolist()
_LOW_HALF = 0xFFFFFFFF
# The algorithm changes above each of these lengths.
_LIMITS = (0, 3, 8, 16, 32, 64, 96, 128)
_PATH_OF_LENGTH = np.searchsorted(_LIMITS, np.arange(_LIMITS[-1] + 2)).astype(np.uint8)
# So many at a time stay in the processor's cache.
_PIECE = 8192


def of_spans(data: bytes, starts: Ints, lengths: Ints) -> Hashes:
    """The hash, with seed 0, of each stretch of `data`."""
    if kernel.compiled:
        return cast(Hashes, kernel.compiled.hash_spans(data, starts, lengths))
    if len(starts) < FEW:
        return _one_by_one(data, starts, lengths)
    if len(starts) > 2 * _PIECE:
        pieces = [slice(start, start + _PIECE) for start in range(0, len(starts), _PIECE)]
        return np.concatenate([of_spans(data, starts[piece], lengths[piece]) for piece in pieces])
    first, last = _PATH_OF_LENGTH.take([lengths.min(), lengths.max()], mode="clip").tolist()
    if first == last:
        return _by_path(first, data, starts, lengths)
    paths, hashes = _PATH_OF_LENGTH.take(lengths, mode="clip"), np.empty(len(starts), np.uint64)
    for path in range(first, last + 1):
        if len(rows := (paths == path).nonzero()[0]):
            hashes[rows] = _by_path(path, data, starts[rows], lengths[rows])
    return hashes


def of_eight_bytes(values: Hashes, seed: int) -> Hashes:
    """The hash of each number's little-endian bytes, with a seed below 256."""
    h = _rotated(values, 32)
    h ^= (_SECRET[1] ^ _SECRET[2]) - (seed ^ seed << 56)
    return _scrambled(h, np.uint64(8))


def _by_path(path: int, data: bytes, starts: Ints, lengths: Ints) -> Hashes:
    if len(starts) < FEW or path == len(_LIMITS):
        return _one_by_one(data, starts, lengths)
    if path == 0:
        return np.full(len(starts), xxh3_64_intdigest(b""), np.uint64)
    if path > 3:
        return _up_to_128(data, starts, lengths, _LIMITS[path] // 32)
    return (_up_to_3, _up_to_8, _up_to_16)[path - 1](data, starts, lengths)


def _one_by_one(data: bytes, starts: Ints, lengths: Ints) -> Hashes:
    return np.fromiter(map(xxh3_64_intdigest, sliced(data, starts, lengths)), np.uint64, len(starts))


def _up_to_3(data: bytes, starts: Ints, lengths: Ints) -> Hashes:
    letters = np.frombuffer(data, np.uint8)
    first, middle, last = (letters[starts + step].astype(np.int64) for step in (0, lengths >> 1, lengths - 1))
    h: Hashes = (first << 16 | middle << 24 | last | lengths << 8).view(np.uint64)
    h ^= _SECRET[0] >> 32 ^ _SECRET[0] & _LOW_HALF
    h *= 0xC2B2AE3D27D4EB4F
    h ^= h >> 29
    h *= 0x165667B19E3779F9
    h ^= h >> 32
    return h


def _up_to_8(data: bytes, starts: Ints, lengths: Ints) -> Hashes:
    words = at_every_byte(data, 4)
    h: Hashes = words[starts].view("<u4").astype(np.uint64)
    h <<= 32
    h |= words[starts + lengths - 4].view("<u4")
    h ^= _SECRET[1] ^ _SECRET[2]
    return _scrambled(h, lengths.view(np.uint64))


def _up_to_16(data: bytes, starts: Ints, lengths: Ints) -> Hashes:
    words = at_every_byte(data, 8)
    low: Hashes = words[starts].view("<u8") ^ (_SECRET[3] ^ _SECRET[4])
    high: Hashes = words[starts + lengths - 8].view("<u8") ^ (_SECRET[5] ^ _SECRET[6])
    h = _folded_product(low, high)
    h += lengths.view(np.uint64)
    h += low.byteswap()
    h += high
    return _avalanche(h)


def _up_to_128(data: bytes, starts: Ints, lengths: Ints, rounds: int) -> Hashes:
    """Each round takes 16 bytes from either end."""
    pairs, ends = at_every_byte(data, 16), starts + lengths
    h: Hashes = lengths.view(np.uint64) * 0x9E3779B185EBCA87
    for step in range(2 * rounds):
        words = pairs[ends - 8 * (step + 1) if step % 2 else starts + 8 * step].view("<u8")
        h += _folded_product(words[::2] ^ _SECRET[2 * step], words[1::2] ^ _SECRET[2 * step + 1])
    return _avalanche(h)


def _folded_product(a: Hashes, b: Hashes) -> Hashes:
    """The two halves of the 128-bit product, combined by xor."""
    a_high, a_low, b_high, b_low = a >> 32, a & _LOW_HALF, b >> 32, b & _LOW_HALF
    middle = a_low * b_low
    middle >>= 32
    b_low *= a_high
    middle += b_low
    a_low *= b_high
    a_low += middle & _LOW_HALF
    high: Hashes = a_high * b_high
    high += middle >> 32
    high += a_low >> 32
    high ^= a * b
    return high


def _avalanche(h: Hashes) -> Hashes:
    h ^= h >> 37
    h *= 0x165667919E3779F9
    h ^= h >> 32
    return h


def _scrambled(h: Hashes, lengths: Hashes | np.uint64) -> Hashes:
    turned = _rotated(h, 49)
    turned ^= _rotated(h, 24)
    h ^= turned
    h *= 0x9FB21C651E98DF25
    h ^= (h >> 35) + lengths
    h *= 0x9FB21C651E98DF25
    h ^= h >> 28
    return h


def _rotated(values: Hashes, bits: int) -> Hashes:
    turned = values << np.uint64(bits)
    turned |= values >> np.uint64(64 - bits)
    return turned
