"""Produces many keyed records at once."""

import asyncio
from functools import lru_cache

import numpy as np
from aiokafka import AIOKafkaProducer

from sketchcore.arrays import Ints
from sketchcore.keys import Keys
from sketchstream.kafka.clients import MAX_RECORD_BYTES
from sketchstream.kafka.internals import murmur2

# The producer's `max_batch_size`. A larger record gets a batch of its own.
BATCH_BYTES = 512 << 10
# Leaves room for the longest key.
MAX_VALUE_BYTES = MAX_RECORD_BYTES - 512


@lru_cache(maxsize=1 << 17)
def _hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


class KeyedSender:
    """A key goes to the partition that Java's producer would choose. Records with none take turns."""

    def __init__(self, producer: AIOKafkaProducer, topic: str, partitions: int) -> None:
        self._producer, self._topic, self._partitions = producer, topic, partitions
        self._turn = 0

    async def send(self, keys: Keys | None, values: list[bytes], timestamp: int) -> None:
        """Returns when all are acknowledged. Each partition has them in the order given."""
        labels = [] if keys is None else [label.encode() for label in keys.labels]
        codes = np.full(len(values), -1) if keys is None else keys.codes
        partitions = np.array([*map(_hash, labels), 0], np.int64)[codes] % self._partitions
        keyless = (codes < 0).nonzero()[0]
        partitions[keyless] = (self._turn + np.arange(len(keyless))) % self._partitions
        self._turn += len(keyless)
        row_keys = list(map([*labels, None].__getitem__, codes.tolist()))

        async def send_to(partition: int, rows: Ints) -> None:
            batch = self._producer.create_batch()
            for row in rows.tolist():
                if batch.append(timestamp=timestamp, key=row_keys[row], value=values[row]) is None:
                    await (await self._producer.send_batch(batch, self._topic, partition=partition))
                    batch = self._producer.create_batch()
                    batch.append(timestamp=timestamp, key=row_keys[row], value=values[row])
            await (await self._producer.send_batch(batch, self._topic, partition=partition))

        used = np.unique(partitions).tolist()
        await asyncio.gather(*(send_to(number, (partitions == number).nonzero()[0]) for number in used))
