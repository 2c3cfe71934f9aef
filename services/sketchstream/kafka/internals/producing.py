"""Keeps a producer working after a broker has refused one of its batches."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import BrokerResponseError, UnsupportedForMessageFormatError, kafka_errors

log = logging.getLogger(__name__)

_LAST_EPOCH = 2**15 - 1


class _UnsupportedCompressionTypeError(BrokerResponseError):  # type: ignore[misc]
    """The broker's error 76: it does not take the batch's compression."""

    errno, message = 76, "UNSUPPORTED_COMPRESSION_TYPE"


class InvalidRecordError(BrokerResponseError):  # type: ignore[misc]
    """The broker's error 87: it refuses a record, such as one with no key on a compacted topic."""

    errno, message = 87, "INVALID_RECORD"


def renumber_after_refusals(producer: AIOKafkaProducer) -> None:
    """Has an idempotent producer with no transactions begin a new epoch after a refused batch.

    A refused batch leaves a hole in its partition's sequence numbers, and the broker refuses all that follow. Java's
    producer then begins a new epoch and numbers from 0 (KIP-360), and so does this. Using the numbers again would not
    do: if an earlier try of the batch had been written after all, the next would be dropped as its duplicate.
    """
    sender, accumulator, numbering = producer._sender, producer._message_accumulator, producer._txn_manager
    pop, wait_for_id = accumulator._pop_batch, sender._maybe_wait_for_pid
    sent: set[asyncio.Future[Any]] = set()

    def pop_batch(place: Any) -> Any:
        sent.add((batch := pop(place)).future)
        return batch

    async def before_numbering() -> None:
        settled = {outcome for outcome in sent if outcome.done()}
        sent.difference_update(settled)
        if any(outcome.cancelled() or outcome.exception() for outcome in settled):
            numbering._sequence_numbers.clear()
            identity = numbering._pid_and_epoch
            if identity.epoch < _LAST_EPOCH:
                numbering._pid_and_epoch = identity._replace(epoch=identity.epoch + 1)
            else:
                numbering._pid_and_epoch, numbering._pid_waiter = identity._replace(pid=-1), asyncio.Future()
        await wait_for_id()

    accumulator._pop_batch, sender._maybe_wait_for_pid = pop_batch, before_numbering


def compress_unless_refused(producer: AIOKafkaProducer) -> None:
    """Has `send` send again, and go on uncompressed, if the broker takes no compression, like Event Hubs Standard."""
    send, accumulator = producer.send, producer._message_accumulator
    # aiokafka calls both UnknownError.
    kafka_errors.update({error.errno: error for error in (_UnsupportedCompressionTypeError, InvalidRecordError)})

    async def send_either_way(*arguments: Any, **options: Any) -> Any:
        async def outcome() -> Any:
            try:
                return await receipt
            except (UnsupportedForMessageFormatError, _UnsupportedCompressionTypeError):
                if accumulator._compression_type:
                    log.warning("Kafka refuses compressed messages, so they are sent uncompressed from now on.")
                    accumulator._compression_type = 0
                    # No more may join the compressed batches that are still queued.
                    for batches in accumulator._batches.values():
                        batches[-1]._builder.close()
                return await (await send(*arguments, **options))

        receipt = await send(*arguments, **options)
        return asyncio.ensure_future(outcome())

    producer.send = send_either_way


def on_death(producer: AIOKafkaProducer, notice: Callable[[BaseException], None]) -> None:
    """Calls `notice` if a started producer's background task fails.

    After an error that this task does not expect, the producer never sends again.
    """

    def ended(task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            notice(error.__cause__ or error)

    producer._sender.sender_task.add_done_callback(ended)
