"""A sample of events as columns, each with what its values look like, from which `init` guesses a topology."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from operator import attrgetter
from typing import Any

from sketchstream.files.batches import Batch, Contents, FileError, JsonBatch, TableBatch
from sketchstream.files.choices import Choices
from sketchstream.files.chunks import naming_damage
from sketchstream.files.formats import opened, read_contents
from sketchstream.infer.topics import GUESSED_FROM
from sketchstream_topologies.decoding.access_log import COLUMNS, parse_line
from sketchstream_topologies.decoding.formats import RecordFormat
from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.records import at_path, of_objects
from sketchstream_topologies.decoding.sources import source_naming
from sketchstream_topologies.decoding.values import as_number, as_text
from sketchstream_topologies.decoding.written_numbers import meanings_of

_DEEPEST_PATH = 6
_MOST_COLUMNS = 500
# So many of a column's values show what they are like.
_LOOKED_AT = 1000
# Numbers to a field that is one, but more likely a code or an address.
_CODE = re.compile(r"0\d+$|(\d+\.){3}\d+$")
_LIKELY_HEADINGS = ("ts", "time", "timestamp", "date", "url", "query", "meter_id", "kwh", "user_id", "visitor_id")


@dataclass(frozen=True)
class Column:
    """One column or JSON path of a sample.

    `source` reads it in a topology. `values` has one for each row of the sample.
    """

    name: str
    source: str
    values: list[Any]
    in_table_file: bool = False

    @cached_property
    def words(self) -> list[str]:
        """The words of its name: `context.userId` has context, user and id."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name.replace("kW", "Kw"))
        return re.findall(r"[a-z0-9]+", spaced.lower())

    @cached_property
    def texts(self) -> list[str]:
        return [text for text in map(str.strip, filter(None, map(as_text, self.values))) if text not in ("", "-")]

    @cached_property
    def distinct(self) -> int:
        return len(set(self.texts))

    @cached_property
    def is_number(self) -> bool:
        texts = {text: n for text, n in Counter(self.texts[:_LOOKED_AT]).items() if not math.isnan(as_number(text))}
        numbers = sum(
            count
            for text, count in texts.items()
            if not _CODE.match(text) and (math.isfinite(as_number(text)) or (self.in_table_file and meanings_of(text)))
        )
        return numbers > 0.8 * sum(texts.values())

    @property
    def presence(self) -> float:
        """The share of the rows that have a value."""
        return len(self.texts) / max(len(self.values), 1)

    @property
    def repeats(self) -> bool:
        """Whether it has values, and on average each comes twice or more."""
        return 0 < self.distinct <= len(self.texts) / 2

    @cached_property
    def is_list(self) -> bool:
        return any(isinstance(value, list) for value in self.values)

    def mostly(self, pattern: str) -> bool:
        texts = self.texts[:_LOOKED_AT]
        return sum(bool(re.match(pattern, text)) for text in texts) > len(texts) / 2

    def is_named(self, *patterns: str) -> bool:
        """Whether a pattern matches the last words of its name, in lower case with _ between them."""
        return any(re.search(rf"(^|_)({pattern})$", "_".join(self.words)) for pattern in patterns)


def named(
    columns: list[Column], names: tuple[str, ...], fits: Callable[[Column], object] = attrgetter("texts")
) -> list[Column]:
    """The columns that fit and have one of the names, as `is_named` matches them. The best name comes first."""
    for_each = (column for name in names for column in columns if column.is_named(name))
    return list({column.source: column for column in for_each if fits(column)}.values())


@dataclass(frozen=True, slots=True)
class Sample:
    """The first records of a file or a topic as columns, with the format that they have."""

    format: RecordFormat
    columns: list[Column]
    is_file: bool
    # Whether its columns go by number.
    is_nameless: bool = False
    # The zone that a file's format prescribes.
    zone: tzinfo | None = None


