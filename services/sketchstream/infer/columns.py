"""A sample of events as columns, each with what its values look like, from which `init` guesses a topology."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sketchstream.files.batches import JsonBatch
from sketchstream.files.choices import Choices
from sketchstream.files.formats import opened, read_contents
from sketchstream.infer.topics import SAMPLE_SIZE
from sketchstream_topologies.decoding.access_log import COLUMNS, parse_line
from sketchstream_topologies.decoding.formats import RecordFormat
from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.records import of_objects
from sketchstream_topologies.decoding.sources import source_naming
from sketchstream_topologies.decoding.values import as_number, as_text

_DEEPEST_PATH = 6
_MOST_COLUMNS = 500
_WRITTEN_NUMBER = re.compile(r"(?!(\d+\.){3}\d+$)[+-]?(\d{1,3}([.,' ]\d{3})+|\d+)([.,]\d+)?")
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
        return [text for text in map(as_text, self.values) if text and text != "-"]

    @cached_property
    def distinct(self) -> int:
        return len(set(self.texts))

    @cached_property
    def is_number(self) -> bool:
        texts = [text for text in self.texts if not math.isnan(as_number(text))]
        numbers = sum(
            not re.match(r"0\d+$", text)
            and bool(math.isfinite(as_number(text)) or (self.in_table_file and _WRITTEN_NUMBER.fullmatch(text)))
            for text in texts
        )
        return numbers > 0.8 * len(texts)

    @cached_property
    def is_list(self) -> bool:
        return any(isinstance(value, list) for value in self.values)

    def mostly(self, pattern: str) -> bool:
        return sum(bool(re.match(pattern, text)) for text in self.texts) > len(self.texts) / 2


@dataclass(frozen=True, slots=True)
class Sample:
    """The first records of a file or a topic as columns, with the format that they have."""

    format: RecordFormat
    columns: list[Column]
    is_file: bool
    # Whether its columns go by number.
    is_nameless: bool = False


def of_rows(record_format: RecordFormat, rows: Sequence[dict[str, Any]], *, is_file: bool = False) -> Sample:
    paths = list(dict.fromkeys(path for row in rows for path in _paths(row, _DEEPEST_PATH)))[:_MOST_COLUMNS]
    columns = [Column(path, source_naming(path), values) for path, values in of_objects(rows, paths).columns.items()]
    for column in columns if record_format.name == "json" else ():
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
    """The members of JSON that a column holds as text."""
    if not column.mostly(r'\s*\{\s*"'):
        return [column]
    found = [json_object(str(value).encode(errors="surrogatepass")) for value in column.values]
    paths = dict.fromkeys(path for row in found for path in _paths(row, _DEEPEST_PATH) if source_naming(path) == path)
    inner = of_objects(found, list(paths)[:_MOST_COLUMNS]).columns
    return [Column(path, f"json({column.source}).{path}", values) for path, values in inner.items()] or [column]


def sample_file(path: str, choices: Choices) -> Sample:
    with opened(path) as stream:
        contents = read_contents(stream, choices, _LIKELY_HEADINGS, {})
        batch = next((batch for batch in contents.batches if batch.lines), None)
    if batch is None:
        return Sample(RecordFormat(), [], is_file=True)
    if isinstance(batch, JsonBatch):
        found = map(json_object, batch.values[:SAMPLE_SIZE])
        return of_rows(RecordFormat(), [row for row in found if isinstance(row, dict)], is_file=True)
    cells: Mapping[str, list[Any]] = batch.records(contents.columns).columns
    headings = contents.headings or []
    columns = [Column(name, source_naming(name), cells[name][:SAMPLE_SIZE], True) for name in contents.columns]
    for place, heading in enumerate(headings):
        if heading and headings.count(heading) > 1:
            columns[place] = replace(columns[place], name=heading, source=str(place + 1))
    # `send` writes a table as JSON, with its times and numbers made plain.
    return Sample(RecordFormat("log" if contents.format == "log" else "json"), columns, True, not any(headings))
