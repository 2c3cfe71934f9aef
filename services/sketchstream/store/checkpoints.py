"""Checkpoints in Redis, which agents write and workers read. Redis is the authority on offsets.

A partition has two hashes. `state` holds its blobs and `offset`, the next record to read, and follows from the log
alone. `lease` says who may write the state, when that agent was last heard from, and why it cannot go on.
"""

import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache, partial
from hashlib import sha1
from itertools import count
from typing import Any

from redis import RedisError, ResponseError

from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.store.clients import Clock
from sketchstream.store.connection import check_server, connect
from sketchstream_topologies.reading.snapshots import SILENT_AFTER, PartitionStatus
from sketchstream_topologies.state.erasure import ErasedList
from sketchstream_topologies.state.progress import PROGRESS

# The token is random as well, because a failover can make Redis hand out the same epoch twice.
_CLAIM = """
local state, lease, token = KEYS[1], KEYS[2], ARGV[1]
local fence = redis.call('HINCRBY', lease, 'epoch', 1) .. ':' .. token
redis.call('HSET', lease, 'fence', fence)
if ARGV[3] ~= '' then redis.call('HSET', lease, 'topic', ARGV[3]) end
if redis.call('EXISTS', state) == 0 or redis.call('HEXISTS', lease, 'generation') == 0 then
    redis.call('HSET', lease, 'generation', token)
    redis.call('HDEL', lease, 'caught_up_at')
end
local stored = redis.call('HMGET', state, 'offset', ARGV[2])
return {fence, stored[1], stored[2]}
"""

# Lua does not roll back, so both checks come before the first write. Redis refuses a script for lack of memory only at
# its first write, so the rest cannot fail. The fence stops a zombie. The previous offset, with a hash of the previous
# progress, reveals a Redis that has gone back in time within one lease.
_COMMIT = """
local state, lease = KEYS[1], KEYS[2]
local fence, previous, offset, end_offset, caught_up_ago, live, problem, code, removals = unpack(ARGV, 1, 9)
if redis.call('HGET', lease, 'fence') ~= fence then return 'another agent, or `state`, has claimed it' end
local stored = redis.call('HMGET', state, 'offset', 'progress')
local found = (stored[1] or '') .. ' ' .. redis.sha1hex(stored[2] or '')
if found ~= previous then return 'Redis holds another checkpoint' end

local function in_batches(command, first, last)
    for from = first, last, 1000 do
        redis.call(command, state, unpack(ARGV, from, math.min(from + 999, last)))
    end
end
local has_moved = offset ~= (stored[1] or '')
if has_moved then redis.call('HSET', state, 'offset', offset) end
in_batches('HSET', 10 + removals, #ARGV)
in_batches('HDEL', 10, 9 + removals)

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('HSET', lease, 'seen_at', live == '1' and string.format('%.0f', now) or '', 'end_offset', end_offset)
if caught_up_ago ~= '' then redis.call('HSET', lease, 'caught_up_at', string.format('%.0f', now - caught_up_ago)) end
if problem ~= '' then
    redis.call('HSET', lease, 'problem', problem, 'problem_code', code, 'problem_at', string.format('%.0f', now))
elseif caught_up_ago ~= '' or has_moved then
    redis.call('HDEL', lease, 'problem', 'problem_code', 'problem_at')
end
return 'ok'
"""

# An agent that has been fenced out must not speak for a partition that another is reading.
_REPORT = """
local lease, fence, problem, code, silent_after = KEYS[1], unpack(ARGV)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local held = redis.call('HMGET', lease, 'fence', 'seen_at')
if fence == held[1] or now - (tonumber(held[2]) or 0) > tonumber(silent_after) then
    redis.call('HSET', lease, 'problem', problem, 'problem_code', code, 'problem_at', string.format('%.0f', now))
end
"""

# The first line says that it may write, so Redis refuses to start it whenever it would refuse a checkpoint.
_COULD_WRITE = "#!lua\nreturn 1"
_REFUSES_WRITES = re.compile("maxmemory|read ?only|MISCONF|NOREPLICAS")
_PARTITIONS_AT_ONCE = 64
_LEASE_FIELDS = [
    "seen_at",
    "caught_up_at",
    "end_offset",
    "generation",
    "topic",
    "problem",
    "problem_code",
    "problem_at",
]
# How a lease from an agent that stored no codes tells of a topic made anew.
_REPLACED_WORDS = "is not the log that its checkpoint was counted from"


