"""Decompresses a Kafka record batch a little at a time, since a megabyte of it can hold gigabytes of records."""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial

import cramjam
import zstandard
from aiokafka.codec import snappy_decode
from xxhash import xxh32_intdigest

# What `pieces` raises for bytes that are not what their codec says.
UNDECODABLE = (
    OSError,
    EOFError,
    ValueError,
    IndexError,
    struct.error,
    zlib.error,
    zstandard.ZstdError,
    cramjam.DecompressionError,
)
_GZIP, _SNAPPY, _LZ4, _ZSTD = 1, 2, 3, 4
_READ_BYTES = 256 << 10
# The flags of an LZ4 frame.
_VERSION, _INDEPENDENT_BLOCKS, _BLOCK_CHECKSUMS, _CONTENT_SIZE = 0x40, 0x20, 0x10, 0x08


def pieces(codec: int, payload: memoryview, size: int) -> Iterator[tuple[bytes | bytearray, int | None]]:
    """The batch's records, about `size` bytes at a time, each piece with how many it has. The last has the rest."""
    pending = bytearray()
    for chunk in _chunks(codec, payload):
        pending += chunk
        while len(pending) > size and (found := _whole_records(pending, size))[0]:
            count, end = found
            yield pending[:end], count
            del pending[:end]
    yield pending, None


def _whole_records(data: bytearray, size: int) -> tuple[int, int]:
    """How many the first `size` bytes begin, and where they end."""
    count = end = 0
    # A varint has at most five bytes, and a record more.
    while end < min(size, len(data) - 5) and (following := record_end(data, end)) <= len(data):
        count, end = count + 1, following
    return count, end


def record_end(data: bytes | bytearray, at: int) -> int:
    """Where the record that begins at a place ends. It starts with its length as a zigzag varint."""
    length = shift = 0
    while (byte := data[at]) & 0x80:
        at, length, shift = at + 1, length | (byte & 0x7F) << shift, shift + 7
    return at + 1 + ((length | byte << shift) >> 1)


def _chunks(codec: int, payload: memoryview) -> Iterator[bytes]:
    if codec == _GZIP:
        return iter(partial(gzip.GzipFile(fileobj=io.BytesIO(payload)).read, _READ_BYTES), b"")
    if codec == _ZSTD:
        reader = zstandard.ZstdDecompressor().stream_reader(payload, read_across_frames=True)
        return iter(partial(reader.read, _READ_BYTES), b"")
    if codec == _LZ4:
        return _lz4_blocks(payload)
    if codec == _SNAPPY:
        # It expands at most 22-fold.
        return iter([snappy_decode(payload)])
    raise ValueError(f"its compression type, {codec}, is unknown")


def _lz4_blocks(frame: memoryview) -> Iterator[bytes]:
    """Kafka takes only frames whose blocks are independent, so each can be decoded as a frame of its own."""
    flags = frame[4]
    descriptor = bytes([_VERSION | _INDEPENDENT_BLOCKS, frame[5]])
    header = bytes(frame[:4]) + descriptor + bytes([xxh32_intdigest(descriptor) >> 8 & 0xFF])
    at = len(header) + 8 * bool(flags & _CONTENT_SIZE)
    while length := int.from_bytes(frame[at : at + 4], "little") & 0x7FFFFFFF:
        yield bytes(cramjam.lz4.decompress(b"".join([header, frame[at : at + 4 + length], bytes(4)])))
        at += 4 + length + 4 * bool(flags & _BLOCK_CHECKSUMS)
