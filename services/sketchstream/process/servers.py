"""Keeps asking Kafka and Redis whether they are there, so that a probe never has to wait for them."""

import asyncio
from collections.abc import Awaitable, Callable

from aiokafka.errors import KafkaError
from prometheus_client import Gauge
from redis import RedisError

from sketchstream.errors import AccessError, SketchstreamError
from sketchstream.process.health import health

# Watching never ends a process. Whether a refused login does is for the work itself to decide.
PASSING = (KafkaError, RedisError, OSError, SketchstreamError)
_ASK_SECONDS = 1

_UP = Gauge("sketchstream_server_up", "Whether the server answered the latest check.", ["server"])


async def watch_servers(ping_kafka: Callable[[], Awaitable[object]], ping_redis: Callable[[], object]) -> None:
    """Pings Kafka and Redis every second, and reports to `health`. The process can be ready only while this runs."""
    try:
        while True:
            causes = await asyncio.gather(_check("Kafka", ping_kafka()), _check("Redis", asyncio.to_thread(ping_redis)))
            health.set_obstacles(filter(None, causes))
            await asyncio.sleep(_ASK_SECONDS)
    finally:
        health.set_obstacles(["stopping"])


async def _check(server: str, question: Awaitable[object]) -> str | None:
    try:
        await question
    except PASSING as error:
        _UP.labels(server.lower()).set(0)
        return str(error) if isinstance(error, AccessError) else f"{server} does not answer ({type(error).__name__})"
    _UP.labels(server.lower()).set(1)
    return None
