"""Produces many keyed records at once, for `sketchstream send` and the demo."""

import asyncio
from functools import lru_cache

import numpy as np
from aiokafka import AIOKafkaProducer

from sketchcore.keys import Keys
from sketchstream.kafka.clients import MAX_RECORD_BYTES, TOO_LARGE
from sketchstream.kafka.internals import murmur2

# The producer's `max_batch_size`. A larger record gets a batch of its own.
BATCH_BYTES = 512 << 10
# Leaves room for the longest key.
MAX_VALUE_BYTES = MAX_RECORD_BYTES - 512


@lru_cache(maxsize=1 << 17)
def _hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


class KeyedSender:
    """Sends records to one topic in whole batches, choosing their partitions itself.

    A key goes to the partition that Java's producer would choose. Records with none take turns.
    """

    def __init__(self, producer: AIOKafkaProducer, topic: str, partitions: int) -> None:
        self._producer, self._topic, self._partitions = producer, topic, partitions
        self._turn = 0
        # Lowered when the topic turns out to take less.
        self._batch_bytes = BATCH_BYTES

    async def send(self, keys: Keys | None, values: list[bytes], timestamp: int) -> list[int]:
        """Sends records in order, waits until all are acknowledged, and returns the rows too large for the topic."""
        labels = [] if keys is None else [label.encode() for label in keys.labels]
        codes = np.full(len(values), -1) if keys is None else keys.codes
        partitions = np.array([*map(_hash, labels), 0], np.int64)[codes] % self._partitions
        keyless = (codes < 0).nonzero()[0]
        partitions[keyless] = (self._turn + np.arange(len(keyless))) % self._partitions
        self._turn += len(keyless)
        row_keys = list(map([*labels, None].__getitem__, codes.tolist()))

        refused = []

        async def send_to(partition: int, rows: list[int]) -> None:
            done = 0
            while done < len(rows):
                batch, room = self._producer.create_batch(), self._batch_bytes
                for row in map(rows.__getitem__, range(done, len(rows))):
                    if room < BATCH_BYTES and batch.record_count() and batch.size() + len(values[row]) > room:
                        break
                    if batch.append(timestamp=timestamp, key=row_keys[row], value=values[row]) is None:
                        break
                try:
                    await (await self._producer.send_batch(batch, self._topic, partition=partition))
                except TOO_LARGE:
                    if batch.record_count() > 1:
                        self._batch_bytes = min(self._batch_bytes, batch.size() // 2)
                        continue
                    refused.append(rows[done])
                done += batch.record_count()

        used = np.unique(partitions).tolist()
        await asyncio.gather(*(send_to(number, (partitions == number).nonzero()[0].tolist()) for number in used))
        return refused
