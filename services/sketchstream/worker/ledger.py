"""What has been published of a standing query, kept in Redis. These are the only keys that a worker writes."""

from typing import Any

import msgpack
import redis

from sketchcore.encoding import pack, unpack
from sketchstream.checkpoints import Checkpoints, LeaseLostError
from sketchstream_topologies.standing.schedule import Message, Published, Step

LEASE_MILLISECONDS = 10_000
_PRESENT_MILLISECONDS = 4000

_HOLD = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""

_RELEASE = """
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
"""

# As with checkpoints, the number of the previous step reveals a Redis that has gone back in time.
_STORE = """
local lease, ledger, holder, steps, removals = KEYS[1], KEYS[2], ARGV[1], ARGV[2], ARGV[3]
if redis.call('GET', lease) ~= holder or (redis.call('HGET', ledger, 'steps') or '0') ~= steps then return 0 end
redis.call('HSET', ledger, unpack(ARGV, 4 + removals))
for place = 4, 3 + removals do redis.call('HDEL', ledger, ARGV[place]) end
redis.call('HINCRBY', ledger, 'steps', 1)
return 1
"""


def present_workers(checkpoints: Checkpoints, key: str, worker: str) -> list[str]:
    """Notes that this worker is running, and returns all that are."""
    client: Any = checkpoints.redis
    seconds, microseconds = client.time()
    now = seconds * 1000 + microseconds // 1000
    pipeline = client.pipeline(transaction=False)
    pipeline.zadd(key, {worker: now}).zremrangebyscore(key, 0, now - _PRESENT_MILLISECONDS)
    pipeline.pexpire(key, LEASE_MILLISECONDS).zrange(key, 0, -1)
    return [name.decode() for name in pipeline.execute()[-1]]


class Ledger:
    """A step's messages wait here until Kafka has them, so that a repeat after a crash is identical."""

    def __init__(self, checkpoints: Checkpoints, stream: str, name: str, worker: str) -> None:
        self._redis: Any = checkpoints.redis
        tag = checkpoints.settings.named(f"sketch.results:{{{stream}:{name}}}")
        self._keys, self._worker = [f"{tag}:lease", f"{tag}:ledger"], worker
        self._hold, self._release, self._store = map(self._redis.register_script, (_HOLD, _RELEASE, _STORE))
        self._steps = 0

    def hold(self) -> bool:
        """Takes or renews the lease, unless another worker has it."""
        return bool(self._hold(self._keys[:1], [self._worker, LEASE_MILLISECONDS]))

    def release(self) -> None:
        try:
            self._release(self._keys[:1], [self._worker])
        except redis.RedisError:
            # It runs out by itself.
            return

    def load(self) -> tuple[int | None, dict[int, Published], list[Message]]:
        """The cursor, the windows, and the messages that may not have reached Kafka."""
        stored = self._redis.hgetall(self._keys[1])
        self._steps, step = int(stored.pop(b"steps", 0)), stored.pop(b"step", None)
        # Its format version stands for the windows too.
        cursor, outbox = unpack(step, "step")[1] if step else (None, [])
        windows = {int(period): Published(*msgpack.unpackb(entry)) for period, entry in stored.items()}
        return cursor, windows, [Message(*message) for message in outbox]

    def store(self, step: Step) -> None:
        removed = [period for period, published in step.windows.items() if published is None]
        written = [part for period, entry in step.windows.items() if entry for part in (period, msgpack.packb(entry))]
        written += ["step", pack("step", [step.cursor, step.messages])]
        # One slow answer can outlast the lease, which matters only if another worker has taken it meanwhile.
        if not self.hold() or not self._store(
            self._keys, [self._worker, self._steps, len(removed), *removed, *written]
        ):
            raise LeaseLostError("another worker has taken it over, or Redis has gone back in time")
        self._steps += 1
