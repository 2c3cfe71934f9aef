"""A stream's erased values in Redis: their list, and the sweep that takes them out of the stored blobs.

An erasure takes effect in one step, when the list is written and marked as pending. From then on agents and workers
erase whatever they read, so a sweep that is cut short changes no answer, and the next one finishes it.
"""

import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from hashlib import sha1
from itertools import chain
from typing import Any

from sketchstream.errors import SketchstreamError
from sketchstream.store.checkpoints import Checkpoints, PartitionStore
from sketchstream.store.keys import stored_partitions
from sketchstream.store.ledgers import withdraw_unsent
from sketchstream_topologies.state.blobs import Blobs
from sketchstream_topologies.state.erasure import MOST_ERASED, NOTHING_ERASED, ErasedBlobs, ErasedList, Eraser
from sketchstream_topologies.state.progress import PROGRESS, Progress

# Of the stream's own hash. The list itself is read only when its version has changed.
ERASURE_FIELDS = ["erasure", "erasing"]
_BLOBS_AT_ONCE = 32

_ADD = """
local version = redis.call('HGET', KEYS[1], 'erasure') or ''
if version ~= ARGV[1] and version ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], 'erased', ARGV[3], 'erasure', ARGV[2], 'erasing', '1')
return 1
"""
_FINISH = "if redis.call('HGET', KEYS[1], 'erasure') == ARGV[1] then redis.call('HDEL', KEYS[1], 'erasing') end"
# A blob that has gone or changed meanwhile was replaced by someone who has the list, or is counted as missed.
_SWAP = """
local missed = 0
for place = 1, #ARGV, 3 do
    local stored = redis.call('HGET', KEYS[1], ARGV[place])
    if stored and redis.sha1hex(stored) == ARGV[place + 1] then
        redis.call('HSET', KEYS[1], ARGV[place], ARGV[place + 2])
    elseif stored then
        missed = missed + 1
    end
end
return missed
"""
# Told how many more blobs have been read, of how many in all.
Report = Callable[[int, int], None]


