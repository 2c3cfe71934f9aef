"""The agent's metrics and health checks for the partitions that it holds, which run under --monitor."""

import asyncio
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from prometheus_client import REGISTRY, Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sketchstream.agent.activity import RECORDS
from sketchstream.agent.consumer import PartitionConsumer
from sketchstream.agent.lease import Lease
from sketchstream.kafka.offsets import Logs
from sketchstream.process.health import health
from sketchstream.process.running import first_of
from sketchstream.process.servers import PASSING, watch_servers
from sketchstream.store.checkpoints import Checkpoints

_MEASURE_SECONDS = 30


async def watch_agent(
    streams: Iterable[str], consumers: Sequence[PartitionConsumer], checkpoints: Checkpoints, logs: Logs
) -> None:
    await health.monitored()
    for stream in streams:
        RECORDS.labels(stream)
    partitions = _Partitions(consumers, checkpoints)
    health.progress = partitions.progress
    REGISTRY.register(partitions)
    try:
        await first_of(watch_servers(logs.ping, checkpoints.redis.ping), partitions.measure())
    finally:
        REGISTRY.unregister(partitions)


class _Partitions(Collector):
    """A Prometheus collector of each held partition's lag, and its checkpoint's age and size.

    It is read at each scrape, so a partition's series end when it moves to another agent.
    """

    def __init__(self, consumers: Sequence[PartitionConsumer], checkpoints: Checkpoints) -> None:
        self._consumers, self._checkpoints = consumers, checkpoints
        self._sizes: dict[tuple[str, int], tuple[float, int | None]] = {}

    def progress(self) -> Iterator[tuple[str, float]]:
        for consumer in self._consumers:
            yield from consumer.watch.progress()

    def collect(self) -> Iterable[Metric]:
        lag = _family("lag_records", "Records in Kafka beyond the partition's checkpoint.")
        age = _family("checkpoint_age_seconds", "Time since this agent checkpointed or claimed the partition.")
        size = _family("checkpoint_size_bytes", "The memory that the partition's state takes in Redis.")
        for lease in self._leases():
            labels, vitals = [lease.stream, str(lease.number)], lease.vitals
            age.add_metric(labels, time.monotonic() - vitals.checkpointed_at)
            if vitals.log_end is not None:
                lag.add_metric(labels, max(0, vitals.log_end - vitals.offset))
            if stored := self._sizes.get((lease.stream, lease.number), (0, None))[1]:
                size.add_metric(labels, stored)
        return lag, age, size

    async def measure(self) -> None:
        while True:
            for lease in self._leases():
                place = lease.stream, lease.number
                if lease.stored_offset is not None and self._sizes.get(place, (0, None))[0] <= time.monotonic():
                    self._sizes[place] = time.monotonic() + _MEASURE_SECONDS, await asyncio.to_thread(self._size, lease)
            await asyncio.sleep(1)

    def _size(self, lease: Lease) -> int | None:
        """The state's bytes in Redis. None if Redis is away, or does not allow this user the command."""
        key = self._checkpoints.partition(lease.stream, lease.number).state_key
        size: Any = None
        with suppress(*PASSING):
            size = self._checkpoints.redis.memory_usage(key, samples=0)
        return size and int(size)

    def _leases(self) -> list[Lease]:
        return [lease for consumer in self._consumers for lease in consumer.leases]


def _family(name: str, meaning: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"sketchstream_{name}", meaning, labels=["stream", "partition"])
