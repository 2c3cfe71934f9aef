"""The Faust app that `sketchstream agent` runs.

Each stream has a service that reads Kafka, a bounded channel, and an agent that owns the state.

Faust's own consumer is off. It costs tens of microseconds a record, acknowledges records that crashed an agent, and
keeps offsets in Kafka, where they cannot be written together with the state.
"""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Any

import faust
import mode
from aiokafka.errors import KafkaError
from faust.app.base import BootStrategy
from redis import RedisError

from sketchcore.encoding import UNREADABLE
from sketchstream.agent import dead_letters
from sketchstream.agent.consumer import Delivery, PartitionConsumer
from sketchstream.agent.dead_letters import DeadLetters
from sketchstream.agent.metrics import watch_agent
from sketchstream.agent.problems import LettersRefusedError, ReplacedError
from sketchstream.agent.schema_gate import SchemaGate
from sketchstream.config.settings import Settings
from sketchstream.kafka import clients
from sketchstream.kafka.internals.fetches import packed
from sketchstream.kafka.offsets import Logs, logs
from sketchstream.process.health import health
from sketchstream.process.memory import tune_collector
from sketchstream.process.running import first_of
from sketchstream.registry.address import RegistryAddress
from sketchstream.registry.client import Registry, connected
from sketchstream.store.checkpoints import Checkpoints, LeaseLostError
from sketchstream_topologies.definition.topology import Topology

# Services log each start and stop under the name of their module, where that would pass for one of our messages.
_FAUST_LOG = logging.getLogger("faust")
_CHANNEL_BATCHES = 2
# From one broker at a time. A response would otherwise grow with the partitions. One partition may have it all, since
# each one's share ends with a piece of a batch that is sent for nothing.
_FETCH_BYTES = 2 << 20


class _AgentsOnly(BootStrategy):
    """A boot strategy that starts neither Faust's Kafka clients nor its web server."""

    enable_kafka = False
    enable_web = False


class _App(faust.App):
    """A Faust app that only runs agents and services, and writes nothing to disk."""

    BootStrategy = _AgentsOnly
    logger = _FAUST_LOG

    async def on_first_start(self) -> None:
        """Faust would make folders for its tables here. There are none, and the file system may be read-only."""


async def run_agent(
    settings: Settings,
    topologies: Sequence[Topology],
    session_seconds: float,
    stop: asyncio.Event,
    registry_address: RegistryAddress | None = None,
) -> None:
    """Counts the streams until `stop` is set, or until something happens that trying again cannot mend."""
    checkpoints = Checkpoints(settings)
    await asyncio.to_thread(checkpoints.check_server)
    async with AsyncExitStack() as resources:
        kafka_logs = await resources.enter_async_context(logs(settings))
        await kafka_logs.ensure(settings.named(topology.topic) for topology in topologies)
        await kafka_logs.ensure([settings.dead_letters_topic], dead_letters.TOPIC_CONFIG)
        producer = await resources.enter_async_context(clients.producer(settings, **dead_letters.PRODUCER_OPTIONS))
        registry = await resources.enter_async_context(connected(registry_address)) if registry_address else None

        app = _App("sketchstream", web_enabled=False)
        failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        consumers = []
        for topology in topologies:
            group = f"sketch.agent.{topology.stream}"
            # A partition that has just been resumed waits for the fetch in flight, so that is kept short.
            client = await resources.enter_async_context(
                clients.group_member(
                    settings,
                    group,
                    session_seconds,
                    auto_offset_reset="none",
                    fetch_max_wait_ms=100,
                    fetch_max_bytes=_FETCH_BYTES,
                    max_partition_fetch_bytes=_FETCH_BYTES,
                    value_deserializer=packed,
                )
            )
            dead_letter_sender = DeadLetters(
                producer, settings.dead_letters_topic, topology.stream, settings.named(topology.topic)
            )
            consumers.append(
                _declare(app, topology, client, kafka_logs, checkpoints, dead_letter_sender, registry, failure)
            )
        app.finalize()
        # Only once: resuming empties the channels.
        app.flow_control.resume()
        await app.start()
        tune_collector()
        try:
            streams = [topology.stream for topology in topologies]
            await first_of(stop.wait(), _outcome(failure), watch_agent(streams, consumers, checkpoints, kafka_logs))
            await asyncio.gather(*(consumer.release() for consumer in consumers))
        finally:
            await app.stop()


async def _outcome(failure: "asyncio.Future[None]") -> None:
    await asyncio.shield(failure)


def _declare(
    app: faust.App,
    topology: Topology,
    client: Any,
    kafka_logs: Logs,
    checkpoints: Checkpoints,
    dead_letter_sender: DeadLetters,
    registry: Registry | None,
    failure: "asyncio.Future[None]",
) -> PartitionConsumer:
    """Adds one stream's channel, Faust agent and reading service to the app, and returns its consumer."""
    channel: Any = app.channel(maxsize=_CHANNEL_BATCHES)
    gate = SchemaGate(registry, topology.stream, channel.put) if registry and topology.format.needs_schemas else None
    consumer = PartitionConsumer(topology, client, kafka_logs, checkpoints, gate.deliver if gate else channel.put)

    def fail(error: Exception) -> None:
        if not failure.done():
            failure.set_exception(error)

    async def count(deliveries: Any) -> None:
        with health.essential(f"the task that counts {topology.stream}"):
            async for delivery in deliveries:
                try:
                    await _take(delivery, dead_letter_sender)
                except Exception as error:
                    fail(error)

    app.agent(channel, name=topology.stream, supervisor_strategy=mode.CrashingSupervisor)(count)

    class Reading(mode.Service):
        """The Faust service that runs the stream's `PartitionConsumer`."""

        logger = _FAUST_LOG

        async def on_started(self) -> None:
            self.add_future(self._read())

        async def _read(self) -> None:
            try:
                with health.essential(f"the task that reads {topology.stream}"):
                    await consumer.run()
            except Exception as error:
                fail(error)

    app.service(Reading)
    return consumer


async def _take(delivery: Delivery, dead_letter_sender: DeadLetters) -> None:
    """Has the delivery's lease count it.

    Whatever goes wrong ends the lease, so that a state that may be half changed is never checkpointed.
    """
    lease, last = delivery.lease, delivery.released is not None
    try:
        if not lease.ended:
            await lease.take(delivery.runs, delivery.next_offset, dead_letter_sender, delivery.schemas, last=last)
            lease.ended |= last
    except (LeaseLostError, RedisError, KafkaError, OSError, LettersRefusedError, ReplacedError, *UNREADABLE) as error:
        # Its traceback would keep the batch in memory.
        lease.ended, lease.failure = True, error.with_traceback(None)
    except BaseException:
        lease.ended = True
        raise
    finally:
        if delivery.released:
            delivery.released.set()
