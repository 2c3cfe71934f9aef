"""The outbox in Redis, where a worker keeps what it has published of a standing query."""

import logging
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import msgpack
import msgspec
import redis

from sketchcore import DamagedError
from sketchcore.encoding import pack, unpack
from sketchstream.errors import without_advice
from sketchstream.store.checkpoints import Checkpoints, LeaseLostError
from sketchstream.store.ledgers import WITHDRAWN
from sketchstream_topologies.standing.schedule import Message, Published, Step

log = logging.getLogger(__name__)

LEASE_MILLISECONDS = 10_000

# As we write a count or a time in milliseconds, and within the years that can be shown.
_NUMBER = re.compile(rb"0|[1-9][0-9]{0,13}")
_Time = Annotated[int, msgspec.Meta(ge=0, lt=10**14)]
_Hash = Annotated[int, msgspec.Meta(ge=0)]
# Unlike the fingerprints of any window, so that it is answered again. An empty window's are 0.
_UNKNOWN_FINGERPRINTS = 1

# The first expiry lets a damaged lease run out too.
_HOLD = """
redis.call('PEXPIRE', KEYS[1], ARGV[2], 'NX')
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""

# Deletes the last key, which is the lease itself if there is no other.
_DELETE = """
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[#KEYS]) end
"""

# As with checkpoints, the number of the previous step reveals a Redis that has gone back in time. Redis refuses a
# script for lack of memory only at its first write, so the rest cannot fail.
_STORE = """
local lease, ledger, holder, steps, next_steps, removals = KEYS[1], KEYS[2], ARGV[1], ARGV[2], ARGV[3], ARGV[4]
if redis.call('GET', lease) ~= holder or (redis.call('HGET', ledger, 'steps') or '0') ~= steps then return 0 end
redis.call('HSET', ledger, 'steps', next_steps)
for place = 5, 4 + removals do redis.call('HDEL', ledger, ARGV[place]) end
for place = 5 + removals, #ARGV, 2 do redis.call('HSET', ledger, ARGV[place], ARGV[place + 1]) end
return 1
"""


class Outbox:
    """One standing query's lease, cursor, published windows and unsent messages, for its publisher.

    A step's messages wait here until Kafka has them, so that a repeat after a crash is identical. Its Redis key and the
    log's messages call it the ledger.
    """

    def __init__(self, checkpoints: Checkpoints, stream: str, name: str, worker: str) -> None:
        self._redis: Any = checkpoints.redis
        tag = checkpoints.results_tag(stream, name)
        self._keys, self._worker, self._name = [f"{tag}:lease", f"{tag}:ledger"], worker, f"{name} of {stream}"
        self._hold, self._delete, self._store = map(self._redis.register_script, (_HOLD, _DELETE, _STORE))
        self._steps = b"0"

    def hold(self) -> bool:
        """Takes or renews the lease, unless another worker has it."""
        return bool(self._hold(self._keys[:1], [self._worker, LEASE_MILLISECONDS]))

    def release(self) -> None:
        try:
            self._delete(self._keys[:1], [self._worker])
        except redis.RedisError:
            # It runs out by itself.
            return

    def load(
        self, rewind: Callable[[int], int] = lambda period: period
    ) -> tuple[int | None, dict[int, Published], list[Message]]:
        """The cursor, the windows, and the messages that may not have reached Kafka.

        Damage is logged and repaired, at the price of publishing windows again. In place of a lost cursor comes what
        `rewind` makes of the latest window. A later release's outbox raises NewerFormatError, and is left as it is.
        """
        stored = self._fields()
        self._steps, step = stored.pop(b"steps", b"0"), stored.pop(b"step", None)
        windows = {int(field): each for field, entry in stored.items() if (each := _window(field, entry))}
        damaged = sorted(stored.keys() - {b"%d" % period for period in windows})
        causes = [f"{len(damaged)} of its windows cannot be read"] if damaged else []
        if not _NUMBER.fullmatch(self._steps):
            causes.append("its count of steps is no number")
        cursor, unsent, written = None, list[Message](), {}
        try:
            if step is not None or stored:
                cursor, unsent = _step(step)
        except DamagedError as error:
            causes += [f"its last step cannot be read: {without_advice(error)}"] * (step != WITHDRAWN)
            damaged.append(b"step")
            if windows:
                # Any of them may have been among the messages that had not reached Kafka.
                windows = {
                    period: Published(_UNKNOWN_FINGERPRINTS, 0, each.revision) for period, each in windows.items()
                }
                cursor = rewind(max(windows))
                written = _entries(Step(cursor, dict(windows)))
        if causes:
            self._log_damage(", and ".join(causes))
        if causes or damaged:
            self._write(damaged, written)
        return cursor, windows, unsent

    def store(self, step: Step) -> None:
        self._write([b"%d" % period for period, entry in step.windows.items() if entry is None], _entries(step))

    def _fields(self) -> dict[bytes, bytes]:
        try:
            return dict(self._redis.hgetall(self._keys[1]))
        except redis.ResponseError as error:
            if not str(error).startswith("WRONGTYPE"):
                raise
        self._log_damage("its key is not a hash")
        self._delete(self._keys, [self._worker])
        return {}

    def _log_damage(self, cause: str) -> None:
        log.warning("The ledger of %s is damaged (%s). Repairing it, which may repeat results.", self._name, cause)

    def _write(self, removed: Sequence[bytes], written: dict[bytes, bytes]) -> None:
        steps = b"%d" % (int(self._steps) + 1 if _NUMBER.fullmatch(self._steps) else 1)
        pairs = [part for pair in written.items() for part in pair]
        arguments: list[Any] = [self._worker, self._steps, steps, len(removed), *removed, *pairs]
        # One slow answer can outlast the lease, which matters only if another worker has taken it meanwhile.
        if not self.hold() or not self._store(self._keys, arguments):
            raise LeaseLostError("another worker has taken it over, or its ledger has changed or gone back in time")
        self._steps = steps


def _entries(step: Step) -> dict[bytes, bytes]:
    windows = {b"%d" % period: msgpack.packb(entry) for period, entry in step.windows.items() if entry}
    return windows | {b"step": pack("step", [step.cursor, step.messages])}


def _step(blob: bytes | None) -> tuple[int, list[Message]]:
    """The cursor and the messages of a stored step. Its format version stands for the windows too."""
    if blob is None:
        raise DamagedError("it is missing")
    try:
        return msgspec.convert(unpack(blob, "step")[1], tuple[_Time, list[Message]])
    except msgspec.ValidationError as error:
        raise DamagedError(str(error)) from None


def _window(field: bytes, entry: bytes) -> Published | None:
    try:
        published = Published(*msgspec.msgpack.decode(entry, type=tuple[_Hash, _Hash, _Time]))
    except msgspec.DecodeError:
        return None
    return published if _NUMBER.fullmatch(field) else None