class Cause(StrEnum):
    """Why a partition stands still."""

    REPLACED = "replaced"
    CHECKPOINT = "checkpoint"
    BATCH = "batch"
    KAFKA = "kafka"
    TRANSACTION = "transaction"
    DEAD_LETTERS = "dead_letters"
    REGISTRY = "registry"
    REDIS = "redis"
    LEASE = "lease"
    STUCK = "stuck"

    @property
    def awaits_operator(self) -> bool:
        """Whether only an operator can mend it.

        The other causes may pass by themselves, and count only for as long as an agent keeps reporting them.
        """
        return self in (Cause.REPLACED, Cause.CHECKPOINT)


@dataclass(frozen=True, slots=True)
class Problem:
    """Why a partition stands still: a cause for programs, and a sentence for people. Agents store it in the lease."""

    cause: Cause
    sentence: str

    @property
    def code(self) -> str:
        """The cause as it is stored, with a hash of the sentence.

        An agent that stores no codes may have replaced the sentence since.
        """
        return f"{self.cause} {_digest(self.sentence.encode())}"


class LeaseLostError(Exception):
    """The lease is lost: what this process holds no longer continues what Redis holds.

    An agent then has to load the checkpoint and read on from it.
    """


@dataclass(frozen=True, slots=True)
class Claim:
    """The right to write a partition's next checkpoint, which must follow on from this offset and progress."""

    fence: bytes
    offset: int | None
    progress: bytes | None


@dataclass(frozen=True, slots=True)
class Heartbeat:
    """What an agent writes to the lease with each commit: the log's end, whether it is live, and any problem."""

    end_offset: int | None
    # How many milliseconds ago the log ended at an offset that the checkpoint has passed.
    caught_up_ago: int | None
    live: bool
    problem: Problem | None = None


@dataclass(frozen=True, slots=True)
class StoredPartition:
    """One partition's latest checkpoint and status, as `Checkpoints.snapshots` reads them from Redis.

    `generation` changes when a state is begun anew, after which its blobs' names may mean other bytes.
    """

    status: PartitionStatus
    progress: bytes | None
    generation: bytes | None
    # As the last agent's topology named it.
    topic: str | None
    # The cause of the status's problem.
    cause: Cause | None = None

    @property
    def awaits_operator(self) -> bool:
        """Whether it has a problem that will not pass by itself, so that waiting is of no use."""
        return self.cause is not None and self.cause.awaits_operator


class PartitionStore:
    """One partition's checkpoint in Redis, through which a `Lease` claims it, reads blobs and commits.

    Its two keys share a hash tag, so that one script can write both.
    """

    def __init__(self, checkpoints: "Checkpoints", stream: str, partition: int) -> None:
        self.checkpoints = checkpoints
        tag = checkpoints.settings.named(f"sketch:{{{stream}:{partition}}}")
        self.state_key, self.lease_key = f"{tag}:state", f"{tag}:lease"
        # Of its latest claim.
        self._fence = b""

    def get(self, names: Sequence[str]) -> list[bytes | None]:
        blobs: Any = self.checkpoints.redis.hmget(self.state_key, list(names))
        return list(blobs)

    def claim(self, topic: str = "") -> Claim:
        """Fences out every earlier owner, and reads where it stopped. An agent notes the topic that it reads."""
        keys = [self.state_key, self.lease_key]
        fence, offset, progress = self.checkpoints.claim_script(keys, [secrets.token_hex(8), PROGRESS, topic])
        self._fence = fence
        return Claim(fence, _number(offset), progress)

    def commit(
        self,
        claim: Claim,
        offset: int | None,
        written: Mapping[str, bytes],
        removed: Sequence[str],
        beat: Heartbeat,
    ) -> Claim:
        """Writes the changes and the offset that they lead up to, together or not at all."""
        previous = f"{_text(claim.offset)} {_digest(claim.progress or b'')}"
        numbers = [_text(value) for value in (offset, beat.end_offset, beat.caught_up_ago, int(beat.live))]
        pairs = [part for pair in written.items() for part in pair]
        problem = [beat.problem.sentence, beat.problem.code] if beat.problem else ["", ""]
        arguments = [claim.fence, previous, *numbers, *problem, len(removed), *removed, *pairs]
        verdict = self.checkpoints.commit_script([self.state_key, self.lease_key], arguments)
        if verdict != b"ok":
            raise LeaseLostError(verdict.decode())
        return Claim(claim.fence, offset, written.get(PROGRESS, claim.progress))

    def report(self, problem: Problem) -> None:
        """Tells the workers why the partition stands still. The next checkpoint that makes progress clears it."""
        arguments = [self._fence, problem.sentence, problem.code, SILENT_AFTER]
        self.checkpoints.report_script([self.lease_key], arguments)


