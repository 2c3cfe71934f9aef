"""A sample of events as columns, each with what its values look like, from which `init` guesses a topology."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sketchstream.files.batches import JsonBatch
from sketchstream.files.choices import Choices
from sketchstream.files.formats import opened, read_contents
from sketchstream.infer.topics import GUESSED_FROM
from sketchstream_topologies.decoding.access_log import COLUMNS, parse_line
from sketchstream_topologies.decoding.formats import RecordFormat
from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.records import of_objects
from sketchstream_topologies.decoding.sources import source_naming
from sketchstream_topologies.decoding.values import as_number, as_text

_DEEPEST_PATH = 6
_MOST_COLUMNS = 500
# So many of a column's values show what they are like.
_LOOKED_AT = 1000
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
        texts = {text: n for text, n in Counter(self.texts[:_LOOKED_AT]).items() if not math.isnan(as_number(text))}
        numbers = sum(
            count
            for text, count in texts.items()
            if not re.match(r"0\d+$", text)
            and (math.isfinite(as_number(text)) or (self.in_table_file and _WRITTEN_NUMBER.fullmatch(text)))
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
        batches, count = [], 0
        for batch in (batch for batch in contents.batches if batch.lines):
            batches.append(batch)
            if (count := count + len(batch.lines)) >= GUESSED_FROM:
                break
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
    # `send` writes a table as JSON, with its times and numbers made plain.
    return Sample(RecordFormat("log" if contents.format == "log" else "json"), columns, True, not any(headings))
