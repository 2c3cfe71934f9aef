"""A stream's backfills in Redis. `sketchstream backfill` writes them, workers read them, and one agent expires them.

Each is stored like a partition. A list beside partition 0 has their numbers. A number is entered before its backfill is
put in place and struck out after that is deleted, so whenever a command is killed the backfill is whole or absent.

The command counts in its own memory, copies the result a megabyte at a time, and makes it visible with one command.
What a killed one had copied is gone within an hour.
"""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from sketchstream.store.checkpoints import Checkpoints, StoredPartition
from sketchstream.store.staging import Staging
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.progress import Progress, backfill_number
from sketchstream_topologies.times.grid import BEGINNING

# One field, since an agent's ACL lets it read no other way.
_EDIT = """
local numbers = {}
for number in string.gmatch(redis.call('HGET', KEYS[1], 'backfills') or '', '%S+') do
    if number ~= ARGV[1] then table.insert(numbers, number) end
end
if ARGV[2] == '1' then table.insert(numbers, ARGV[1]) end
if #numbers == 0 then return redis.call('HDEL', KEYS[1], 'backfills') end
return redis.call('HSET', KEYS[1], 'backfills', table.concat(numbers, ' '))
"""


class Backfills:
    """Lists, stores and removes one stream's backfills. Its calls block."""

    def __init__(self, checkpoints: Checkpoints, stream: str) -> None:
        self._checkpoints, self._stream = checkpoints, stream
        self._redis: Any = checkpoints.redis
        self._key = checkpoints.stream_key(stream)

    def stored(self) -> list[StoredPartition]:
        return self.listed_in(self._redis.hget(self._key, "backfills"))

    def listed_in(self, field: bytes | None) -> list[StoredPartition]:
        """As `stored`, for a caller that has just read the list."""
        numbers = sorted(map(int, (field or b"").split()))
        listed = self._checkpoints.snapshots(self._stream, numbers)[1] if numbers else []
        return [each for each in listed if each.progress]

    def put(self, name: str, blobs: Mapping[str, bytes]) -> None:
        """Stores a backfill, in place of any with that name."""
        number = backfill_number(name)
        with closing(Staging(self._checkpoints, self._checkpoints.partition(self._stream, number))) as staging:
            staging.write({**blobs, "offset": b"0"})
            self.enter(number)
            staging.put_in_place()
        # Again, in case a removal of the one before has struck it out meanwhile.
        self.enter(number)

    def enter(self, number: int) -> None:
        self._redis.register_script(_EDIT)([self._key], [number, 1])

    def remove(self, name: str) -> bool:
        """Deletes a backfill, and returns whether there was one."""
        number = backfill_number(name)
        store = self._checkpoints.partition(self._stream, number)
        existed = bool(self._redis.exists(store.state_key))
        self._redis.unlink(store.state_key, store.lease_key)
        self._redis.register_script(_EDIT)([self._key], [number, 0])
        return existed

    def live_stream_time(self) -> int:
        """The time by which backfills expire: that of the partition that has folded the most events."""
        now, partitions = self._checkpoints.counted(self._stream)
        progresses = {each.status.partition: Progress.from_bytes(each.progress or b"") for each in partitions}
        number = max(progresses, key=lambda number: progresses[number].folded, default=None)
        if number is None or not (name := progresses[number].manifest_name):
            return BEGINNING
        reader = BlobReader(self._checkpoints.partition(self._stream, number))
        return min(now, reader.load(name, Manifest.from_bytes).stream_time)
