"""Batches of a file's consecutive rows: what the reader of each format makes, and `events` takes."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import lru_cache
from itertools import chain
from typing import Any, TypeAlias

import msgspec

from sketchstream.errors import SketchstreamError
from sketchstream_topologies.decoding.kernel_json import KernelJsonFormat
from sketchstream_topologies.decoding.records import Records, Rejection
from sketchstream_topologies.decoding.text_records import LogInJsonFormat
from sketchstream_topologies.parsed import Form

MAX_ROW_LENGTH = 1_000_000
TOO_LARGE = Rejection("too_large", f"the row is longer than {MAX_ROW_LENGTH:,} characters")

# What was assumed about a file, by topic, to be told to the user at the end.
Notes: TypeAlias = dict[str, str]

_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_log_in_json_format = lru_cache(maxsize=16)(LogInJsonFormat)


@lru_cache(maxsize=16)
def _json_format(forms: tuple[tuple[str, Form], ...]) -> KernelJsonFormat:
    return KernelJsonFormat(dict(forms))


class FileError(SketchstreamError):
    """The error for a file that cannot be read on. The message leaves out the file's name, which the caller knows."""


@dataclass(frozen=True, slots=True)
class JsonBatch:
    """Consecutive JSON values of a file, still as bytes, with their line numbers."""

    lines: Sequence[int]
    values: Sequence[bytes]
    broken: dict[int, Rejection] = field(default_factory=dict)
    # The member that holds a log line.
    inside: str | None = None

    def records(self, names: Collection[str]) -> Records:
        """`names` may say, as a mapping, what each member is read as."""
        forms = tuple(names.items()) if isinstance(names, Mapping) else tuple((name, Form.ANY) for name in names)
        reader = _log_in_json_format(tuple(names), self.inside) if self.inside else _json_format(forms)
        records = reader.read(self.values)
        return replace(records, undecodable={**records.undecodable, **self.broken})

    def objects(self, rows: list[int]) -> list[dict[str, Any]]:
        """The chosen rows as objects. Members stay as they were written, where the row is strict JSON."""
        found = []
        for row in rows:
            try:
                found.append(_members(self.values[row]))
            except (ValueError, RecursionError):
                found.append(json.loads(self.values[row]))
        return found


@dataclass(frozen=True, slots=True)
class TableBatch:
    """Consecutive rows of a table, with their line numbers.

    `cells` holds the rows end to end, so that a column is one slice. A broken row's cells are empty.
    """

    lines: Sequence[int]
    names: list[str]
    cells: list[str]
    broken: dict[int, Rejection] = field(default_factory=dict)
    comments: int = 0
    # The rows as they were written, if they are lines of a log.
    texts: Sequence[str] = ()
    # How many rows end before the last column that has a name.
    short: int = 0

    def records(self, names: Collection[str]) -> Records:
        columns = {
            name: list(map(str.strip, self.cells[place :: len(self.names)]))
            for place, name in enumerate(self.names)
            if name in names
        }
        return Records(len(self.lines), columns, self.broken)

    def row(self, row: int) -> list[str]:
        return self.cells[row * len(self.names) : (row + 1) * len(self.names)]

    def objects(self, rows: list[int]) -> list[dict[str, Any]]:
        return [dict(zip(self.names, self.row(row), strict=True)) for row in rows]


Batch: TypeAlias = JsonBatch | TableBatch


@dataclass(frozen=True, slots=True)
class Contents:
    """An opened file's format, columns and batches, as `read_contents` returns them.

    `columns` are a table's names, each different, or the dotted paths that the first JSON objects have.

    `headings` are a table's names as it spells them, or nothing for each column where it has no header.
    """

    format: str
    columns: list[str]
    batches: Iterator[Batch]
    headings: list[str] | None = None
    separator: str | None = None
    # The zone that the format prescribes for its times.
    zone: tzinfo | None = None
    # Columns that the reader has also put under a field's name.
    renamed: Collection[str] = ()

    @property
    def has_fixed_columns(self) -> bool:
        """Whether every row has the same columns, so that they can be looked for by a similar name."""
        return self.headings is not None or self.format == "parquet"

    def peek(self, rows: int) -> tuple[list[Batch], "Contents"]:
        """The first batches that have that many rows between them, and the contents to read in place of these."""
        first: list[Batch] = []
        while rows > 0 and (batch := next(self.batches, None)):
            first.append(batch)
            rows -= len(batch.lines)
        return first, replace(self, batches=chain(first, self.batches))
