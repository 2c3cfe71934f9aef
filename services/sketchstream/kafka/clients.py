"""Starts the Kafka clients of the agent, the worker, `Client` and the commands, and says why if one cannot start."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError

from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError, UnreachableError
from sketchstream.kafka.internals import collect_hosts, connections, fetches, producing
from sketchstream.kafka.logins import login_options, login_refusal
from sketchstream.kafka.permissions import DENIALS, explained, guard_consumer, guard_producer
from sketchstream.process.health import health

log = logging.getLogger(__name__)
C = TypeVar("C")

CONNECT_SECONDS = 8
# A broker's default limit on a batch, less room for its headers.
MAX_RECORD_BYTES = 1_040_000
# Before compression.
MAX_ANSWER_BYTES = 32_000_000
TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)
_EXPLAIN_EVERY_SECONDS = 10

# When each broker was last asked why it cannot be connected to, by any of this process's clients.
_explained_at: dict[tuple[str, int], float] = {}

# Without a handler, Python prints aiokafka's connection errors beside the message that explains them.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


@asynccontextmanager
async def producer(settings: Settings, **options: Any) -> AsyncIterator[AIOKafkaProducer]:
    """A started producer: idempotent, and so acknowledged by every replica in sync.

    A message that is refused harms no later one.
    """
    options = {"enable_idempotence": True, "max_request_size": 4 * MAX_RECORD_BYTES} | options
    async with _started(settings, AIOKafkaProducer, options) as client:
        # In a transaction, a refusal fails the whole.
        if "transactional_id" not in options:
            producing.on_death(client, _note_death)
            if options["enable_idempotence"]:
                producing.renumber_after_refusals(client)
            if "compression_type" in options:
                producing.compress_unless_refused(client)
        yield client


def _note_death(error: BaseException) -> None:
    log.error("The Kafka producer has failed for good: %r. Restart this process.", error)
    health.note_ended("the task that writes to Kafka")


def consumer(settings: Settings, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
    """A started consumer, which commits nothing by itself and never sees an aborted transaction."""
    fetches.install()
    defaults = {"enable_auto_commit": False, "isolation_level": "read_committed"}
    return _started(settings, AIOKafkaConsumer, defaults | options)


def group_member(
    settings: Settings, group: str, session_seconds: float, **options: Any
) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
    return consumer(
        settings,
        group_id=settings.named(group),
        session_timeout_ms=int(1000 * session_seconds),
        # A member learns of a rebalance from its heartbeat, and the whole group waits for it.
        heartbeat_interval_ms=min(1000, int(250 * session_seconds)),
        rebalance_timeout_ms=max(10_000, int(1000 * session_seconds)),
        # New partitions are noticed this soon.
        metadata_max_age_ms=5000,
        **options,
    )


def admin(settings: Settings) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
    return _started(settings, AIOKafkaAdminClient, {"request_timeout_ms": 1000 * CONNECT_SECONDS})


@asynccontextmanager
async def _started(settings: Settings, kind: type[C], options: dict[str, Any]) -> AsyncIterator[C]:
    login = await login_options(settings.kafka_security)
    client: Any = kind(**{"bootstrap_servers": settings.kafka, "client_id": "sketchstream"} | login | options)
    if kind is AIOKafkaConsumer:
        guard_consumer(settings, client)
    elif kind is AIOKafkaProducer:
        guard_producer(settings, client)
    connections.manage(
        connections.client_of(client), create_topics=kind is AIOKafkaProducer, on_failure=_refusal_log(settings, login)
    )
    try:
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                await client.start()
        except DENIALS as error:
            raise explained(settings, error, "access") from None
        except (KafkaError, OSError, ValueError, OverflowError) as error:
            raise await _failure_to_start(settings, login, error) from None
        yield client
    finally:
        # With the broker gone, a polite goodbye would take as long as the request timeout.
        # It runs as a task of its own because aiokafka then also leaks the cancellation of its fetches.
        goodbye = asyncio.ensure_future(client.close() if kind is AIOKafkaAdminClient else client.stop())
        await asyncio.wait([goodbye], timeout=2)
        if not goodbye.cancel() and not goodbye.cancelled() and (error_in_goodbye := goodbye.exception()):
            log.debug("Closing a Kafka client failed: %r", error_in_goodbye)


async def _failure_to_start(settings: Settings, login: dict[str, Any], error: Exception) -> SketchstreamError:
    # Of several servers, one may have been silent while the others refused the login.
    if isinstance(error, KafkaError) or (isinstance(error, TimeoutError) and "," in settings.kafka):
        hosts = collect_hosts(settings.kafka, randomize=False)
        asked = (login_refusal(host, port, settings.kafka_security, login) for host, port, _ in hosts)
        for refusal in filter(None, await asyncio.gather(*asked)):
            return refusal
    return unreachable(settings, error)


def _refusal_log(settings: Settings, login: dict[str, Any]) -> Callable[[str, int], None]:
    """A callback that logs why a broker refuses a connection.

    Once started, aiokafka reconnects for ever and tells nobody why it fails, as after a change of password.
    """
    inquiries = set()

    async def explain(host: str, port: int) -> None:
        if refusal := await login_refusal(host, port, settings.kafka_security, login):
            log.error("%s Changed settings and files take a restart. Trying again.", refusal)

    def notice(host: str, port: int) -> None:
        now = time.monotonic()
        if now >= _explained_at.get((host, port), -_EXPLAIN_EVERY_SECONDS) + _EXPLAIN_EVERY_SECONDS:
            _explained_at[host, port] = now
            inquiries.add(inquiry := asyncio.create_task(explain(host, port)))
            inquiry.add_done_callback(inquiries.discard)

    return notice


def unreachable(settings: Settings, error: Exception) -> UnreachableError:
    cause = "it did not answer in time" if isinstance(error, TimeoutError) else "no broker answered there"
    if isinstance(error, ValueError | OverflowError):
        cause = "that is not HOST:PORT"
    return UnreachableError(
        f"Cannot reach Kafka at {settings.kafka}: {cause}. Set SKETCHSTREAM_KAFKA or --kafka to your bootstrap "
        "servers, or start a local Kafka with `sketchstream stack`."
    )
