"""Replaces a partition's whole checkpoint at once, for `state import`, `state rebuild` and `backfill`."""

import secrets
from collections.abc import Collection, Mapping
from typing import Any

from sketchstream.errors import SketchstreamError
from sketchstream.store.checkpoints import Checkpoints, PartitionStore

# What a killed command has staged is gone after this long.
_STAGING_SECONDS = 3600
# Redis serves nobody else during a write.
_STEP_BYTES = 1 << 20

# Without a fence the owner's next checkpoint fails, and without a generation the workers' caches miss.
# The first check is for a script that is sent again because its reply was lost.
_REPLACE = """
local state, lease, staged = KEYS[1], KEYS[2], KEYS[3]
if redis.call('HGET', lease, 'generation') == ARGV[1] then return 1 end
if staged and redis.call('HLEN', staged) ~= tonumber(ARGV[2]) then return 0 end
redis.call('UNLINK', state)
if staged then
    redis.call('RENAME', staged, state)
    redis.call('PERSIST', state)
end
redis.call('HDEL', lease, 'fence', 'seen_at', 'caught_up_at', 'problem')
redis.call('HSET', lease, 'generation', ARGV[1])
return 1
"""

# A script and not a transaction, which a cluster cannot follow to another shard.
_STAGE = """
for place = 2, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[place], ARGV[place + 1]) end
redis.call('EXPIRE', KEYS[1], ARGV[1])
"""


class Staging:
    """A checkpoint that is written in small steps under a key of its own, and then put in place with one command."""

    def __init__(self, checkpoints: Checkpoints, store: PartitionStore) -> None:
        self._redis: Any = checkpoints.redis
        self._store, self._key, self._names = store, f"{store.state_key}:{secrets.token_hex(4)}", set[str]()

    def write(self, blobs: Mapping[str, bytes]) -> None:
        stage, step, size = self._redis.register_script(_STAGE), list[str | bytes](), 0
        for place, (name, blob) in enumerate(blobs.items(), 1):
            step += name, blob
            if (size := size + len(blob)) >= _STEP_BYTES or place == len(blobs):
                stage([self._key], [_STAGING_SECONDS, *step])
                step, size = [], 0
        self._names.update(blobs)

    def keep_only(self, names: Collection[str]) -> None:
        for outdated in self._names.difference(names):
            self._redis.hdel(self._key, outdated)
        self._names = set(names)

    def put_in_place(self) -> None:
        """With nothing written, that deletes the checkpoint."""
        keys = [self._store.state_key, self._store.lease_key, *([self._key] if self._names else [])]
        if not self._redis.register_script(_REPLACE)(keys, [secrets.token_hex(8), len(self._names)]):
            raise SketchstreamError(f"Redis lost part of the new {keys[0]}, and kept the old. Run the command again.")

    def close(self) -> None:
        """Deletes what has not been put in place."""
        self._redis.unlink(self._key)