class Checkpoints:
    """The checkpoint store: a Redis client and its scripts, made by the agent, the worker, `state` and --replay.

    Its calls block, so they are made from threads.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.redis = connect(settings)
        self.claim_script: Any = self.redis.register_script(_CLAIM)
        self.commit_script: Any = self.redis.register_script(_COMMIT)
        self.report_script: Any = self.redis.register_script(_REPORT)
        self._could_write: Any = self.redis.register_script(_COULD_WRITE)
        # The last list of erased values that was read of each stream, which all its partitions share.
        self.erased_lists: dict[str, ErasedList] = {}

    def partition(self, stream: str, number: int) -> PartitionStore:
        return PartitionStore(self, stream, number)

    def stream_key(self, stream: str) -> str:
        """The hash that has what all of a stream's partitions share: its backfills' numbers, and its erased values."""
        return self.settings.named(f"sketch:{{{stream}:0}}:stream")

    def results_tag(self, stream: str, query: str) -> str:
        """What the keys of a standing query begin with."""
        return self.settings.named(f"sketch.results:{{{stream}:{query}}}")

    def check_server(self) -> None:
        """Fails if Redis does not answer, and warns if it could lose checkpoints."""
        check_server(self.settings, self.redis)

    def snapshots(self, stream: str, partitions: Sequence[int]) -> tuple[int, list[StoredPartition]]:
        """Redis's time, and each partition's latest checkpoint, in one round trip to each shard.

        Shards' clocks may differ. The time is by the first partition's shard, and all others are converted to it.
        """
        reads = []
        for store in (self.partition(stream, number) for number in partitions or [0]):
            # The lease comes first: the state is then at least as far on as the lease claims.
            reads += [("HMGET", store.lease_key, *_LEASE_FIELDS), ("HMGET", store.state_key, "offset", PROGRESS)]
        replies, clocks = self.redis.timed(reads)
        now, snapshots = clocks[0].now, []
        refusal = cache(partial(self._refusal, stream))
        for place, number in enumerate(partitions):
            lease, (offset, progress), clock = replies[2 * place], replies[2 * place + 1], clocks[2 * place]
            seen_at, caught_up_at = _time(lease[0], now - clock.now), _time(lease[1], now - clock.now)
            generation, topic, problem = lease[3], lease[4] and lease[4].decode(), _problem(clock.now, *lease[5:])
            status = PartitionStatus(number, _number(offset), seen_at, caught_up_at, _number(lease[2]))
            # Callers look beyond a topic's last partition, where silence is no reason to ask.
            if not problem and not status.is_live(now) and (number == 0 or (number > 0 and generation)):
                problem = refusal(clock)
            status = replace(status, problem=problem.sentence) if problem else status
            snapshots.append(StoredPartition(status, progress, generation, topic, problem.cause if problem else None))
        return now, snapshots

    def counted(self, stream: str) -> tuple[int, list[StoredPartition]]:
        """As `snapshots`, of the topic's partitions that have a checkpoint, for a caller that does not ask Kafka."""
        found: list[StoredPartition] = []
        for first in count(0, _PARTITIONS_AT_ONCE):
            now, some = self.snapshots(stream, range(first, first + _PARTITIONS_AT_ONCE))
            found += [each for each in some if each.progress]
            if not any(each.generation for each in some):
                break
        return now, found

    def _refusal(self, stream: str, clock: Clock) -> Problem | None:
        """The problem, if the clock's server refuses writes. That is the one problem that an agent cannot store."""
        try:
            self._could_write(client=clock.server)
        except ResponseError as error:
            if _REFUSES_WRITES.search(str(error)):
                return Problem(Cause.REDIS, f"Redis refuses the checkpoints of {stream}: {str(error).rstrip('.')}.")
        return None


@contextmanager
def connected(settings: Settings) -> Iterator[Checkpoints]:
    """The checkpoints, for a command that gives up if Redis fails."""
    checkpoints = Checkpoints(settings)
    checkpoints.check_server()
    try:
        yield checkpoints
    except RedisError as error:
        raise SketchstreamError(f"Redis failed: {str(error).rstrip('.')}. Put that right, and try again.") from None


def _problem(now: int, sentence: bytes | None, code: bytes | None, reported_at: bytes | None) -> Problem | None:
    if not sentence:
        return None
    text = sentence.decode()
    for problem in (Problem(cause, text) for cause in Cause):
        if problem.code.encode() == code:
            is_current = problem.cause.awaits_operator or now - (_number(reported_at) or 0) <= SILENT_AFTER
            return problem if is_current else None
    return Problem(Cause.REPLACED if _REPLACED_WORDS in text else Cause.CHECKPOINT, text)


def _digest(data: bytes) -> str:
    return sha1(data, usedforsecurity=False).hexdigest()


def _number(reply: bytes | None) -> int | None:
    return int(reply) if reply else None


def _time(reply: bytes | None, shift: int) -> int | None:
    return int(reply) + shift if reply else None


def _text(number: int | None) -> str:
    return "" if number is None else str(number)
