"""The agent's account of why a partition stands still, in words for the log and for answers.

The other partitions go on where they can.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import TYPE_CHECKING

from redis import RedisError

from sketchcore import NewerFormatError
from sketchcore.encoding import UNREADABLE
from sketchstream.errors import without_advice
from sketchstream.kafka.internals.fetches import UnreadableBatchError
from sketchstream.process.health import health
from sketchstream.store.checkpoints import Cause, LeaseLostError, PartitionStore, Problem

if TYPE_CHECKING:
    from sketchstream.agent.lease import Lease

log = logging.getLogger(__name__)

_RETRY_SECONDS = 3
# Longer than an election of a leader, or a restart of Redis, usually takes.
_PATIENCE_SECONDS = 10
NO_TOKEN = "its agent can get no token for Kafka, and has logged why. Check the OAuth issuer, or the AWS credentials."


class ReplacedError(Exception):
    """The topic was made anew or cut back. Only an operator knows whether its records have been counted before."""


class LettersRefusedError(Exception):
    """Kafka has answered that it will not take a dead letter."""


def patience() -> float:
    """The seconds for which a trouble that may pass is not yet called a problem."""
    return min(_PATIENCE_SECONDS, health.stuck_after)


def standstill(cause: Cause, stream: str, number: int, why: str) -> Problem:
    return Problem(cause, f"Partition {number} of {stream} stands still: {why}")


def in_words(error: BaseException) -> str:
    return str(error).rstrip(". ") or type(error).__name__


def problem_of(error: Exception, stream: str, number: int, *, lacks_token: bool = False) -> Problem:
    """The problem to report for an error that ended a lease, or kept one from beginning."""
    where = f"Partition {number} of {stream}"
    if isinstance(error, ReplacedError):
        return Problem(
            Cause.REPLACED,
            f"{where} is not the log that its checkpoint was counted from: its topic was made anew or cut back, or the "
            f"topology names another. `sketchstream state resume {stream}` keeps the counts and reads on from the "
            f"topic's start; `sketchstream state rebuild {stream}` counts the topic alone.",
        )
    if isinstance(error, NewerFormatError):
        return Problem(Cause.CHECKPOINT, f"{where} has a checkpoint from a later release: {error}.")
    if isinstance(error, UNREADABLE):
        return Problem(
            Cause.CHECKPOINT,
            f"{where} has a damaged checkpoint: {without_advice(error)}. Restore it with `sketchstream state "
            f"import`, or count it again with `sketchstream state rebuild {stream} --partition {number}`.",
        )
    words = in_words(error)
    if isinstance(error, UnreadableBatchError):
        cure = "Make a sound replica the leader, or delete the records up to the next batch, which leaves a gap"
        cause, why = Cause.BATCH, f"{words}. {cure}."
    elif isinstance(error, LettersRefusedError):
        cause, why = Cause.DEAD_LETTERS, f"Kafka refuses its dead letters ({words}). Check that topic's settings."
    elif isinstance(error, RedisError):
        cause, why = Cause.REDIS, f"Redis failed ({words}). Check that it is up and takes writes."
    elif isinstance(error, LeaseLostError):
        cause, why = Cause.LEASE, f"its agent lost the lease ({words}). If that goes on, check who else writes it."
    elif lacks_token:
        cause, why = Cause.KAFKA, NO_TOKEN
    else:
        cause, why = Cause.KAFKA, f"Kafka failed ({words}). Check the partition's leader and the agents' group."
    return standstill(cause, stream, number, why)


@dataclass(slots=True)
class _Failures:
    """One partition's failures since it last made progress, and when to try again."""

    latest: Problem
    first_at: float
    count: int = 0
    retry_at: float = 0


class Problems:
    """The failures of a stream's partitions, which its `PartitionConsumer` reports and `Watch` reads.

    Each partition is tried again, so it resumes by itself once it is put right.
    """

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._failures: dict[int, _Failures] = {}
        # `Watch`, which has the consumer, supplies this.
        self.lacks_token: Callable[[], bool] = lambda: False

    def keep(self, assigned: Container[int]) -> None:
        self._failures = {number: each for number, each in self._failures.items() if number in assigned}

    def retry_at(self, number: int) -> float:
        return self._failures[number].retry_at if number in self._failures else 0

    def lasting(self, number: int) -> Problem | None:
        """The partition's problem, if it is of a kind that may pass and has not.

        Redis keeps the other kinds until there is progress.
        """
        failures = self._failures.get(number)
        if not failures or failures.latest.cause.awaits_operator or failures.count < 2:
            return None
        return failures.latest if time.monotonic() - failures.first_at >= patience() else None

    async def failed(self, number: int, error: Exception, store: PartitionStore) -> None:
        problem, now = problem_of(error, self._stream, number, lacks_token=self.lacks_token()), time.monotonic()
        failures = self._failures.setdefault(number, _Failures(problem, now))
        halts = problem.cause.awaits_operator
        if not failures.count or (problem != failures.latest if halts else problem.cause != failures.latest.cause):
            log.log(
                logging.ERROR if halts else logging.WARNING, "%s%s", problem.sentence, "" if halts else " Trying again."
            )
        pause = _RETRY_SECONDS if halts else min(_RETRY_SECONDS, 0.1 * (2 ** min(failures.count, 8) - 1))
        failures.latest, failures.count, failures.retry_at = problem, failures.count + 1, now + pause
        if halts or self.lasting(number):
            try:
                await asyncio.to_thread(store.report, problem)
            except RedisError as refusal:
                log.debug("Cannot store a problem: %r", refusal)

    def note_start(self, lease: "Lease") -> None:
        if lease.lost:
            message = "Kafka has deleted %d records of %s, partition %d, that were never counted. Answers will say so."
            log.warning(message, lease.lost, self._stream, lease.number)
        if lease.number not in self._failures:
            log.info("Counting %s, partition %d, from offset %d.", self._stream, lease.number, lease.offset)

    def note_recovery(self, lease: "Lease") -> None:
        if self._failures.pop(lease.number, None):
            log.info("Counting %s, partition %d, again, at offset %d.", self._stream, lease.number, lease.offset)
