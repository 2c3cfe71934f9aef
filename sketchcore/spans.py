"""Reads and copies many stretches of one buffer at once."""

from typing import Any, cast

import numpy as np

from sketchcore import kernel
from sketchcore.arrays import Array, Ints

# Below this many, a Python loop costs less than numpy's calls.
FEW = 200


def at_every_byte(buffer: Any, width: int) -> Array:
    """A view whose item i is the `width` bytes from place i on."""
    return np.ndarray((len(buffer) - width + 1,), f"V{width}", buffer, strides=(1,))


def sliced(data: bytes, starts: Ints, lengths: Ints) -> list[bytes]:
    return [data[start:end] for start, end in zip(starts.tolist(), (starts + lengths).tolist(), strict=True)]


def end_to_end(data: bytes, starts: Ints, lengths: Ints) -> bytes:
    if kernel.compiled:
        return cast(bytes, kernel.compiled.end_to_end(data, starts, lengths))
    if len(starts) < FEW:
        return b"".join(sliced(data, starts, lengths))
    places = lengths.cumsum() - lengths
    copy = np.empty(lengths.sum(), np.uint8)
    # A stretch of w to 2w - 1 bytes is its first w and its last w.
    bits = np.frexp(lengths)[1]
    for bit in range(max(1, bits.min()), bits.max() + 1):
        if len(rows := (bits == bit).nonzero()[0]):
            width = 1 << (bit - 1)
            source, target = at_every_byte(data, width), at_every_byte(copy, width)
            read, written, rest = starts[rows], places[rows], lengths[rows] - width
            target[written] = source[read]
            target[written + rest] = source[read + rest]
    return copy.tobytes()
