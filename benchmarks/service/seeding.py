"""Puts a built state into Redis as a checkpoint, and clears a run's keys away."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from benchmarks.service.bench import PARTITIONS, Bench, wait
from sketchstream.stack import Stack
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.state.blobs import compressed
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.progress import PROGRESS, Progress

_BYTES_AT_ONCE = 8_000_000

NamedBlobs = Iterator[tuple[str, bytes]]


def manifest_and_progress(topology: Topology, manifest: Manifest, rows: int, newest: int, tail: int = 0) -> NamedBlobs:
    """The two blobs from which all others are found, for a state with `rows` in its panes and `tail` more."""
    progress = Progress.load(topology, None)
    progress.rows, progress.folded = rows + tail, rows
    progress.newest = progress.last_time = newest
    yield str(progress.manifest_name), compressed(manifest.to_bytes())
    yield PROGRESS, progress.to_bytes()


def seed(stack: Stack, bench: Bench, partitions: Iterable[NamedBlobs]) -> None:
    """An agent then continues from this state, at the first record of the topic."""
    redis: Any = bench.checkpoints.redis
    # Redis would rewrite its append-only file at each doubling, and try to compress what is compressed already.
    usual = redis.config_get("auto-aof-rewrite-percentage", "rdbcompression")
    redis.config_set("auto-aof-rewrite-percentage", 0, "rdbcompression", "no")
    for number, blobs in enumerate(partitions):
        key = bench.checkpoints.partition(bench.stream, number).state_key
        batch, size = {}, 0
        for name, blob in blobs:
            batch[name], size = blob, size + len(blob)
            if size > _BYTES_AT_ONCE:
                redis.hset(key, mapping=batch)
                batch, size = {}, 0
        redis.hset(key, mapping=batch | {"offset": b"0"})
    _settle(stack, redis)
    redis.config_set(*chain.from_iterable(usual.items()))


@contextmanager
def cleared_afterwards(
    stack: Stack, folder: Path, name: str, stream: str = "clickstream", partitions: int = PARTITIONS
) -> Iterator[Bench]:
    """Clears the whole prefix, other streams' keys included."""
    bench = Bench(stack, folder, name, stream, partitions)
    try:
        yield bench
    finally:
        redis: Any = bench.checkpoints.redis
        for key in list(redis.scan_iter(f"{bench.settings.prefix}*")):
            redis.delete(key)
        _settle(stack, redis)


def _settle(stack: Stack, redis: Any) -> None:
    """Has Redis rewrite its append-only file now, so that the next measurement does not pay for these writes."""

    def is_idle() -> bool:
        persistence = redis.info("persistence")
        return not (persistence["aof_rewrite_in_progress"] or persistence["aof_rewrite_scheduled"])

    wait(stack.redis_server.process, is_idle)
    redis.bgrewriteaof()
    wait(stack.redis_server.process, is_idle)
