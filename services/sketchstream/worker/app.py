"""Starts and stops the parts of a worker, for `sketchstream worker`."""

import asyncio
import logging
import sys
from collections.abc import Mapping
from contextlib import AsyncExitStack

from sketchstream.config.listeners import Listener
from sketchstream.config.settings import Settings
from sketchstream.kafka import clients
from sketchstream.kafka.offsets import logs
from sketchstream.kafka.topics import SHORT_LIVED
from sketchstream.process.memory import tune_collector
from sketchstream.process.running import first_of
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker.answerer import Answerer
from sketchstream.worker.metrics.streams import watch_worker
from sketchstream.worker.relay import Relay
from sketchstream.worker.requests import RequestServer
from sketchstream.worker.results import Results
from sketchstream.worker.serving import bound, serving
from sketchstream_topologies.definition.topology import Topology

log = logging.getLogger(__name__)

_FINISH_SECONDS = 2
# An answer needs the interpreter back after each read from Redis. By default a busy thread keeps it for 5 ms each time.
_SWITCH_SECONDS = 0.0005


async def run_worker(
    settings: Settings,
    topologies: Mapping[str, Topology],
    cache_bytes: int,
    session_seconds: float,
    listeners: list[Listener],
    stop: asyncio.Event,
) -> None:
    checkpoints = Checkpoints(settings)
    async with AsyncExitStack() as resources:
        sockets = resources.enter_context(bound(listeners))
        await asyncio.to_thread(checkpoints.check_server)
        kafka_logs = await resources.enter_async_context(logs(settings))
        await kafka_logs.ensure([settings.requests_topic, settings.replies_topic], SHORT_LIVED)
        await kafka_logs.ensure(map(settings.results_topic, topologies))
        await kafka_logs.require_visible(settings.named(topology.topic) for topology in topologies.values())
        answerer = Answerer(topologies, checkpoints, kafka_logs, cache_bytes)
        resources.callback(answerer.close)
        # Every client reads gzip. A long series is repetitive, and fits the broker's limit only when compressed.
        producer = await resources.enter_async_context(
            clients.producer(settings, compression_type="gzip", max_request_size=clients.MAX_ANSWER_BYTES)
        )
        consumer = await resources.enter_async_context(
            clients.group_member(settings, "sketch.worker", session_seconds, auto_offset_reset="earliest")
        )
        for served in await resources.enter_async_context(serving(sockets, topologies, answerer.answer, live=True)):
            log.info("Serving %s", served)
        relay = Relay(checkpoints, topologies)
        server = RequestServer(settings, answerer, relay, consumer, producer)
        await relay.announce()
        log.info("Answering %s from %s.", ", ".join(topologies), settings.requests_topic)
        results = Results(answerer, checkpoints, producer)
        tune_collector()
        sys.setswitchinterval(_SWITCH_SECONDS)
        await first_of(stop.wait(), server.run(), results.run(), watch_worker(answerer, checkpoints, kafka_logs))
        await asyncio.gather(server.finish(_FINISH_SECONDS), results.leave())
