"""Holds a batch back until its schemas are there."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace

from sketchstream.agent.feeder import Delivery
from sketchstream.monitoring.counting import note_waiting
from sketchstream.registry.client import Registry, RegistryDownError
from sketchstream.running import Outage
from sketchstream_topologies.decoding.wire_records import Schemas

log = logging.getLogger(__name__)

Deliver = Callable[[Delivery], Awaitable[None]]
_LOOK_SECONDS = 0.1


class SchemaGate:
    """The waiting is done before the channel, so a stop or a rebalance still gets its last checkpoint at once."""

    def __init__(self, registry: Registry, stream: str, deliver: Deliver) -> None:
        self._registry, self._stream, self._deliver = registry, stream, deliver
        self._outage = Outage(log, f"fetch the schemas that {stream} waits for")

    async def deliver(self, delivery: Delivery) -> None:
        """Drops the batch if its lease ends meanwhile. The next owner reads it again."""
        delivery = replace(delivery, runs=list(delivery.runs))
        if delivery.runs:
            fetching = asyncio.ensure_future(self._schemas(delivery))
            try:
                while not (await asyncio.wait([fetching], timeout=_LOOK_SECONDS))[0]:
                    note_waiting(self._stream)
                    if delivery.lease.ended:
                        return
            finally:
                fetching.cancel()
            delivery = replace(delivery, schemas=fetching.result())
        await self._deliver(delivery)

    async def _schemas(self, delivery: Delivery) -> Schemas:
        while True:
            try:
                schemas = await self._registry.schemas_for(record.value for run in delivery.runs for record in run)
            except RegistryDownError as error:
                self._outage.failed(error)
                await asyncio.sleep(self._outage.pause)
            else:
                self._outage.ended()
                return schemas
