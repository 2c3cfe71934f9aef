"""Checks a topology's `format` and builds its `RecordFormat`, for `build_topology`."""

from collections.abc import Mapping
from typing import Any

from sketchstream_topologies.decoding.access_log import COLUMNS, place_of
from sketchstream_topologies.decoding.formats import RecordFormat
from sketchstream_topologies.decoding.sources import Source
from sketchstream_topologies.decoding.text_records import Delimited
from sketchstream_topologies.definition.grammar import FormatTable
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.validation import ValidationError, checked

_OWNERS = {"separator": ("csv", "tsv"), "quoted": ("csv", "tsv"), "columns": ("csv", "tsv"), "inside": ("log",)}


def build_format(entry: str | dict[str, Any]) -> RecordFormat:
    """The record format of a topology's `format`. `format = "csv"` is short for `format = { type = "csv" }`."""
    table = checked({"type": entry} if isinstance(entry, str) else entry, FormatTable)
    for key, owners in _OWNERS.items():
        if getattr(table, key) is not None and table.type not in owners:
            raise ValidationError(key, f"this is for the type {' or '.join(owners)}, and this format is {table.type}")
    if table.type not in ("csv", "tsv"):
        return RecordFormat(table.type, inside=table.inside)
    separator = table.separator or ("," if table.type == "csv" else "\t")
    if len(separator) != 1 or separator in '"\r\n':
        raise ValidationError(
            "separator", f'{quoted(separator)} cannot separate cells; give one character, such as ";"'
        )
    columns = tuple(table.columns or ())
    if twice := next((name for name in columns if name and columns.count(name) > 1), None):
        raise ValidationError("columns", f'{quoted(twice)} is there twice; write "" for a column that is not read')
    is_quoted = table.type == "csv" if table.quoted is None else table.quoted
    return RecordFormat(table.type, Delimited(separator, is_quoted, columns))


def check_columns(record_format: RecordFormat, sources: Mapping[str, Source]) -> None:
    """Refuses a source that names a column which a format with fixed columns lacks: it would be empty for ever."""
    layout = record_format.delimited
    for name, source in sources.items():
        for member in source.members:
            if layout and layout.place(member) is None:
                names = list(filter(None, layout.columns))
                advice = choices(member, names) if names else "Give its number from 1, or list format.columns."
            elif record_format.name == "log" and not record_format.inside and place_of(member) is None:
                advice = choices(member, COLUMNS)
            else:
                continue
            raise ValidationError(f"fields.{name}.from", f"the format has no column {quoted(member)}. {advice}")
