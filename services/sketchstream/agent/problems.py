"""What halts one partition until an operator acts. The others go on, and answers say what they lack."""

import asyncio
import logging
import time
from typing import TYPE_CHECKING

from sketchcore import NewerFormatError
from sketchstream.checkpoints import Checkpoints

if TYPE_CHECKING:
    from sketchstream.agent.lease import Lease

log = logging.getLogger(__name__)

# How `state resume` knows the partitions that it is for.
REPLACED = "is not the log that its checkpoint was counted from"
_RETRY_SECONDS = 3


class ReplacedError(Exception):
    """The topic was made anew or cut back. Only an operator knows whether its records have been counted before."""


def described(error: Exception, stream: str, number: int) -> str:
    where = f"Partition {number} of {stream}"
    if isinstance(error, ReplacedError):
        return (
            f"{where} {REPLACED}: its topic was made anew or cut back, or the topology names another. "
            f"`sketchstream state resume {stream}` keeps the counts and reads on from the topic's start; "
            f"`sketchstream state rebuild {stream}` counts the topic alone."
        )
    if isinstance(error, NewerFormatError):
        return f"{where} has a checkpoint from a later release: {error}."
    cause = str(error).partition("; ")[0]
    return (
        f"{where} has a damaged checkpoint: {cause}. Restore it with `sketchstream state import`, or count it again "
        f"with `sketchstream state rebuild {stream} --partition {number}`."
    )


class Problems:
    """A halted partition is tried again every few seconds, so it resumes by itself once it has been put right."""

    def __init__(self, stream: str, checkpoints: Checkpoints) -> None:
        self._stream, self._checkpoints = stream, checkpoints
        self._halted: dict[int, tuple[str, float]] = {}

    def is_halted(self, number: int) -> bool:
        return number in self._halted and time.monotonic() < self._halted[number][1] + _RETRY_SECONDS

    async def halt(self, number: int, problem: str) -> None:
        if not self._is_recurring(number) or self._halted[number][0] != problem:
            log.error("%s", problem)
        self._halted[number] = problem, time.monotonic()
        await asyncio.to_thread(self._checkpoints.partition(self._stream, number).report, problem)

    def note_start(self, lease: "Lease") -> None:
        if lease.lost:
            message = "Kafka has deleted %d records of %s, partition %d, that were never counted. Answers will say so."
            log.warning(message, lease.lost, self._stream, lease.number)
        if not self._is_recurring(lease.number):
            log.info("Counting %s, partition %d, from offset %d.", self._stream, lease.number, lease.offset)

    def _is_recurring(self, number: int) -> bool:
        return number in self._halted and time.monotonic() < self._halted[number][1] + 10 * _RETRY_SECONDS
