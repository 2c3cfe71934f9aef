"""What a sample can hold: text, bytes and numbers."""

import struct
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from sketchcore.arrays import Array, Hashes, Objects, objects
from sketchcore.errors import SketchError
from sketchcore.hashing import hash_integers, hash_key
from sketchcore.inputs import as_numbers
from sketchcore.keys import Key, KeyBatch, Keys, as_key
from sketchcore.labels import Labels

Value: TypeAlias = Key | float

# The most that msgpack adds to text, and all that it needs for a number.
VALUE_OVERHEAD = 9


def as_values(items: KeyBatch, max_value_bytes: int) -> Array:
    """The whole batch, checked, so that a refusal does not depend on which items are drawn."""
    batch: Any = items.labels[items.codes].tolist() if isinstance(items, Keys) else items
    if isinstance(batch, np.ndarray):
        if batch.ndim > 1:
            raise SketchError(f"a batch of values has one dimension, not {batch.ndim}; flatten it")
        if batch.dtype.kind == "f":
            return as_numbers(batch)
        if np.can_cast(batch.dtype, np.int64):
            return batch.astype(np.int64).reshape(-1)
        batch = batch.reshape(-1).tolist()
    listed: list[Any] = [batch] if isinstance(batch, str | bytes) or not isinstance(batch, Iterable) else list(batch)
    types = set(map(type, listed))
    if types == {float}:
        return as_numbers(listed)
    try:
        if types == {int}:
            return np.array(listed, np.int64)
        longest = max(map(len, map(str.encode, listed)), default=0)
    except (TypeError, UnicodeError, OverflowError):
        listed = [_checked(value) for value in listed]
        texts = (value.encode() if isinstance(value, str) else value for value in listed)
        longest = max((len(text) for text in texts if isinstance(text, bytes)), default=0)
    if longest > max_value_bytes:
        raise SketchError(
            f"a value has {longest:,} bytes, and max_value_bytes is {max_value_bytes:,}; shorten it or raise the limit"
        )
    return objects(listed)


def stored(values: Array) -> Objects:
    """Plain Python values. As with keys, 42.0 becomes 42, so that equal samples have equal bytes."""
    if values.dtype.kind != "f":
        return values.astype(object)
    plain, whole = values.astype(object), _is_whole(values)
    plain[whole] = values[whole].astype(np.int64).astype(object)
    return plain


def hash_values(values: Array) -> Hashes:
    """A hash of each of `as_values`, the same whatever type of batch it came in."""
    if values.dtype.kind == "i":
        return hash_integers(values)
    if values.dtype.kind == "f":
        bits, whole = values.view(np.int64).copy(), _is_whole(values)
        bits[whole] = values[whole]
        return hash_integers(bits)
    listed = values.tolist()
    try:
        return Labels.of_texts(listed).hashes()
    except TypeError:
        keys = (struct.unpack("<q", struct.pack("<d", key))[0] if isinstance(key, float) else key for key in listed)
        return np.fromiter(map(hash_key, keys), np.uint64, len(listed))


def _is_whole(numbers: Array) -> Array:
    whole: Array = (numbers == np.floor(numbers)) & (np.abs(numbers) < 2.0**63)
    return whole


def _checked(value: object) -> Value:
    if isinstance(value, float | np.floating):
        number: Value = stored(as_numbers(float(value)))[0]
        return number
    return as_key(value)
