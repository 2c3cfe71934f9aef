"""How our consumers unpack a fetch, which differs from aiokafka's way in four things.

- Copying each record into a `ConsumerRecord` costs more than counting it. A consumer with `value_deserializer=packed`
  returns `Packed` runs of records instead, to be opened and counted in one go, within the processor's cache.
- Records are unpacked a few megabytes at a time, however well they were compressed.
- A broker accepts a header key that is not UTF-8, and aiokafka then fails on that batch at every try, so one record
  would stop a stream for good. Reading past it costs nothing until such a key turns up.
- Compaction can leave a transaction's marker empty (KAFKA-7467), on which aiokafka fails too.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from aiokafka import AIOKafkaConsumer
from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException, KafkaError, for_code
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

from sketchstream.kafka.decompression import UNDECODABLE, pieces
from sketchstream.kafka.internals.connections import client_of

# Where a batch's header has its first offset, the length of the rest, its format, its codec and its number of records.
_OFFSET, _LENGTH, _MAGIC, _CODEC, _COUNT = slice(0, 8), slice(8, 12), 16, 22, slice(57, 61)
_CODEC_BITS = 7
_length_at = struct.Struct(">8xi").unpack_from
_OFFSETS_IN_A_RUN = 4096
_PIECE_BYTES = 2 << 20
# Of one partition's fetch, a consumer of `ConsumerRecord`s unpacks this much, and fetches the rest again.
_UNPACKED_BYTES = 8 << 20


class Record(Protocol):
    """A record out of a `Packed` run. It does not name its topic and partition."""

    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class UnreadableBatchError(KafkaError):  # type: ignore[misc]
    """A record batch is corrupt, or cannot be decompressed. `offset` is where it begins."""

    def __init__(self, offset: int, cause: object) -> None:
        super().__init__(offset, cause)
        self.offset, self.cause = offset, cause

    def __str__(self) -> str:
        return f"the batch at offset {self.offset} cannot be read ({self.cause})"


class _LenientBytes(bytearray):
    """Bytes whose slices decode with replacement characters instead of raising."""

    def __getitem__(self, place: Any) -> Any:
        found = super().__getitem__(place)
        return _LenientBytes(found) if isinstance(place, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    """A record batch that can be read although a header's key is not UTF-8."""

    _buffer: bytearray

    def __iter__(self) -> Any:
        super().__iter__()
        self._buffer = _LenientBytes(self._buffer)
        return self


# As aiokafka has parsed its header, and as it came.
_Batch = tuple[Any, memoryview]


class _Fetched:
    """What a fetch returned for one partition."""

    def __init__(self, data: bytes) -> None:
        self._data, self._records = data, MemoryRecords(data)
        self.has_next, self.size_in_bytes = self._records.has_next, self._records.size_in_bytes

    def __iter__(self) -> Iterator[_Batch]:
        data, at = memoryview(self._data), 0
        while self.has_next():
            batch, end = self._records.next_batch(), at + _LENGTH.stop + _length_at(data, at)[0]
            yield batch, data[at:end]
            at = end


def _uncompressed(raw: memoryview) -> Iterator[tuple[Any, bytes]]:
    """A compressed batch as one or more that are not."""
    header, left = bytearray(raw[: _COUNT.stop]), int.from_bytes(raw[_COUNT])
    header[_CODEC] &= ~_CODEC_BITS
    for records, count in pieces(raw[_CODEC] & _CODEC_BITS, raw[_COUNT.stop :], _PIECE_BYTES) if left else ():
        count = left if count is None else count
        if (left := left - count) < 0:
            raise ValueError("it has more records than it says")
        header[_COUNT], header[_LENGTH] = count.to_bytes(4), (len(header) + len(records) - _LENGTH.stop).to_bytes(4)
        data = b"".join([header, records])
        yield DefaultRecordBatch(data), data


def _unpacked(batches: Iterable[_Batch], start: int) -> Iterator[tuple[list[Record], int]]:
    """The records from the offset `start` on, in pieces, each with its bytes. The broker sends a batch whole."""
    records: list[Record] = []
    size, failure = 0, None

    def piece() -> list[Record]:
        return [each for each in records if each.offset >= start] if records and records[0].offset < start else records

    for whole in batches:
        raw = whole[1]
        try:
            for batch, data in _uncompressed(raw) if raw[_MAGIC] > 1 and raw[_CODEC] & _CODEC_BITS else (whole,):
                try:
                    records += list(batch)
                except UnicodeDecodeError:
                    records += list(_LenientBatch(data))
                if (size := size + len(data)) >= _PIECE_BYTES:
                    yield piece(), size
                    records, size = [], 0
        except (KafkaError, *UNDECODABLE) as error:
            failure = UnreadableBatchError(int.from_bytes(raw[_OFFSET]), error)
            break
    yield piece(), size
    if failure:
        raise failure


