"""Asks Kafka which partitions there are and where their logs end."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from sketchstream.config.settings import Settings
from sketchstream.kafka import topics
from sketchstream.kafka.clients import consumer
from sketchstream.kafka.internals.connections import client_of

_SECONDS = 4
_LIST_SECONDS = 5
# Clients choose their reply topics, so there is no end to the names.
_MOST_LISTS = 1024


class Logs:
    """A Kafka client for topics, partitions and offsets, which the agent, the worker and `Client` open with `logs`.

    It has a connection of its own, since a request would wait behind a consumer's long poll on a shared one.
    """

    def __init__(self, settings: Settings, client: AIOKafkaConsumer) -> None:
        self._settings, self._client = settings, client
        # By topic, the longest unrefreshed first: when Kafka was last asked, and the partitions that it last listed.
        self._lists: dict[str, tuple[float, list[int]]] = {}

    async def ping(self) -> None:
        await self._list([])

    async def partitions(self, topic: str, *, current: bool = False) -> list[int]:
        """The topic's partitions, or an empty list if there is no such topic.

        Unless `current`, it may be seconds old, or older while Kafka is away.
        """
        asked_at, known = self._lists.get(topic, (0, []))
        if known and not current:
            if time.monotonic() - asked_at <= _LIST_SECONDS:
                return known
            # Other callers need not wait for Kafka too.
            self._lists[topic] = time.monotonic(), known
        try:
            found = (await self._list([topic])).get(topic, [])
        except (KafkaError, OSError):
            if current or not known:
                raise
            return known
        self._lists.pop(topic, None)
        if found:
            self._lists[topic] = time.monotonic(), found
        if len(self._lists) > _MOST_LISTS:
            del self._lists[next(iter(self._lists))]
        return found

    async def _list(self, names: Iterable[str]) -> dict[str, list[int]]:
        async with asyncio.timeout(_SECONDS):
            return await topics.partitions_by_topic(client_of(self._client), names)

    async def ensure(self, names: Iterable[str], config: Mapping[str, str] | None = None) -> dict[str, list[int]]:
        return await topics.ensure_topics(self._settings, client_of(self._client), names, config)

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