class Erasures:
    """Reads and extends one stream's list of erased values, and sweeps its state. Its calls block."""

    def __init__(self, checkpoints: Checkpoints, stream: str) -> None:
        self._checkpoints, self._stream, self._key = checkpoints, stream, checkpoints.stream_key(stream)
        self._redis: Any = checkpoints.redis

    def current(self, fields: list[bytes | None] | None = None) -> ErasedList:
        """The list. `fields` are the `ERASURE_FIELDS`, for a caller that has just read them."""
        version, pending = fields or self._redis.hmget(self._key, ERASURE_FIELDS)
        known: ErasedList = self._checkpoints.erased_lists.get(self._stream, NOTHING_ERASED)
        if (version or b"") != known.version:
            data, version, pending = self._redis.hmget(self._key, ["erased", *ERASURE_FIELDS])
            known = replace(ErasedList.from_bytes(data), version=version) if data else NOTHING_ERASED
            self._checkpoints.erased_lists[self._stream] = known
        return replace(known, is_pending=True) if pending else known

    def for_writer(self, store: PartitionStore, schema: Mapping[str, str]) -> tuple[Eraser, Blobs]:
        """What a writer erases its rows with, and reads its blobs from. It must have claimed the partition already."""
        erased = self.current()
        eraser, may_be_pending = Eraser(erased, schema), erased.is_pending

        def is_pending() -> bool:
            nonlocal may_be_pending
            may_be_pending = may_be_pending and bool(self._redis.hget(self._key, "erasing"))
            return may_be_pending

        return eraser, ErasedBlobs(store, eraser, is_pending)

    def add(self, more: ErasedList) -> ErasedList:
        """Puts values on the list, and marks it as pending even if it had them. Returns the whole list."""
        while True:
            known, version = self.current(), secrets.token_hex(8).encode()
            joined = known.joined(more)
            if sum(map(len, joined.hashes.values())) > MOST_ERASED:
                problem = f"{self._stream} would have over {MOST_ERASED:,} erased values, which is the most."
                raise SketchstreamError(f"{problem} Nothing was erased. To lose a whole field, see docs/erasure.md.")
            if self._redis.register_script(_ADD)([self._key], [known.version, version, joined.to_bytes()]):
                return replace(joined, version=version, is_pending=True)

    def sweep(self, erased: ErasedList, report: Report = lambda done, total: None) -> int:
        """Takes a list that has just been stored out of every blob. Returns how many it has rewritten."""
        stores, rewritten = self._stores(), 0
        for store in stores:
            # Its agent's next checkpoint fails, and it reads the list when it has claimed the partition again.
            self._redis.hdel(store.lease_key, "fence")
        for store, eraser, blobs in self._blobs(stores, erased, report):
            while changes := _changes(eraser, blobs):
                if not self._redis.register_script(_SWAP)([store.state_key], list(chain.from_iterable(changes))):
                    break
                blobs = _present(store, list(blobs))
            rewritten += len(changes)
        withdraw_unsent(self._checkpoints, self._stream)
        self._redis.register_script(_FINISH)([self._key], [erased.version])
        return rewritten

    @contextmanager
    def covering(self, applied: ErasedList) -> Iterator[None]:
        """Surrounds the storing of blobs from which a list has been erased. If there is a later list, it sweeps."""
        if self.current().version != applied.version:
            self.add(NOTHING_ERASED)
        yield
        if self.current().version != applied.version:
            self.sweep(self.add(NOTHING_ERASED))

    def other_words(self, name: str, erased: ErasedList, wanted: set[str], report: Report) -> set[str]:
        """Those of some words that a stored value of a field has, other than the erased values."""
        found: set[str] = set()
        for _, eraser, blobs in self._blobs(self._stores(), erased, report):
            found.update(*(wanted & eraser.words_in(*named, of=name) for named in blobs.items()))
        return found

    def schemas(self) -> list[dict[str, str]]:
        """Of each partition and backfill that has a checkpoint."""
        return [Progress.from_bytes(data).shape for store in self._stores() if (data := store.get([PROGRESS])[0])]

    def _stores(self) -> list[PartitionStore]:
        """Also of the partitions that an agent has claimed, and not yet written."""
        places = {*stored_partitions(self._checkpoints), *stored_partitions(self._checkpoints, "lease")}
        return [self._checkpoints.partition(*place) for place in sorted(places) if place[0] == self._stream]

    def _blobs(
        self, stores: list[PartitionStore], erased: ErasedList, report: Report
    ) -> Iterator[tuple[PartitionStore, Eraser, dict[str, bytes]]]:
        """Yields the blobs that may have erased values, a few at a time."""
        total = sum(self._redis.hlen(store.state_key) for store in stores)
        for store in stores:
            if data := store.get([PROGRESS])[0]:
                eraser = Eraser(erased, Progress.from_bytes(data).shape)
                listed = [name.decode() for name in self._redis.hkeys(store.state_key)]
                names = list(filter(eraser.concerns, listed))
                for first in range(0, len(names), _BLOBS_AT_ONCE):
                    yield store, eraser, _present(store, some := names[first : first + _BLOBS_AT_ONCE])
                    report(len(some), total)
                report(len(listed) - len(names), total)


def _changes(eraser: Eraser, blobs: dict[str, bytes]) -> list[tuple[str, str, bytes]]:
    """For each blob that has erased values: its name, a hash of it, and its new bytes."""
    return [
        (name, sha1(blob, usedforsecurity=False).hexdigest(), erased)
        for name, blob in blobs.items()
        if (erased := eraser.blob(name, blob)) is not blob
    ]


def _present(store: PartitionStore, names: list[str]) -> dict[str, bytes]:
    return {name: blob for name, blob in zip(names, store.get(names), strict=True) if blob}