def of_rows(record_format: RecordFormat, rows: Sequence[dict[str, Any]], *, is_file: bool = False) -> Sample:
    paths = list(dict.fromkeys(path for row in rows for path in _paths(row, _DEEPEST_PATH)))[:_MOST_COLUMNS]
    columns = [
        Column(path, source_naming(path), list(values)) for path, values in of_objects(rows, paths).columns.items()
    ]
    for column in columns if record_format.name == "json" else ():
        if not any(isinstance(value, str) and parse_line(value) for value in column.values[:_LOOKED_AT]):
            continue
        lines = [parse_line(value) if isinstance(value, str) else None for value in column.values]
        if sum(map(bool, lines)) > len(lines) / 2:
            logged = [
                Column(name, name, [line and line[place] for line in lines]) for place, name in enumerate(COLUMNS)
            ]
            return Sample(RecordFormat("log", inside=column.name), logged, is_file)
    columns = [inner for column in columns for inner in _opened(column)]
    return Sample(record_format, columns, is_file, record_format.delimited is not None)


def _paths(value: Any, depth: int) -> Iterator[str]:
    for name, inner in value.items() if isinstance(value, dict) and depth else ():
        # A topology file can hold neither an empty name nor half a surrogate pair.
        if isinstance(name, str) and name and not re.search("[\ud800-\udfff]", name):
            yield from [f"{name}.{path}" for path in _paths(inner, depth - 1)] or [name]


def _opened(column: Column) -> list[Column]:
    """The members of JSON that a column holds as text, or the first value of an HTTP header that is a list."""
    if "headers" in column.words and column.is_list:
        firsts = [at_path(value, ["0"]) for value in column.values]
        return [Column(column.name, source_naming(f"{column.name}.0"), firsts)]
    if not column.mostly(r'\s*\{\s*"'):
        return [column]
    found = [json_object(str(value).encode(errors="surrogatepass")) for value in column.values]
    paths = dict.fromkeys(path for row in found for path in _paths(row, _DEEPEST_PATH) if source_naming(path) == path)
    inner = of_objects(found, list(paths)[:_MOST_COLUMNS]).columns
    return [Column(path, f"json({column.source}).{path}", list(values)) for path, values in inner.items()] or [column]


def sample_file(path: str, choices: Choices) -> Sample:
    with opened(path) as stream, naming_damage():
        contents = read_contents(stream, choices, _LIKELY_HEADINGS, {})
        batches = contents.peek(GUESSED_FROM)[0]
        _require_aligned([batch for batch in batches if isinstance(batch, TableBatch)], contents, choices)
    return sample_of(contents, batches)


def _require_aligned(batches: list[TableBatch], contents: Contents, choices: Choices) -> None:
    """Refuses a table whose rows are not as wide as its header, since values may be under the wrong names."""
    count, width = sum(len(batch.lines) for batch in batches), len(contents.columns)
    long = [
        batch.lines[row] for batch in batches for row, why in batch.broken.items() if why.reason == "too_many_cells"
    ]
    if len(long) > max(1, count / 10) or (long and 2 * len(long) >= count):
        raise FileError(
            f"{len(long):,} of the first {count:,} rows, such as line {long[0]:,}, have more than the table's {width} "
            "cells, so their columns would be shifted. Check --separator, and that cells which hold it are in quotes."
        )
    if not choices.header and sum(batch.short for batch in batches) > count / 2:
        raise FileError(
            f"the header has {width} names, and most rows have fewer cells, so their columns may be shifted. Check "
            "--separator. If only the last cells are missing, add --header."
        )


def sample_of(contents: Contents, batches: list[Batch]) -> Sample:
    batches = [batch for batch in batches if batch.lines]
    if not batches:
        return Sample(RecordFormat(), [], is_file=True)
    if values := [value for batch in batches if isinstance(batch, JsonBatch) for value in batch.values]:
        found = map(json_object, values[:GUESSED_FROM])
        return of_rows(RecordFormat(), [row for row in found if isinstance(row, dict)], is_file=True)
    parts = [batch.records(contents.columns).columns for batch in batches]
    cells = {name: [cell for part in parts for cell in part[name]] for name in contents.columns}
    headings = contents.headings or []
    columns = [Column(name, source_naming(name), cells[name][:GUESSED_FROM], True) for name in contents.columns]
    for place, heading in enumerate(headings):
        if heading and headings.count(heading) > 1:
            columns[place] = replace(columns[place], name=heading, source=str(place + 1))
    columns = [column for column in columns if column.name not in contents.renamed]
    # `send` writes a table as JSON, with its times and numbers made plain.
    record_format = RecordFormat("log" if contents.format == "log" else "json")
    return Sample(record_format, columns, True, not any(headings), contents.zone)
