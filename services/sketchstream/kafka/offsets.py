"""Asks Kafka which partitions there are and where their logs end."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, TopicPartition

from sketchstream.kafka import topics
from sketchstream.kafka.clients import consumer
from sketchstream.kafka.internals import client_of
from sketchstream.settings import Settings

_SECONDS = 4


class Logs:
    """Has a connection of its own, since a request would wait behind a consumer's long poll on a shared one."""

    def __init__(self, settings: Settings, client: AIOKafkaConsumer) -> None:
        self._settings, self._client = settings, client

    async def partitions(self) -> dict[str, list[int]]:
        async with asyncio.timeout(_SECONDS):
            return await topics.partitions_by_topic(client_of(self._client))

    async def ensure(self, names: Iterable[str], config: Mapping[str, str] | None = None) -> None:
        await topics.ensure_topics(self._settings, client_of(self._client), names, config)

    async def require_visible(self, names: Iterable[str]) -> None:
        await topics.require_visible(self._settings, client_of(self._client), names)

    async def ends(self, topic: str, partitions: Sequence[int]) -> dict[int, int]:
        """The high watermarks. An open transaction's records lie below them, and are waited for like any other."""
        return await self._offsets(topic, partitions, ends=True)

    async def beginnings(self, topic: str, partitions: Sequence[int]) -> dict[int, int]:
        return await self._offsets(topic, partitions, ends=False)

    async def _offsets(self, topic: str, partitions: Sequence[int], *, ends: bool) -> dict[int, int]:
        if not partitions:
            return {}
        ask = self._client.end_offsets if ends else self._client.beginning_offsets
        async with asyncio.timeout(_SECONDS):
            found = await ask([TopicPartition(topic, number) for number in partitions])
        return {place.partition: offset for place, offset in found.items()}


@asynccontextmanager
async def logs(settings: Settings) -> AsyncIterator[Logs]:
    async with consumer(settings, isolation_level="read_uncommitted") as client:
        yield Logs(settings, client)
