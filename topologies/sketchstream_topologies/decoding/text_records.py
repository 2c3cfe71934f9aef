"""Decodes records that are a line of text, from topics and files: delimited cells, or a line of an access log."""

import csv
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any
from unicodedata import normalize

from sketchstream_topologies.decoding.access_log import parse_line, place_of
from sketchstream_topologies.decoding.kernel_json import KernelJsonFormat
from sketchstream_topologies.decoding.limits import EMPTY, MAX_RECORD_BYTES, unreadable_size
from sketchstream_topologies.decoding.records import Records, Rejection, text_of
from sketchstream_topologies.parsed import Form

MAX_COLUMNS = 10_000
NOT_A_LOG_LINE = Rejection("invalid_log_line", "the line is in neither the common nor the combined log format")
_SEVERAL_LINES = Rejection("several_lines", "the record has more than one line; produce each as a record of its own")
_HEADER = Rejection("header_row", "the record repeats the names of the columns")

csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))


def quoted_cells(line: str, separator: str, *, is_padded: bool = True) -> list[str]:
    """The cells of one row as RFC 4180 has them, or none if it is not one. Spaces may pad an opening quote."""
    try:
        [cells] = csv.reader([line], delimiter=separator, strict=True, skipinitialspace=is_padded and separator != " ")
    except (csv.Error, ValueError):
        return []
    return cells


def unescaped(line: str) -> str:
    """A row whose quotes have a backslash before them, as MySQL and Spark write it, with doubled quotes instead."""
    return re.sub(r'\\(["\\])', lambda found: '""' if found[1] == '"' else "\\", line)


@dataclass(frozen=True, slots=True)
class Delimited:
    """The layout of CSV or TSV records: their separator, whether cells may be quoted, and any names of columns."""

    separator: str
    quoted: bool
    columns: tuple[str, ...] = ()

    def place(self, source: str) -> int | None:
        """Where a column is, by its name or else by its number from 1."""
        names = [normalize("NFC", name) for name in self.columns]
        if (name := normalize("NFC", source)) in names:
            return names.index(name)
        is_number = source.isascii() and source.isdigit() and len(source) < 9
        return int(source) - 1 if is_number and 1 <= int(source) <= (len(self.columns) or MAX_COLUMNS) else None

    def cells(self, line: str) -> list[str] | Rejection:
        if self.quoted and '"' in line:
            cells = (
                quoted_cells(line, self.separator)
                or quoted_cells(unescaped(line), self.separator)
                or quoted_cells(line, self.separator, is_padded=False)
            )
            if not cells:
                return Rejection("invalid_quotes", "the record is not one row, or its quotation marks do not pair up")
        elif "\n" in line:
            return _SEVERAL_LINES
        else:
            cells = line.split(self.separator)
        width = len(self.columns)
        if width and len(cells) > width and "".join(cells[width:]).strip():
            return Rejection("too_many_cells", f"the record has {len(cells)} cells, and the format {width} columns")
        if width and cells[0] == self.columns[0] and tuple(cells) == self.columns:
            return _HEADER
        return cells


class DelimitedFormat:
    """The reader of records that are one delimited row each."""

    def __init__(self, sources: Collection[str], layout: Delimited) -> None:
        self._layout = layout
        self._places = {source: place for source in sources if (place := layout.place(source)) is not None}

    def read(self, values: Sequence[bytes | None]) -> Records:
        return _table(values, self._cells, self._places)

    def _cells(self, line: str) -> list[str] | Rejection:
        cells = self._layout.cells(line)
        if isinstance(cells, list) and len(cells) == 1 and max(self._places.values(), default=0) > 0:
            return Rejection("not_a_row", f"the record has no {self._layout.separator!r} to separate its cells")
        return cells


class LogFormat:
    """The reader of records that are one line of an access log each."""

    def __init__(self, sources: Collection[str]) -> None:
        self._places = {source: place for source in sources if (place := place_of(source)) is not None}
        self._cells = partial(_log_cells, max(self._places.values(), default=0) + 1)

    def read(self, values: Sequence[bytes | None]) -> Records:
        return _table(values, self._cells, self._places)


class LogInJsonFormat:
    """The reader of JSON records that hold a line of an access log in one member.

    The names of a log's columns come from the line, and all other names from the object around it.
    """

    def __init__(self, sources: Collection[str], inside: str) -> None:
        self._inside = inside
        self._places = {source: place for source in sources if (place := place_of(source)) is not None}
        self._cells = partial(_log_cells, max(self._places.values(), default=0) + 1)
        self._outer = KernelJsonFormat(
            dict.fromkeys([inside, *(each for each in sources if each not in self._places)], Form.ANY)
        )

    def read(self, values: Sequence[bytes | None]) -> Records:
        outer = self._outer.read(values)
        lines = outer.column(self._inside)
        rows = [self._cells(line.strip()) if isinstance(line, str) else NOT_A_LOG_LINE for line in lines]
        columns, flawed = _columns(rows, self._places)
        return Records(outer.count, {**outer.columns, **columns}, outer.undecodable, flawed, outer.compiled)


def _log_cells(width: int, line: str) -> list[str] | Rejection:
    return _SEVERAL_LINES if "\n" in line else parse_line(line, width) or NOT_A_LOG_LINE


def _table(
    values: Sequence[bytes | None], split: Callable[[str], list[str] | Rejection], places: Mapping[str, int]
) -> Records:
    def row(value: bytes | None) -> list[str] | Rejection:
        if problem := unreadable_size(value):
            return problem
        line = text_of(value or b"").removeprefix("\ufeff").rstrip("\r\n")
        return split(line) if line.strip() else EMPTY

    return Records(len(values), *_columns(list(map(row, values)), places))


def _columns(
    rows: list[list[str] | Rejection], places: Mapping[str, int]
) -> tuple[dict[str, list[Any]], dict[int, Rejection]]:
    """Missing last cells are empty."""
    blank = [""] * (max(places.values(), default=0) + 1)
    broken = {number: row for number, row in enumerate(rows) if isinstance(row, Rejection)}
    full = [blank if isinstance(row, Rejection) else row if len(row) >= len(blank) else row + blank for row in rows]
    return {name: list(map(str.strip, map(itemgetter(place), full))) for name, place in places.items()}, broken
