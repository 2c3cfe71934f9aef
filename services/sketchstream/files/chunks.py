"""Decompresses and decodes a file in pieces of a bounded size, for the readers of each format."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO

import zstandard

from sketchstream.files.batches import MAX_ROW_LENGTH, FileError, Notes
from sketchstream_topologies.decoding.records import WINDOWS_1252

CHUNK_BYTES = 1 << 20

_OTHER_PACKINGS = {
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ\0": "xz",
    b"7z\xbc\xaf": "7z",
    b"PAR1\x15": "Parquet",
    b"%PDF-": "PDF",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPED = re.compile("[\udc80-\udcff]")


class _Joined(io.RawIOBase):
    """A stream made of pieces already read, since a pipe cannot be wound back after a look at its start."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, memoryview(b"")

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._pieces, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


def byte_chunks(stream: BinaryIO) -> Iterator[bytes]:
    chunks = iter(lambda: stream.read(CHUNK_BYTES), b"")
    try:
        first = next(chunks, b"")
        whole = chain([first], chunks)
        if first.startswith(b"\x1f\x8b"):
            unzipped = gzip.GzipFile(fileobj=_Joined(whole))
            yield from iter(lambda: unzipped.read(CHUNK_BYTES), b"")
        elif re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", first):
            yield from _from_zstd(whole)
        else:
            for magic, kind in _OTHER_PACKINGS.items():
                if first.startswith(magic):
                    raise FileError(f"this is a {kind} file. Turn it into CSV or JSON Lines, and pipe that to `-`.")
            yield from whole
    except (EOFError, zlib.error, gzip.BadGzipFile, zstandard.ZstdError) as error:
        raise FileError(f"the compressed data is damaged or cut short ({error}). Copy the file again.") from None


def _from_zstd(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Decompresses zstd frames.

    The library's own reader takes a cut frame for the end. Small steps bound what one can expand to.
    """
    frame, output = None, bytearray()
    for chunk in chunks:
        for start in range(0, len(chunk), 1024):
            rest = chunk[start : start + 1024]
            while rest:
                frame = frame or zstandard.ZstdDecompressor().decompressobj()
                output += frame.decompress(rest)
                frame, rest = (None, frame.unused_data) if frame.eof else (frame, b"")
            while len(output) >= CHUNK_BYTES:
                yield bytes(output[:CHUNK_BYTES])
                del output[:CHUNK_BYTES]
    if frame:
        raise EOFError("it ends inside a frame")
    yield bytes(output)


def text_chunks(first: bytes, others: Iterable[bytes], encoding: str | None, notes: Notes) -> Iterator[str]:
    """Decodes chunks of bytes into text.

    Every line ends in a line feed alone, and no byte-order mark is left, also where files were joined.
    """
    name = encoding or _encoding_of(first)
    decoder = codecs.getincrementaldecoder(name or "utf-8")("strict" if name else "surrogateescape")
    lines = io.IncrementalNewlineDecoder(decoder, translate=True)
    try:
        for chunk in chain([first], filter(None, others), [b""]):
            text = lines.decode(chunk, final=not chunk)
            if not text.isascii():
                text = text.removeprefix("\ufeff").replace("\n\ufeff", "\n")
                if _ESCAPED.search(text):
                    notes["encoding"] = "bytes that are not UTF-8 were read as Windows-1252; --encoding changes that"
                    text = text.translate(WINDOWS_1252)
            if text:
                yield text
    except UnicodeError as error:
        cause = getattr(error, "reason", error)
        raise FileError(f"the text is not valid {name} ({cause}). Name its encoding with --encoding.") from None


def _encoding_of(first: bytes) -> str | None:
    for mark, name in _MARKS:
        if first.startswith(mark):
            return name
    even, odd = first[:400:2], first[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 8:
            return name
    return None


def whole_lines(chunks: Iterable[str]) -> Iterator[str]:
    """Pieces that end in a line feed. Of a line past the limit, only enough is kept to show that."""
    rest = ""
    for chunk in chunks:
        if end := chunk.rfind("\n") + 1:
            yield rest + chunk[:end]
            rest = ""
        rest = (rest + chunk[end:])[: MAX_ROW_LENGTH + 1]
    # Programs for DOS end a file with Ctrl-Z.
    if rest := rest.removesuffix("\x1a"):
        yield rest + "\n"


def line_blocks(chunks: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Whole lines, with the number of the first."""
    number = 1
    for block in whole_lines(chunks):
        lines = block.split("\n")[:-1]
        yield number, lines
        number += len(lines)
