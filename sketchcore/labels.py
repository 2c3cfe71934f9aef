"""Many keys in one buffer, so that hashing, picking and storing them touches no Python object."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from sketchcore import xxh3
from sketchcore.arrays import NO_INTS, Array, Bytes, Hashes, Ints, Mask, Objects, objects
from sketchcore.hashing import BYTES, INTEGER, TEXT, hash_integers, hash_key
from sketchcore.spans import at_every_byte, end_to_end, sliced
from sketchcore.tombstones import MARK, TOMBSTONE_BYTES, hash_in, is_tombstone, tombstone

_FIRST_BYTE = MARK.encode()[0]


@dataclass(frozen=True, slots=True, eq=False)
class Labels:
    """Label i is `lengths[i]` bytes of `data` from `starts[i]` on: the bytes that are hashed for a key of `types[i]`.

    A selection shares the whole buffer. What is kept for long should be `compacted`.
    """

    data: bytes
    starts: Ints
    lengths: Ints
    types: Bytes

    @classmethod
    def of_texts(cls, texts: Sequence[str]) -> Self:
        """Raises TypeError or UnicodeError unless all are valid text, which callers use to find their slow path."""
        data = "\0".join(texts).encode()
        ends = (np.frombuffer(data, np.uint8) == 0).nonzero()[0]
        if len(ends) != len(texts) - 1:
            return cls.of(texts)
        edges = np.empty(len(texts) + 1, np.int64)
        edges[0], edges[1:-1], edges[-1] = -1, ends, len(data)
        starts = edges[:-1] + 1
        return cls(data, starts, edges[1:] - starts, np.full(len(texts), TEXT, np.uint8))

    @classmethod
    def of_spans(cls, data: bytes, starts: Ints, lengths: Ints) -> Self:
        """Of stretches of a buffer that are valid UTF-8."""
        return cls(data, starts, lengths, np.zeros(len(starts), np.uint8))

    @classmethod
    def of_integers(cls, values: Ints) -> Self:
        data = values.astype("<i8", copy=False).tobytes()
        return cls(data, np.arange(0, len(data), 8), np.full(len(values), 8), np.full(len(values), INTEGER, np.uint8))

    @classmethod
    def of(cls, keys: Sequence[str | bytes | int]) -> Self:
        pieces = list(map(_bytes_of, keys))
        types = [TEXT if isinstance(key, str) else BYTES if isinstance(key, bytes) else INTEGER for key in keys]
        return cls._packed(b"".join(pieces), np.fromiter(map(len, pieces), np.int64, len(keys)), np.array(types))

    @classmethod
    def _packed(cls, data: bytes, lengths: Ints, types: Array) -> Self:
        return cls(data, lengths.cumsum() - lengths, lengths, types.astype(np.uint8, copy=False))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The parts' labels one after another."""
        if len(parts) == 1:
            return parts[0]
        # Copying a buffer is quicker than picking from it, unless very little of it is wanted.
        parts = [part.compacted() if len(part.data) > 2000 * len(part) else part for part in parts]
        buffers: list[bytes] = []
        offsets: dict[int, int] = {}
        size = 0
        for part in parts:
            if id(part.data) not in offsets:
                offsets[id(part.data)], size = size, size + len(part.data)
                buffers.append(part.data)
        starts, lengths, types = map(np.concatenate, zip(*((p.starts, p.lengths, p.types) for p in parts), strict=True))
        starts += np.array([offsets[id(part.data)] for part in parts]).repeat(list(map(len, parts)))
        return cls(b"".join(buffers), starts, lengths, types)

    @classmethod
    def spliced(cls, parts: Sequence[Self]) -> Self:
        """Texts of which each is the parts' texts at its place, with nothing between them."""
        whole = cls.joined(parts)
        starts, lengths = whole.starts.reshape(len(parts), -1), whole.lengths.reshape(len(parts), -1)
        data = end_to_end(whole.data, starts.T.ravel(), lengths.T.ravel())
        return cls._packed(data, lengths.sum(axis=0), parts[0].types)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Array | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = rows.nonzero()[0]
        return type(self)(self.data, self.starts[rows], self.lengths[rows], self.types[rows])

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tolist())

    def tolist(self) -> list[Any]:
        pieces = sliced(self.data, self.starts, self.lengths)
        if self._is_text:
            return list(map(bytes.decode, pieces))
        return list(map(_key_of, pieces, self.types.tolist()))

    def objects(self) -> Objects:
        return objects(self.tolist())

    def hashes(self) -> Hashes:
        if self._is_text:
            hashes = xxh3.of_spans(self.data, self.starts, self.lengths)
            if len(places := self.tombstones()):
                hashes[places] = list(map(hash_in, self[places]))
            return hashes
        if (self.types == INTEGER).all():
            return hash_integers(at_every_byte(self.data, 8)[self.starts].view("<i8"))
        return np.fromiter(map(hash_key, self), np.uint64, len(self))

    def tombstones(self) -> Ints:
        """The places of the labels that have been erased."""
        places: Ints = (self.lengths == TOMBSTONE_BYTES).nonzero()[0]
        if len(places):
            places = places[np.frombuffer(self.data, np.uint8)[self.starts[places]] == _FIRST_BYTE]
            places = places[np.fromiter(map(is_tombstone, self[places]), bool, len(places))]
        return places

    def listed(self) -> Mask:
        """Which labels may be shown: those that have not been erased."""
        shown = np.ones(len(self), bool)
        shown[self.tombstones()] = False
        return shown

    def erased(self, places: Ints, hashes: Hashes) -> Self:
        """With tombstones at some places. `hashes` are those of all the labels."""
        if not len(places):
            return self
        stones = self.of_texts(list(map(tombstone, hashes[places].tolist())))
        starts, lengths, types = self.starts.copy(), self.lengths.copy(), self.types.copy()
        starts[places], lengths[places], types[places] = len(self.data) + stones.starts, TOMBSTONE_BYTES, TEXT
        return type(self)(self.data + stones.data, starts, lengths, types)

    def compacted(self) -> Self:
        return self._packed(end_to_end(self.data, self.starts, self.lengths), self.lengths, self.types)

    def trimmed(self) -> Self:
        """Compacted if most of its buffer is labels that have gone, which repeated joins would drag along."""
        return self.compacted() if len(self.data) > 2 * self.lengths.sum() else self

    @property
    def sizes(self) -> Ints:
        """The most that each label adds to `state`, beside three bytes."""
        return self.lengths + 2 * (self.lengths > 32_000)

    def state(self) -> Any:
        """For texts, their bytes end to end and their lengths. Otherwise the keys, so small integers stay small."""
        if self._is_text:
            return [end_to_end(self.data, self.starts, self.lengths), self.lengths.tolist()]
        return [self.tolist()]

    @classmethod
    def restored(cls, state: Any) -> Self:
        if len(state) == 1:
            return cls.of(state[0])
        data, listed = state
        lengths = np.fromiter(listed, np.int64, len(listed))
        if not isinstance(data, bytes) or lengths.sum() != len(data) or lengths.min(initial=0) < 0:
            raise ValueError("the labels' lengths do not add up to their bytes")
        return cls._packed(data, lengths, np.full(len(listed), TEXT, np.uint8))

    @property
    def _is_text(self) -> bool:
        return not self.types.any()


# Takes labels, their hashes and the name of their column, which is empty for a sketch's own keys. It returns the very
# same labels unless it erases some.
Erase: TypeAlias = Callable[[Labels, Hashes, str], Labels]
NO_LABELS = Labels(b"", NO_INTS, NO_INTS, np.empty(0, np.uint8))


def _bytes_of(key: str | bytes | int) -> bytes:
    if isinstance(key, int):
        return key.to_bytes(8, "little", signed=True)
    return key.encode() if isinstance(key, str) else key


def _key_of(data: bytes, of_type: int) -> str | bytes | int:
    if of_type == INTEGER:
        return int.from_bytes(data, "little", signed=True)
    return data.decode() if of_type == TEXT else data
