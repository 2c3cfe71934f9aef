"""The agent's wait for the Schema Registry, for streams whose format needs schemas."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import replace

from sketchstream.agent.activity import activity_of
from sketchstream.agent.consumer import Delivery
from sketchstream.agent.lease import Lease
from sketchstream.kafka.internals.fetches import Record, UnreadableBatchError
from sketchstream.process.running import Outage
from sketchstream.registry.client import Registry, RegistryDownError
from sketchstream.store.checkpoints import Cause
from sketchstream_topologies.decoding.wire_records import Schemas, wire_values

log = logging.getLogger(__name__)

Deliver = Callable[[Delivery], Awaitable[None]]
_LOOK_SECONDS = 0.1
_WAITING = "its agent waits for the Schema Registry. The agent's log has the cause."


class SchemaGate:
    """Holds a batch back until its schemas are fetched, between `PartitionConsumer` and the stream's channel.

    The waiting is done before the channel, so a stop or a rebalance still gets its last checkpoint at once.
    """

    def __init__(self, registry: Registry, stream: str, deliver: Deliver) -> None:
        self._registry, self._stream, self._deliver = registry, stream, deliver
        self._outage = Outage(log, f"fetch the schemas that {stream} waits for")

    async def deliver(self, delivery: Delivery) -> None:
        """Passes a delivery's runs on one by one, each with its schemas.

        Drops the rest if its lease ends meanwhile: the next owner reads it again.
        """
        lease, runs = delivery.lease, iter(delivery.runs)
        try:
            while delivery.runs and (run := await asyncio.to_thread(next, runs, None)):
                if (schemas := await self._schemas_in_time(lease, run)) is None:
                    return
                await self._deliver(Delivery(lease, [run], run[-1].offset + 1, schemas=schemas))
        except UnreadableBatchError as error:
            await self._deliver(replace(delivery, runs=_raising(error)))
        else:
            await self._deliver(replace(delivery, runs=()))

    async def _schemas_in_time(self, lease: Lease, run: Sequence[Record]) -> Schemas | None:
        fetching = asyncio.ensure_future(self._schemas(run))
        try:
            with activity_of[self._stream].waiting(Cause.REGISTRY, _WAITING):
                while not (await asyncio.wait([fetching], timeout=_LOOK_SECONDS))[0] and not lease.ended:
                    pass
            return None if lease.ended else fetching.result()
        finally:
            fetching.cancel()

    async def _schemas(self, run: Sequence[Record]) -> Schemas:
        while True:
            try:
                schemas = await self._registry.schemas_for(wire_values(run))
            except RegistryDownError as error:
                self._outage.failed(error)
                await asyncio.sleep(self._outage.pause)
            else:
                self._outage.ended()
                return schemas


def _raising(error: Exception) -> Iterator[Sequence[Record]]:
    """Runs that fail when the lease comes to them, after it has counted those before."""
    yield ()
    raise error