@dataclass(slots=True)
class Packed:
    """Consecutive records of one partition, as Kafka sent them."""

    _batches: list[_Batch]
    _start: int
    # Of the batch after them. Raised when they have been read, so that it holds up no other partition.
    _failure: UnreadableBatchError | None = None

    @property
    def size(self) -> int:
        """In bytes, before decompression."""
        return sum(len(raw) for _, raw in self._batches)

    def open(self) -> Iterator[list[Record]]:
        """The records, in pieces of a few megabytes at most unless one record is larger. It works only once."""
        batches, self._batches = self._batches, []
        for records, _ in _unpacked(batches, self._start):
            if records:
                yield records
            del records
        if self._failure:
            raise self._failure


def packed(value: bytes | None) -> bytes | None:
    """Marks a consumer that is to return `Packed` runs. Its `max_records` counts those."""
    return value


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    """The replacement for aiokafka's iterator over one partition's fetch, which `install` puts in place."""

    next_fetch_offset: int

    def _unpack_records(self) -> Iterator[Any]:
        return self._runs() if self._value_deserializer is packed else self._consumer_records()

    def _consumer_records(self) -> Iterator[Any]:
        room = _UNPACKED_BYTES
        for batch, is_visible in self._batches():
            for records, size in _unpacked([batch] * is_visible, self.next_fetch_offset):
                for record in records:
                    self.next_fetch_offset = record.offset + 1
                    yield self._consumer_record(self._tp, record)
                if records and (room := room - size) <= 0:
                    return
            self.next_fetch_offset = batch[0].next_offset

    def _runs(self) -> Iterator[Packed]:
        run, start = [], self.next_fetch_offset
        try:
            for batch, is_visible in self._batches():
                if is_visible:
                    run.append(batch)
                self.next_fetch_offset = batch[0].next_offset
                if run and self.next_fetch_offset - start >= _OFFSETS_IN_A_RUN:
                    yield Packed(run, start)
                    run, start = [], self.next_fetch_offset
        except KafkaError as error:
            yield Packed(run, start, UnreadableBatchError(self.next_fetch_offset, error))
        else:
            if run:
                yield Packed(run, start)

    def _batches(self) -> Iterator[tuple[_Batch, bool]]:
        """Each batch, and whether it holds records for the consumer: a marker or an aborted batch does not."""
        for whole in self._records:
            batch, raw = whole
            if self._check_crcs and not batch.validate_crc():
                raise CorruptRecordException("its checksum is wrong")
            is_aborted = False
            if self._isolation_level == fetcher.READ_COMMITTED and batch.is_transactional:
                self._consume_aborted_up_to(batch.base_offset)
                if batch.is_control_batch and any(raw[_COUNT]) and self._contains_abort_marker(batch):
                    self._aborted_producers.discard(batch.producer_id)
                is_aborted = batch.producer_id in self._aborted_producers
            yield whole, not (is_aborted or batch.is_control_batch)


def install() -> None:
    """Has every consumer of this process unpack its fetches as above."""
    fetcher.MemoryRecords, fetcher.PartitionRecords = _Fetched, _PartitionRecords


def on_fetch(consumer: AIOKafkaConsumer, notice: Callable[[int, KafkaError | None], None]) -> None:
    """Calls `notice` with each partition that was fetched, and the error if any. aiokafka keeps most to itself."""
    client = client_of(consumer)
    send = client.send

    async def watched(node: int, request: Any, **options: Any) -> Any:
        if not isinstance(request, FetchRequest):
            return await send(node, request, **options)
        try:
            response = await send(node, request, **options)
        except KafkaError as error:
            for number, *_ in (each for _, partitions in request.topics for each in partitions):
                notice(number, error)
            raise
        for number, code, *_ in (each for _, partitions in response.topics for each in partitions):
            notice(number, for_code(code)() if code else None)
        return response

    client.send = watched
