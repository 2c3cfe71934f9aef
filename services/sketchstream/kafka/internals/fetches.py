"""How our consumers unpack a fetch, which differs from aiokafka's way in five things.

- Copying each record into a `ConsumerRecord` costs more than counting it. A consumer with `value_deserializer=packed`
  returns `Packed` runs of records instead, to be opened and counted in one go, within the processor's cache.
- With the compiled kernel, a run is columns over the batches' own bytes, and has no object for each record.
- Records are unpacked a few megabytes at a time, however well they were compressed.
- A broker accepts a header key that is not UTF-8, and aiokafka then fails on that batch at every try, so one record
  would stop a stream for good. Reading past it costs nothing until such a key turns up.
- Compaction can leave a transaction's marker empty (KAFKA-7467), on which aiokafka fails too.
"""

import struct
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise
from typing import Any, Protocol

import numpy as np
from aiokafka import AIOKafkaConsumer
from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException, KafkaError, for_code
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

from sketchcore import kernel
from sketchcore.arrays import Ints
from sketchstream.kafka.decompression import UNDECODABLE, pieces, record_end
from sketchstream.kafka.internals.connections import client_of
from sketchstream_topologies.parsed import PackedValues

# Where a batch's header has its first offset, the length of the rest, its format, its codec and its number of records.
_OFFSET, _LENGTH, _MAGIC, _CODEC, _COUNT = slice(0, 8), slice(8, 12), 16, 22, slice(57, 61)
_CODEC_BITS = 7
# Where the bytes begin that its checksum covers.
_CHECKED = 21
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
# The same, of a batch that is not compressed.
_Plain = tuple[Any, bytes | memoryview]


class _Fetched:
    """What a fetch returned for one partition."""

    def __init__(self, data: bytes) -> None:
        self._data, self._records, self._end = data, MemoryRecords(data), 0
        self.has_next, self.size_in_bytes = self._records.has_next, self._records.size_in_bytes

    def __iter__(self) -> Iterator[_Batch]:
        data = memoryview(self._data)
        while self.has_next():
            batch, start = self._records.next_batch(), self._end
            self._end = start + _LENGTH.stop + _length_at(data, start)[0]
            yield batch, data[start : self._end]

    def is_intact(self, batch: Any, raw: memoryview) -> bool:
        """Whether the last batch has the right checksum, which the kernel has the processor compute."""
        if kernel.compiled and raw[_MAGIC] > 1:
            return bool(batch.crc == kernel.compiled.checksum(self._data, self._end - len(raw) + _CHECKED, self._end))
        return bool(batch.validate_crc())


def _uncompressed(raw: memoryview) -> Iterator[_Plain]:
    """A compressed batch as one or more that are not."""
    header, left = bytearray(raw[: _COUNT.stop]), int.from_bytes(raw[_COUNT])
    header[_CODEC] &= ~_CODEC_BITS
    for records, count in pieces(raw[_CODEC] & _CODEC_BITS, raw[_COUNT.stop :], _PIECE_BYTES) if left else ():
        count = left if count is None else count
        if (left := left - count) < 0:
            raise ValueError("it has more records than it says")
        yield _batch_of(header, records, count)


def _batch_of(header: bytearray, records: bytes | bytearray, count: int) -> _Plain:
    header[_COUNT], header[_LENGTH] = count.to_bytes(4), (len(header) + len(records) - _LENGTH.stop).to_bytes(4)
    data = b"".join([header, records])
    return DefaultRecordBatch(data), data


def _pieces(batches: Iterable[_Batch]) -> Iterator[list[_Plain]]:
    """The batches, decompressed, a few megabytes at a time. Those before one that cannot be read still come."""
    piece: list[_Plain] = []
    size = 0
    for whole in batches:
        raw = whole[1]
        try:
            for plain in _uncompressed(raw) if raw[_MAGIC] > 1 and raw[_CODEC] & _CODEC_BITS else (whole,):
                piece.append(plain)
                if (size := size + len(plain[1])) >= _PIECE_BYTES:
                    yield piece
                    piece, size = [], 0
        except (KafkaError, *UNDECODABLE) as error:
            yield piece
            raise UnreadableBatchError(int.from_bytes(raw[_OFFSET]), error) from None
    yield piece


