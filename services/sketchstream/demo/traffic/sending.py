"""Produces the feeds' batches to any Kafka."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import msgspec
from aiokafka.errors import KafkaError

from sketchcore.keys import Keys
from sketchstream.config.settings import Settings
from sketchstream.demo.traffic.feeds import STREAMS, Batch, feeds
from sketchstream.errors import SketchstreamError
from sketchstream.kafka.clients import producer
from sketchstream.kafka.keyed_batches import BATCH_BYTES, KeyedSender
from sketchstream.kafka.topics import ensure_topics

# An idempotent producer tries again for ever while the broker is gone.
_ACKNOWLEDGE_SECONDS = 60
_LIVE_PAUSE_SECONDS = 0.5


class Traffic:
    """The demo's producer, which sends every feed's batches to its topic. `traffic_to` makes it."""

    def __init__(self, settings: Settings, senders: dict[str, KeyedSender]) -> None:
        self._settings, self._senders, self._feeds = settings, senders, feeds(time.time())
        self._sent_at = 0.0
        self.records = 0

    @property
    def history_sent(self) -> float:
        """The share of the history that the slowest feed has sent, from 0 to 1."""
        return min(feed.history_sent for feed in self._feeds)

    async def send_next(self) -> list[Batch]:
        """Returns a batch of each stream, all acknowledged. Once the history is sent, it keeps pace with the clock."""
        if self.history_sent == 1:
            await asyncio.sleep(self._sent_at + _LIVE_PAUSE_SECONDS - time.monotonic())
        self._sent_at = time.monotonic()
        batches = []
        for feed in self._feeds:
            batches.append(batch := feed.batch(time.time()))
            keys = Keys.of([event[batch.key] for event in batch.events])
            sender, now = self._senders[batch.stream], int(1000 * time.time())
            with _explained(self._settings):
                async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
                    await sender.send(keys, list(map(msgspec.json.encode, batch.events)), now)
                    await sender.send(None, batch.malformed, now)
            self.records += len(batch.events) + len(batch.malformed)
        return batches


@asynccontextmanager
async def traffic_to(settings: Settings) -> AsyncIterator[Traffic]:
    """Yields the demo's producer, after creating the streams' topics if they are missing."""
    topics = {stream: settings.named(stream) for stream in STREAMS}
    async with producer(settings, max_batch_size=BATCH_BYTES) as client:
        partitions = await ensure_topics(settings, client.client, topics.values())
        senders = {stream: KeyedSender(client, topic, len(partitions[topic])) for stream, topic in topics.items()}
        yield Traffic(settings, senders)


@contextmanager
def _explained(settings: Settings) -> Iterator[None]:
    try:
        yield
    except (KafkaError, TimeoutError) as error:
        raise SketchstreamError(
            f"Kafka at {settings.kafka} did not take the demo's events: {str(error) or 'no answer in time'}. "
            "Check the broker and its topics."
        ) from None
