"""Reads a topic's first records and guesses their format, for `init` and `check`."""

import asyncio
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.files.delimited import separator_of
from sketchstream.registry.address import SETTING, RegistryAddress
from sketchstream_topologies.decoding.access_log import COLUMNS, parse_line
from sketchstream_topologies.decoding.formats import FormatName, RecordFormat
from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.msgpack_records import unpacked
from sketchstream_topologies.decoding.records import Rejection, text_of
from sketchstream_topologies.decoding.text_records import Delimited
from sketchstream_topologies.decoding.wire_records import Schemas, schema_id, schema_ids, unframed, wire_values
from sketchstream_topologies.errors import quoted

if TYPE_CHECKING:
    from aiokafka import ConsumerRecord

# How many records `check --sample` shows the fate of.
SAMPLE_SIZE = 1000
# `init` looks at more, to find the fields that only rare events have, such as an order's revenue.
GUESSED_FROM = 20_000


@dataclass(frozen=True, slots=True)
class TopicSample:
    """A topic's first records, with the registry's schemas that they name."""

    topic: str
    records: Sequence["ConsumerRecord"]
    schemas: Schemas

    @property
    def values(self) -> list[bytes | None]:
        return wire_values(self.records)


def is_file(name: str) -> bool:
    """Whether a name is a file's and not a topic's. A file wins over a topic of the same name."""
    if name == "-" or Path(name).exists():
        return True
    if not re.fullmatch(r"[\w.-]+", name, re.ASCII) or re.search(
        r"\.(jsonl?|ndjson|[ct]sv|xlsx|parquet|gz|zst|txt)$", name
    ):
        raise SketchstreamError(f"There is no file {quoted(name)}. Give a file's path, or a topic's name.")
    return False


def sample_topic(
    settings: Settings, name: str, address: RegistryAddress | None, most: int = SAMPLE_SIZE
) -> TopicSample:
    return asyncio.run(_sample(settings, settings.named(name), address, most))


async def _sample(settings: Settings, topic: str, address: RegistryAddress | None, most: int) -> TopicSample:
    from sketchstream.kafka.reading import read_topic
    from sketchstream.registry.client import connected

    records = [record async for batch in read_topic(settings, topic, most) for record in batch]
    if not records:
        raise SketchstreamError(f"There is no file of that name, and no topic {topic} with records. Check the name.")
    records = sorted(records, key=lambda record: (record.timestamp or 0, record.partition, record.offset))[:most]
    if address is None:
        return TopicSample(topic, records, {})
    async with connected(address) as registry:
        return TopicSample(topic, records, await registry.schemas_for(wire_values(records)))


def format_and_rows(sample: TopicSample) -> tuple[RecordFormat, list[dict[str, Any]]]:
    """The first format that reads most of the records."""
    values = list(filter(None, sample.values))
    is_framed = sum(schema_id(value) is not None for value in values) > len(values) / 2 and bool(schema_ids(values))
    # With its schema's id in a header, JSON can be read without the registry.
    if is_framed and not sample.schemas and not isinstance(json_object(values[0]), dict):
        raise SketchstreamError(f"The records of {sample.topic} name schemas. Set {SETTING} to the registry with them.")
    kinds = {schema.format for schema in sample.schemas.values()}
    framed: FormatName = "json-schema" if "json-schema" in kinds else "protobuf" if "protobuf" in kinds else "avro"
    lines = [text_of(value).rstrip("\r\n") for value in values]
    readings: list[tuple[FormatName, Any]] = [
        (framed, (unframed(value, sample.schemas) for value in values)),
        ("json", map(json_object, values)),
        ("msgpack", map(unpacked, values)),
        ("log", (dict(zip(COLUMNS, cells, strict=True)) for cells in map(parse_line, lines) if cells)),
    ]
    for name, found in readings:
        if len(rows := [row for row in found if isinstance(row, dict)]) > len(values) / 2:
            return RecordFormat(name), rows
    if is_framed and isinstance(problem := unframed(values[0], sample.schemas), Rejection):
        raise SketchstreamError(f"Most records of {sample.topic} cannot be read. Of the first: {problem.detail}.")
    separator = separator_of(lines, header=False)
    layout = Delimited(separator, quoted=separator != "\t")
    table = [cells for cells in map(layout.cells, lines) if isinstance(cells, list) and len(cells) > 1]
    is_text = all(line.replace("\t", "").isprintable() for line in lines[:1])
    if is_text and max(Counter(map(len, table)).values(), default=0) > len(values) / 2:
        rows = [{str(number): cell.strip() for number, cell in enumerate(cells, 1)} for cells in table]
        return RecordFormat("tsv" if separator == "\t" else "csv", layout), rows
    raise SketchstreamError(
        f"Most records of {sample.topic} are not JSON objects, MessagePack maps, log lines or delimited text. "
        "docs/formats.md lists what can be read."
    )