def _records_in(batch: Any, data: bytes | memoryview) -> list[Record]:
    try:
        return list(batch)
    except UnicodeDecodeError:
        return list(_LenientBatch(data))


def _as_objects(piece: list[_Plain], start: int) -> Iterator[list[Record]]:
    """A piece's records from the offset `start` on, since the broker sends a batch whole."""
    records: list[Record] = []
    failure = None
    for batch, data in piece:
        try:
            records += _records_in(batch, data)
        except (KafkaError, *UNDECODABLE) as error:
            failure = UnreadableBatchError(int.from_bytes(data[_OFFSET]), error)
            break
    yield [each for each in records if each.offset >= start] if records and records[0].offset < start else records
    if failure:
        raise failure


class RecordColumns(Sequence[Record]):
    """Records that the compiled kernel has found in some batches. One becomes an object only when it is asked for."""

    def __init__(self, edges: list[int], data: bytes, columns: Sequence[Ints], have_headers: bool) -> None:
        """`edges` are where each batch begins in `data`, and where the last ends."""
        self._edges, self._columns, self._have_headers = edges, columns, have_headers
        self.offsets, self.timestamps, self._starts, value_starts, value_lengths, self._places = columns
        self.values = PackedValues(data, value_starts, value_lengths)

    @classmethod
    def of(cls, piece: list[_Plain], start: int) -> "RecordColumns | None":
        """None without the kernel, and for batches that are not plainly well formed."""
        data = b"".join([data for _, data in piece]) if kernel.compiled else b""
        if not data or not (found := kernel.compiled.records(data)):
            return None
        columns, is_wanted = [*found[0], np.arange(len(found[0][0]))], found[0][0] >= start
        edges = list(accumulate((len(data) for _, data in piece), initial=0))
        return cls(edges, data, columns if is_wanted.all() else [column[is_wanted] for column in columns], found[1])

    def may_have_header(self, name: str) -> bool:
        return self._have_headers and name.encode() in self.values.data

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, row: Any) -> Any:
        data = self.values.data
        if isinstance(row, slice):
            return RecordColumns(self._edges, data, [column[row] for column in self._columns], self._have_headers)
        start = int(self._starts[row])
        batch = self._edges[bisect_right(self._edges, start) - 1]
        alone = _batch_of(bytearray(data[batch : batch + _COUNT.stop]), data[start : record_end(data, start)], 1)
        return _records_in(*alone)[0]

    def __iter__(self) -> Iterator[Record]:
        batches = (self.values.data[start:end] for start, end in pairwise(self._edges))
        every = [record for data in batches for record in _records_in(DefaultRecordBatch(data), data)]
        return map(every.__getitem__, self._places.tolist())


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

    def open(self) -> Iterator[Sequence[Record]]:
        """The records, in pieces of a few megabytes at most unless one record is larger. It works only once."""
        batches, self._batches = self._batches, []
        for piece in _pieces(batches):
            columns = RecordColumns.of(piece, self._start)
            if columns is not None:
                # The columns have a copy of it.
                piece.clear()
            yield from filter(None, _as_objects(piece, self._start) if columns is None else [columns])
            del piece, columns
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
            for piece in _pieces([batch] * is_visible):
                start = self.next_fetch_offset
                for record in chain.from_iterable(_as_objects(piece, start)):
                    self.next_fetch_offset = record.offset + 1
                    yield self._consumer_record(self._tp, record)
                if self.next_fetch_offset > start and (room := room - sum(len(data) for _, data in piece)) <= 0:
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
            if self._check_crcs and not self._records.is_intact(batch, raw):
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
