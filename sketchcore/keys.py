"""Keys as callers give them, turned into hashes and labels."""

import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias, Union

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, Array, Hashes, Ints, Mask, distinct, from_list
from sketchcore.errors import SketchError
from sketchcore.hashing import hash_integers
from sketchcore.labels import NO_LABELS, Erase, Labels

Key: TypeAlias = str | bytes | int
KeyBatch: TypeAlias = Union[Key, float, Iterable[Key | float], Array, "Keys"]


@dataclass(frozen=True, slots=True)
class Keys:
    """A batch of keys, hashed once so that many sketches can take it.

    Row i holds the key `labels[codes[i]]`, whose hash is `hashes[codes[i]]`. No label stands twice.
    """

    codes: Ints
    labels: Labels
    hashes: Hashes

    @classmethod
    def of(cls, keys: KeyBatch) -> "Keys":
        return keys if isinstance(keys, Keys) else cls.of_labels(*labelled(keys))

    @classmethod
    def of_labels(cls, labels: Labels, hashes: Hashes | None = None) -> "Keys":
        """A row for each label. The distinct ones are kept in the order of their hashes."""
        hashes = labels.hashes() if hashes is None else hashes
        first, codes = distinct(hashes)
        return cls(codes, labels[first], hashes[first])

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Array | slice) -> "Keys":
        return Keys(self.codes[rows], self.labels, self.hashes)

    def erased(self, erase: Erase, column: str = "") -> "Keys":
        return Keys(self.codes, erase(self.labels, self.hashes, column), self.hashes)

    def rows_erased(self) -> Mask:
        """The rows whose key is a tombstone."""
        return np.append(~self.labels.listed(), False)[self.codes]

    def trimmed(self) -> "Keys":
        """With no more labels than rows, so that work on a few rows of a large batch is small too."""
        if len(self.labels) <= len(self):
            return self
        used, codes = np.unique(self.codes, return_inverse=True)
        return Keys(codes, self.labels[used].compacted(), self.hashes[used])


NO_KEYS = Keys(NO_INTS, NO_LABELS, NO_HASHES)


def labelled(keys: KeyBatch) -> tuple[Labels, Hashes]:
    """The label and the hash of each key in a batch that is not yet `Keys`."""
    batch = _as_batch(keys)
    return (
        (Labels.of_integers(batch), hash_integers(batch)) if isinstance(batch, np.ndarray) else (batch, batch.hashes())
    )


def hash_keys(keys: KeyBatch) -> Hashes:
    """The hash of each key, for sketches that keep no labels."""
    if isinstance(keys, Keys):
        return keys.hashes[keys.codes]
    batch = _as_batch(keys)
    return hash_integers(batch) if isinstance(batch, np.ndarray) else batch.hashes()


def as_key(value: object) -> Key:
    """The key that a Python or numpy value stands for. 42 and 42.0 are one key, and "42" is another."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int):
        if not -(1 << 63) <= value < 1 << 63:
            raise SketchError(f"the key {value} does not fit in 64 bits; pass it as text")
        return int(value)
    if isinstance(value, str):
        try:
            value.encode()
        except UnicodeError:
            raise SketchError(f"the key {value!r} is not valid Unicode; pass it as bytes") from None
        return value
    if isinstance(value, bytes):
        return value
    raise SketchError(f"a key is text, bytes or a whole number, not {value!r}; convert it or leave it out")


def key_order(key: Key) -> tuple[str, Key]:
    """Sorts keys of one type naturally, and keeps the types apart."""
    # numpy's text must sort with plain text, which is what it is once stored and read back.
    return "str" if isinstance(key, str) else type(key).__name__, key


def _as_batch(keys: Any) -> Ints | Labels:
    if isinstance(keys, range):
        keys = np.arange(keys.start, keys.stop, keys.step)
    if isinstance(keys, np.ndarray):
        if keys.ndim > 1:
            raise SketchError(f"a batch of keys has one dimension, not {keys.ndim}; flatten it")
        if np.can_cast(keys.dtype, np.int64):
            return keys.astype(np.int64, copy=False).reshape(-1)
        return _of_list(keys.reshape(-1).tolist())
    if isinstance(keys, str | bytes) or not isinstance(keys, Iterable):
        return _of_list([keys])
    return _of_list(keys if isinstance(keys, list) else list(keys))


def _of_list(keys: Sequence[Any]) -> Ints | Labels:
    with suppress(TypeError, UnicodeError):
        return Labels.of_texts(keys)
    with suppress(struct.error, TypeError):
        return from_list(keys, "q")
    return Labels.of(list(map(as_key, keys)))
