"""Everything that leans on aiokafka's internals, so that a new aiokafka means checking this one module.

Most of it changes how a fetch is unpacked, in two ways.

Copying each record into a `ConsumerRecord` costs more than counting it. A consumer with `value_deserializer=packed`
returns `Packed` runs of records instead, to be opened and counted in one go, within the processor's cache.

A broker accepts a header key that is not UTF-8, and aiokafka then fails on that batch at every try, so one record would
stop a stream for good. Reading past it costs nothing until such a key turns up.
"""

import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.conn import AIOKafkaConnection, collect_hosts, create_conn
from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException, KafkaConnectionError, KafkaError
from aiokafka.partitioner import murmur2
from aiokafka.protocol.admin import SaslHandShakeRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

__all__ = ["AIOKafkaConnection", "SaslHandShakeRequest", "collect_hosts", "create_conn", "murmur2"]

# A batch begins with its first offset and the length of the rest.
_OFFSET, _LENGTH = slice(0, 8), slice(8, 12)
_OFFSETS_IN_A_RUN = 4096


class Record(Protocol):
    """A record out of a `Packed` run. It does not name its topic and partition."""

    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class _LenientBytes(bytearray):
    def __getitem__(self, place: Any) -> Any:
        found = super().__getitem__(place)
        return _LenientBytes(found) if isinstance(place, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    _buffer: bytearray

    def __iter__(self) -> Any:
        super().__iter__()
        self._buffer = _LenientBytes(self._buffer)
        return self


class _Fetched:
    """What a fetch returned for one partition."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        records = MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = records.has_next, records.next_batch, records.size_in_bytes

    def records(self, batches: Iterable[Any], start: int) -> list[Record]:
        """Those from the offset `start` on: the broker sends a batch whole."""
        records: list[Record] = []
        for batch in batches:
            try:
                records += list(batch)
            except UnicodeDecodeError:
                records += _LenientBatch(self._bytes_by_offset[batch.base_offset])
        return [each for each in records if each.offset >= start] if records and records[0].offset < start else records

    @cached_property
    def _bytes_by_offset(self) -> dict[int, memoryview]:
        batches, rest = {}, memoryview(self._data)
        while len(rest) >= (size := _LENGTH.stop + int.from_bytes(rest[_LENGTH])):
            batches[int.from_bytes(rest[_OFFSET])], rest = rest[:size], rest[size:]
        return batches


@dataclass(slots=True)
class Packed:
    """Consecutive records of one partition, as Kafka sent them."""

    _fetched: _Fetched
    _batches: list[Any]
    _start: int

    def open(self) -> list[Record]:
        """Only once."""
        batches, self._batches = self._batches, []
        return self._fetched.records(batches, self._start)


def packed(value: bytes | None) -> bytes | None:
    """Marks a consumer that is to return `Packed` runs. Its `max_records` counts those."""
    return value


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    next_fetch_offset: int

    def _unpack_records(self) -> Iterator[Any]:
        return self._runs() if self._value_deserializer is packed else self._consumer_records()

    def _consumer_records(self) -> Iterator[Any]:
        for batch, is_visible in self._batches():
            for record in self._records.records([batch] * is_visible, self.next_fetch_offset):
                self.next_fetch_offset = record.offset + 1
                yield self._consumer_record(self._tp, record)
            self.next_fetch_offset = batch.next_offset

    def _runs(self) -> Iterator[Packed]:
        run, start = [], self.next_fetch_offset
        for batch, is_visible in self._batches():
            if is_visible:
                run.append(batch)
            self.next_fetch_offset = batch.next_offset
            if run and self.next_fetch_offset - start >= _OFFSETS_IN_A_RUN:
                yield Packed(self._records, run, start)
                run, start = [], self.next_fetch_offset
        if run:
            yield Packed(self._records, run, start)

    def _batches(self) -> Iterator[tuple[Any, bool]]:
        """Each batch, and whether it holds records for the consumer: a marker or an aborted batch does not."""
        while self._records.has_next():
            batch = self._records.next_batch()
            if self._check_crcs and not batch.validate_crc():
                raise CorruptRecordException(f"Invalid CRC - {self._tp}")
            is_aborted = False
            if self._isolation_level == fetcher.READ_COMMITTED and batch.is_transactional:
                self._consume_aborted_up_to(batch.base_offset)
                if batch.is_control_batch and self._contains_abort_marker(batch):
                    self._aborted_producers.discard(batch.producer_id)
                is_aborted = batch.producer_id in self._aborted_producers
            yield batch, not (is_aborted or batch.is_control_batch)


def install() -> None:
    """Has every consumer of this process unpack its fetches as above."""
    fetcher.MemoryRecords, fetcher.PartitionRecords = _Fetched, _PartitionRecords


def client_of(owner: Any) -> AIOKafkaClient:
    """The connections of a producer, a consumer or an admin client."""
    return owner.client if isinstance(owner, AIOKafkaProducer) else owner._client


def forbidden_topics(consumer: AIOKafkaConsumer) -> set[str]:
    """Those that it subscribes to and may no longer see. aiokafka treats them as having no partitions."""
    forbidden: set[str] = client_of(consumer).cluster.unauthorized_topics & consumer.subscription()
    return forbidden


async def metadata(client: AIOKafkaClient, topics: Iterable[str], *, create: bool = False) -> Any:
    """A broker's response about the cluster's brokers and these topics, and no others."""
    request = MetadataRequest(sorted(topics), allow_auto_topic_creation=create)
    nodes = [broker.nodeId for broker in client.cluster.brokers()]
    for node in random.sample(nodes, len(nodes)):
        with suppress(KafkaError):
            return await client.send(node, request)
    raise KafkaConnectionError("no broker answered")


def refresh_only_own_topics(client: AIOKafkaClient, *, create: bool) -> None:
    """While a client has named no topic, aiokafka would refresh its metadata by fetching that of the whole cluster."""

    async def update(cluster: Any, topics: Iterable[str]) -> bool:
        try:
            response = await metadata(client, topics, create=create)
        except KafkaError as error:
            cluster.failed_update(error)
            return False
        cluster.update_metadata(response)
        return bool(response.brokers)

    client._metadata_update = update


def on_failure_to_connect(client: AIOKafkaClient, notice: Callable[[str, int], None]) -> None:
    """`notice` is given the broker's host and port."""
    connect = client._get_conn

    async def watched(node: Any, **options: Any) -> Any:
        connection = await connect(node, **options)
        if connection is None and (broker := client.cluster.broker_metadata(node)):
            notice(broker.host, broker.port)
        return connection

    client._get_conn = watched
