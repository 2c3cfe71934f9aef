"""The assignment of meters to shards, which tells `ReadingStore` whose readings are kept, and where."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.encoding import pack, unpack
from sketchcore.keys import Keys
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch, compressed

SHARD_METERS = 1024
NO_SHARD = -1


class MeterShards:
    """One partition's lists of each shard's meters.

    Shards fill in order of arrival, so that an export sorted by meter touches few pages at a time.
    """

    def __init__(self, revisions: dict[int, int], blob_reader: BlobReader, max_meters: int) -> None:
        self._revisions, self._max_meters = revisions, max_meters
        self._members: dict[int, set[str]] = defaultdict(set)
        self.shards: dict[str, int] = {}
        lists = blob_reader.load_all(
            [_name(*entry) for entry in revisions.items()], lambda data: unpack(data, "meters")[1]
        )
        for shard, labels in zip(revisions, lists, strict=True):
            self._members[shard] = set(labels)
            self.shards |= dict.fromkeys(labels, shard)
        self._changed: set[int] = set()
        self._first_with_room = 0
        self.newcomers: list[str] = []

    def admit(self, meters: Keys) -> Ints:
        """Each row's shard, or NO_SHARD for a meter past the cap."""
        codes, first_rows = np.unique(meters.codes, return_index=True)
        codes = codes[np.argsort(first_rows)]
        shards = np.empty(len(meters.labels), np.int64)
        shards[codes] = [
            self.shards[label] if label in self.shards else self._add(label) for label in meters.labels[codes]
        ]
        return shards[meters.codes]

    def _add(self, label: str) -> int:
        if len(self.shards) >= self._max_meters:
            return NO_SHARD
        while len(self._members[self._first_with_room]) >= SHARD_METERS:
            self._first_with_room += 1
        shard = self.shards[label] = self._first_with_room
        self._members[shard].add(label)
        self._changed.add(shard)
        self.newcomers.append(label)
        return shard

    def release(self, labels: Iterable[str]) -> None:
        for label in labels:
            shard = self.shards.pop(label)
            self._members[shard].remove(label)
            self._changed.add(shard)
            self._first_with_room = min(self._first_with_room, shard)

    def store(self, writes: WriteBatch, revision: int) -> None:
        for shard in self._changed:
            if shard in self._revisions:
                writes.remove([_name(shard, self._revisions.pop(shard))])
            if self._members[shard]:
                self._revisions[shard] = revision
                writes.write(_name(shard, revision), compressed(pack("meters", sorted(self._members[shard]))))
        self._changed, self.newcomers = set(), []


def _name(shard: int, revision: int) -> str:
    return f"meters/{shard}/{revision}"
