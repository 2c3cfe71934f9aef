"""The formats that a topic's records may have, and the reader for each. A topology names one in `format`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from sketchstream_topologies.decoding.json_records import JsonFormat
from sketchstream_topologies.decoding.msgpack_records import MsgpackFormat
from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.decoding.text_records import Delimited, DelimitedFormat, LogFormat, LogInJsonFormat

FormatName: TypeAlias = Literal["json", "msgpack", "csv", "tsv", "log", "avro", "json-schema", "protobuf"]


class Reader(Protocol):
    """A parser of one format, which turns a batch of record values into columns."""

    def read(self, values: Sequence[bytes | None]) -> Records: ...


@dataclass(frozen=True, slots=True)
class RecordFormat:
    """The format of a topic's records, with its options."""

    name: FormatName = "json"
    delimited: Delimited | None = None
    # The JSON member that holds a log line.
    inside: str | None = None

    @property
    def needs_schemas(self) -> bool:
        return self.name in ("avro", "json-schema", "protobuf")

    def reader(self, sources: Collection[str]) -> Reader:
        """For a format that needs schemas, this reads what follows the header of a JSON Schema's record."""
        if self.delimited:
            return DelimitedFormat(sources, self.delimited)
        if self.name == "log":
            return LogInJsonFormat(sources, self.inside) if self.inside else LogFormat(sources)
        return MsgpackFormat(sources) if self.name == "msgpack" else JsonFormat(sources)
