"""Watches whole streams from a worker, which sees them even when no agent is left to report."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from prometheus_client import REGISTRY, Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sketchstream.kafka.offsets import Logs
from sketchstream.process.health import health
from sketchstream.process.running import first_of
from sketchstream.process.servers import PASSING, watch_servers
from sketchstream.store.checkpoints import Cause, Checkpoints
from sketchstream.worker.answerer import Answerer
from sketchstream.worker.metrics.results import ResultMetrics

_LOOK_SECONDS = 3
# The lag, the partitions and the live ones, and the halted ones by cause.
_Figures = tuple[tuple[int | None, int, int], Counter[Cause | None]]


async def watch_worker(answerer: Answerer, checkpoints: Checkpoints, logs: Logs) -> None:
    await health.monitored()
    watchers: list[_Streams | ResultMetrics] = [_Streams(answerer, checkpoints, logs)]
    if health.exports_results:
        watchers.append(ResultMetrics(answerer))
    for watcher in watchers:
        REGISTRY.register(watcher)
    try:
        await first_of(watch_servers(logs.ping, checkpoints.redis.ping), *(watcher.run() for watcher in watchers))
    finally:
        for watcher in watchers:
            REGISTRY.unregister(watcher)


class _Streams(Collector):
    """A Prometheus collector of each stream's lag, and its live and halted partitions.

    A stream that cannot be looked at has no series, rather than old ones.
    """

    def __init__(self, answerer: Answerer, checkpoints: Checkpoints, logs: Logs) -> None:
        self._answerer, self._checkpoints, self._logs = answerer, checkpoints, logs
        self._figures: dict[str, _Figures] = {}

    def collect(self) -> Iterable[Metric]:
        families = [
            GaugeMetricFamily(f"sketchstream_stream_{name}", meaning, labels=["stream"])
            for name, meaning in [
                ("lag_records", "Records in Kafka beyond the stream's checkpoints."),
                ("partitions", "Partitions of the stream's topic."),
                ("live_partitions", "Partitions that an agent is reading."),
            ]
        ]
        halted = GaugeMetricFamily(
            "sketchstream_stream_halted_partitions", "Partitions that stand still.", labels=["stream", "cause"]
        )
        for stream, (figures, causes) in self._figures.items():
            for family, figure in zip(families, figures, strict=True):
                if figure is not None:
                    family.add_metric([stream], figure)
            for cause in Cause:
                halted.add_metric([stream, cause], causes[cause])
        return [*families, halted]

    async def run(self) -> None:
        while True:
            figures = {}
            for stream, topology in self._answerer.topologies.items():
                with suppress(*PASSING):
                    figures[stream] = await self._look(stream, self._checkpoints.settings.named(topology.topic))
            self._figures = figures
            await asyncio.sleep(_LOOK_SECONDS)

    async def _look(self, stream: str, topic: str) -> _Figures:
        partitions = await self._logs.partitions(topic)
        now, snapshots = await asyncio.to_thread(self._checkpoints.snapshots, stream, partitions)
        statuses = [snapshot.status for snapshot in snapshots]
        lag = None
        # A partition with no leader hides the lag, and must not hide that it is halted.
        with suppress(*PASSING):
            starts, ends = await self._logs.beginnings(topic, partitions), await self._logs.ends(topic, partitions)
            lag = sum(max(0, ends[each.partition] - (each.offset or starts[each.partition])) for each in statuses)
        live = sum(each.is_live(now) for each in statuses)
        return (lag, len(partitions), live), Counter(snapshot.cause for snapshot in snapshots)
