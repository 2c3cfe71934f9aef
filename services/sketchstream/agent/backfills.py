"""Expires a stream's backfills, and fits them to a changed topology. The agent that has partition 0 does it."""

import asyncio
import logging
import time
from collections.abc import Callable

from redis import RedisError

from sketchcore.encoding import UNREADABLE
from sketchstream.process.running import Outage
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints, Heartbeat, LeaseLostError
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import StateMismatchError, StateMovedError
from sketchstream_topologies.ingest.backfill import brought_up_to_date

log = logging.getLogger(__name__)

# Panes expire by whole parents, so as a rule by the hour.
_EVERY_SECONDS = 30
_LOOK_SECONDS = 1


async def keep_backfills(topology: Topology, checkpoints: Checkpoints, is_ours: Callable[[], bool]) -> None:
    """Runs for as long as the agent. Its first round comes at once, since a new sketch cannot be asked before it."""
    outage, due_at = Outage(log, f"update the backfills of {topology.stream}"), 0.0
    while True:
        if is_ours() and time.monotonic() >= due_at:
            try:
                await asyncio.to_thread(update_backfills, topology, checkpoints)
                outage.ended()
                due_at = time.monotonic() + _EVERY_SECONDS
            except (RedisError, LeaseLostError, StateMovedError, StateMismatchError, *UNREADABLE) as error:
                outage.failed(error)
                await asyncio.sleep(outage.pause)
        await asyncio.sleep(_LOOK_SECONDS)


def update_backfills(topology: Topology, checkpoints: Checkpoints) -> None:
    """One round. A backfill that cannot be updated holds up no other, and its error is raised at the end."""
    backfills = Backfills(checkpoints, topology.stream)
    if not (stored := backfills.stored()):
        return
    stream_time, failures = backfills.live_stream_time(), list[Exception]()
    for each in stored:
        store = checkpoints.partition(topology.stream, each.status.partition)
        claim = store.claim()
        try:
            if claim.progress and (changes := brought_up_to_date(topology, store, claim.progress, stream_time)):
                store.commit(claim, claim.offset, *changes, Heartbeat(None, None, live=False))
        except (StateMovedError, StateMismatchError, *UNREADABLE) as error:
            failures.append(error)
    if failures:
        raise failures[0]
