"""Reads a topic once, from its beginning to its current end, for dead letters and for samples of a topic."""

import asyncio
from collections.abc import AsyncGenerator, Mapping

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from sketchstream.config.settings import Settings
from sketchstream.kafka.clients import consumer, unreachable
from sketchstream.kafka.offsets import Logs, logs

_PATIENCE_SECONDS = 60


async def _partitions_of(kafka_logs: Logs, topic: str) -> list[int]:
    """The topic's partitions, or none at all if it does not exist."""
    partitions = await kafka_logs.partitions(topic)
    if not partitions:
        await kafka_logs.require_visible([topic])
    return partitions


async def read_topic(
    settings: Settings, topic: str, each: int | None = None, *, until: Mapping[int, int] | None = None
) -> AsyncGenerator[list[ConsumerRecord], None]:
    """Batches of committed records, and of each partition at most `each`. Waits for open transactions to end.

    With `until`, it reads only those partitions, and each up to that offset.
    """
    try:
        async with logs(settings) as kafka_logs:
            ends = await kafka_logs.ends(topic, await _partitions_of(kafka_logs, topic))
        ends = ends if until is None else {number: min(end, until.get(number, 0)) for number, end in ends.items()}
        if not any(ends.values()):
            return
        async with consumer(settings, auto_offset_reset="earliest", fetch_max_wait_ms=100) as client:
            room = {TopicPartition(topic, number): each or end for number, end in ends.items() if end}
            client.assign(list(room))
            positions: dict[TopicPartition, int] = {}
            deadline = 0.0
            while room:
                batches = await client.getmany(*room, timeout_ms=200, max_records=8192)
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    reached = {place: await client.position(place) for place in room}
                for place, position in reached.items():
                    records = [record for record in batches.get(place, ()) if record.offset < ends[place.partition]]
                    if records := records[: room[place]]:
                        yield records
                    room[place] -= len(records)
                    if position >= ends[place.partition] or not room[place]:
                        client.pause(place)
                        del room[place]
                now = asyncio.get_running_loop().time()
                if reached != positions:
                    positions, deadline = reached, now + _PATIENCE_SECONDS
                elif now > deadline:
                    raise TimeoutError
    except (KafkaError, OSError) as error:
        raise unreachable(settings, error) from None
