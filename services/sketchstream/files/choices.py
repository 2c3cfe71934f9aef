"""The options for reading files, which the command line's flags set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

FORMATS = (
    "jsonl",
    "json",
    "csv",
    "tsv",
    "log",
    "w3c",
    "alb",
    "nem12",
    "xlsx",
    "parquet",
)


@dataclass(frozen=True, slots=True)
class Choices:
    """What a user has said about their files. Whatever is None is found from the content."""

    fields: Mapping[str, str] = field(default_factory=dict)
    format: str | None = None
    time_format: str | None = None
    zone: tzinfo | None = None
    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
