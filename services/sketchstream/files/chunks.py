"""Cuts a file into pieces of text of a bounded size, for the readers of each format."""

import bz2
import gzip
import io
import json
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from sketchstream.files.batches import MAX_ROW_LENGTH, FileError, Notes
from sketchstream_topologies.decoding.records import WINDOWS_1252

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK_BYTES = 1 << 20

_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}


class Peekable(io.BufferedReader):
    """A stream whose start can be looked at, also if it is a pipe. Whoever opened the file closes it."""

    def close(self) -> None:
        pass


def decompressed(stream: BinaryIO) -> Peekable:
    data = Peekable(stream)  # type: ignore[arg-type]
    return next((Peekable(opener(data)) for magic, opener in _OPENERS.items() if re.match(magic, data.peek())), data)


@contextmanager
def naming_damage() -> Iterator[None]:
    """Words what the libraries raise while a file is read."""
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        if getattr(error, "errno", None):
            raise
        raise FileError(f"the compressed data is damaged or cut short ({error}). Copy the file again.") from None


def text_chunks(data: Peekable, encoding: str | None, notes: Notes) -> Iterator[str]:
    """Every line ends in a line feed alone, and no byte-order mark is left, also where files were joined."""
    name = encoding or json.detect_encoding(data.peek())
    reader = io.TextIOWrapper(data, name, "strict" if encoding or "utf-8" not in name else "surrogateescape")
    try:
        while text := reader.read(CHUNK_BYTES):
            if not text.isascii() and re.search("[\udc80-\udcff]", text):
                notes["encoding"] = "bytes that are not UTF-8 were read as Windows-1252; --encoding changes that"
                text = text.translate(WINDOWS_1252)
            yield text if text.isascii() else text.removeprefix("\ufeff").replace("\n\ufeff", "\n")
    except UnicodeError as error:
        cause = getattr(error, "reason", error)
        raise FileError(
            f"this is not text, or not valid {name} ({cause}). Name its encoding with --encoding."
        ) from None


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
