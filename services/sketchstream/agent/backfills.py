"""Expires a stream's backfills, and fits them to a changed topology. The agent that has partition 0 does it."""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial

from redis import RedisError

from sketchcore.encoding import UNREADABLE
from sketchstream.process.running import Outage
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints, Heartbeat, LeaseLostError
from sketchstream.store.erasures import Erasures
from sketchstream.store.streams import StreamStore
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import StateMismatchError, StateMovedError
from sketchstream_topologies.ingest.backfill import brought_up_to_date
from sketchstream_topologies.reading.reader import StreamReader
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.stream_types import stream_reader

log = logging.getLogger(__name__)

# Panes expire by whole parents, so as a rule by the hour.
_EVERY_SECONDS = 30
_LOOK_SECONDS = 1
# For meters: the pages that have been compared with the topic's.
_CACHE_BYTES = 16 << 20


async def keep_backfills(topology: Topology, checkpoints: Checkpoints, is_ours: Callable[[], bool]) -> None:
    """Runs for as long as the agent. Its first round comes at once, since a new sketch cannot be asked before it."""
    outage, due_at = Outage(log, f"update the backfills of {topology.stream}"), 0.0
    caches = Caches.within(_CACHE_BYTES)
    reader = stream_reader(topology, StreamStore(checkpoints, topology.stream), caches)
    while True:
        if is_ours() and time.monotonic() >= due_at:
            try:
                await asyncio.to_thread(update_backfills, reader, checkpoints)
                outage.ended()
                due_at = time.monotonic() + _EVERY_SECONDS
            except (RedisError, LeaseLostError, StateMovedError, StateMismatchError, *UNREADABLE) as error:
                outage.failed(error)
                await asyncio.sleep(outage.pause)
        await asyncio.sleep(_LOOK_SECONDS)


def update_backfills(reader: StreamReader, checkpoints: Checkpoints) -> None:
    """One round. A backfill that cannot be updated holds up no other, and its error is raised at the end."""
    topology = reader.topology
    backfills = Backfills(checkpoints, topology.stream)
    if not (stored := backfills.stored()):
        return
    stream_time, failures = backfills.live_stream_time(), list[Exception]()
    erasures, stream = Erasures(checkpoints, topology.stream), StreamStore(checkpoints, topology.stream)
    for each in stored:
        store = checkpoints.partition(topology.stream, each.status.partition)
        claim = store.claim()
        try:
            blobs = erasures.for_writer(store, topology.schema)[1]
            others = partial(stream.session, reader, without=each.status.partition)
            if claim.progress and (changes := brought_up_to_date(topology, blobs, claim.progress, stream_time, others)):
                store.commit(claim, claim.offset, *changes, Heartbeat(None, None, live=False))
        except (StateMovedError, StateMismatchError, *UNREADABLE) as error:
            failures.append(error)
    if failures:
        raise failures[0]
