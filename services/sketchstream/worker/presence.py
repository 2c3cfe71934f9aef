"""Which workers are running. They share the standing queries by it, and find one that has a stream."""

from typing import Any

from sketchstream.store.checkpoints import Checkpoints

_PRESENT_MILLISECONDS = 4000
_KEPT_MILLISECONDS = 10_000

# The first expiry lets a key of the wrong type run out. A time far ahead is from before Redis's clock was set back.
_ATTEND = """
local key, member, present, kept = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
redis.call('PEXPIRE', key, kept, 'NX')
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', key, now, member)
redis.call('ZREMRANGEBYSCORE', key, '-inf', now - present)
redis.call('ZREMRANGEBYSCORE', key, now + present, '+inf')
redis.call('PEXPIRE', key, kept)
return redis.call('ZRANGE', key, 0, -1)
"""


class Presence:
    """One worker's membership, in Redis, of the group of workers called `name`.

    `Results` and `Relay` each have one. Its calls block.
    """

    def __init__(self, checkpoints: Checkpoints, name: str, member: str) -> None:
        self._redis: Any = checkpoints.redis
        self._key, self._member = checkpoints.settings.named(f"sketch.results:{name}"), member
        self._attend = self._redis.register_script(_ATTEND)

    def attend(self) -> list[str]:
        """Notes that this worker is running, and returns all that have done so in the last few seconds."""
        members = self._attend([self._key], [self._member, _PRESENT_MILLISECONDS, _KEPT_MILLISECONDS])
        return sorted(member.decode(errors="replace") for member in members)

    def leave(self) -> None:
        self._redis.zrem(self._key, self._member)
