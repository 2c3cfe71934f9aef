"""The agent's producer of dead letters: rejected records, sent to the dead-letter topic."""

import asyncio
from collections.abc import Sequence

from aiokafka import AIOKafkaProducer

from sketchstream.kafka.clients import TOO_LARGE
from sketchstream.kafka.internals.fetches import Record
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.wire_records import id_header

# A record that its own topic just held must still fit once the headers are added.
TOPIC_CONFIG = {"max.message.bytes": str(4 * 1024 * 1024)}
# Every client reads gzip. Bad records tend to be alike, so they compress best in large batches.
PRODUCER_OPTIONS = {"compression_type": "gzip", "max_batch_size": 256 << 10}
# The most bytes of its key and of its value that a dead letter has at each further try, which it makes alone.
_RETRIES = (None, 65_536, 0)


class DeadLetters:
    """Sends one stream's rejected records to the dead-letter topic, for its leases.

    `source` is the topic that the records were read from.
    """

    def __init__(self, producer: AIOKafkaProducer, topic: str, stream: str, source: str) -> None:
        self._producer, self._topic, self._stream, self._source = producer, topic, stream, source

    async def send(self, partition: int, rejected: Sequence[tuple[Record, Rejection]]) -> None:
        """Sends rejected records, and returns once Kafka has acknowledged them all."""
        receipts = [await self._enqueue(partition, *each, None) for each in rejected]
        for each, outcome in zip(rejected, await asyncio.gather(*receipts, return_exceptions=True), strict=True):
            # The headers still say where the whole record is. Refusing to go on would stop the stream for it.
            for most in _RETRIES:
                if isinstance(outcome, TOO_LARGE):
                    [outcome] = await asyncio.gather(
                        await self._enqueue(partition, *each, most), return_exceptions=True
                    )
            if isinstance(outcome, BaseException):
                raise outcome

    async def _enqueue(
        self, partition: int, record: Record, rejection: Rejection, most: int | None
    ) -> "asyncio.Future[object]":
        facts = {
            "stream": self._stream,
            "topic": self._source,
            "partition": partition,
            "offset": record.offset,
            "timestamp": record.timestamp,
            "reason": rejection.reason,
            "detail": rejection.detail,
        }
        key, value = record.key, record.value
        if most is not None and max(len(key or b""), len(value or b"")) > most:
            facts["cut_from"] = len(value or b"")
            key, value = key and key[:most], value and value[:most]
        headers = [(name, str(fact).encode(errors="backslashreplace")) for name, fact in facts.items()]
        headers += id_header(record)
        try:
            # aiokafka refuses a record with neither key nor value.
            receipt: asyncio.Future[object] = await self._producer.send(
                self._topic, value, key if key is not None or value is not None else b"", headers=headers
            )
        except TOO_LARGE as error:
            receipt = asyncio.Future()
            receipt.set_exception(error)
        return receipt
