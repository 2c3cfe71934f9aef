"""The JSON Schema of a stream's events, for `sketchstream schemas` and the AsyncAPI description."""

import json

from sketchstream.http.schemas.messages import Schema
from sketchstream_topologies.decoding.access_log import COLUMNS
from sketchstream_topologies.decoding.formats import FormatName, RecordFormat
from sketchstream_topologies.decoding.sources import Member, Source
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.stream_types import stream_type_of

# A registry's formats begin with a schema's id, so no ordinary reader of JSON or Avro can take them.
_CONTENT_TYPES: dict[FormatName, str] = {
    "json": "application/json",
    "msgpack": "application/vnd.msgpack",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "log": "text/plain",
    "avro": "application/octet-stream",
    "json-schema": "application/octet-stream",
    "protobuf": "application/octet-stream",
}
_LOG_LINE = "A line in the common or combined log format."
_PRESENT = {"not": {"enum": [None, ""]}}
_NUMBER = {
    "type": ["number", "string", "boolean", "null"],
    "description": "A number, which may be written as text.",
}
_KEY = {
    "type": ["string", "number", "boolean", "null"],
    "description": 'A key, compared as text: 42 and "42" are the same.',
}


def event_schema(topology: Topology) -> Schema:
    """The schema of a record's value: a line of text, or an object decoded from JSON, MessagePack or Avro."""
    heading = {"title": topology.stream, "description": topology.description}
    if line := _line_of(topology.format):
        return heading | {"type": "string", "description": f"{topology.description} {line}".strip()}
    return heading | _object(topology)


def content_type(form: RecordFormat) -> str:
    return _CONTENT_TYPES["json" if form.inside else form.name]


def _line_of(form: RecordFormat) -> str | None:
    if layout := form.delimited:
        columns = f" The columns are {json.dumps(layout.columns)}." if layout.columns else ""
        return f"One row of cells, with {json.dumps(layout.separator)} between them.{columns}"
    return _LOG_LINE if form.name == "log" and not form.inside else None


def _object(topology: Topology) -> Schema:
    """The schema of an event as an object, with the types and the required fields.

    The agent also checks the values, such as that a time can be read.
    """
    form = f"in the format {topology.time.pattern}" if topology.time.pattern else "in ISO 8601, or as an epoch number"
    time = {"type": ["string", "number", "null"], "description": f"When it happened, {form}."}
    fields = [(TIME, topology.time.source, time, topology.time.required)]
    for name, field in topology.fields.items():
        fields.append((name, field.source, _KEY if isinstance(field.rule, KeyRule) else _NUMBER, field.required))

    inside = topology.format.inside
    # These are read from the log line, and are no members of the object around it.
    in_line = set(COLUMNS if inside else ())
    schema: Schema = {"type": "object", "properties": {}}
    if inside:
        _place(schema, inside.split("."), {"type": "string", "description": _LOG_LINE})
    for name, source, rule, _ in fields:
        shown = rule if isinstance(source, Member) else {"description": f"Part of {name}."}
        for member in source.members:
            if member not in in_line:
                _place(schema, member.split("."), shown)
    choices = [[source] for _, source, _, required in fields if required]
    if one_of := stream_type_of(topology).reading_fields:
        choices.append([topology.fields[name].source for name in one_of])
    needs = [_has_one_of(each) for each in choices if all(in_line.isdisjoint(source.members) for source in each)]
    if inside:
        needs.append(_has(inside.split(".")))
    # An event that a filter leaves out is not rejected, whatever it lacks.
    rules = [rule for rule in needs if rule and not topology.filters]
    return schema | ({"allOf": rules} if rules else {})


def _place(schema: Schema, path: list[str], rule: Schema) -> None:
    for step in path:
        schema = schema.setdefault("properties", {}).setdefault(step, {})
    for keyword, value in rule.items():
        schema.setdefault(keyword, value)


def _has_one_of(sources: list[Source]) -> Schema | None:
    """The rule that one of the sources is present.

    None where a schema cannot tell, as with a constant or a choice between members.
    """
    if not all(isinstance(source, Member) for source in sources):
        return None
    options = [_has(member.split(".")) for source in sources for member in source.members]
    return options[0] if len(options) == 1 else {"anyOf": options}


def _has(path: list[str]) -> Schema:
    """The rule that the member at `path` is present. A member whose own name has dots in it is found too."""
    if not path:
        return _PRESENT
    options = [
        {"type": "object", "required": [name], "properties": {name: _has(path[taken:])}}
        for taken in range(1, len(path) + 1)
        for name in [".".join(path[:taken])]
    ]
    return options[0] if len(options) == 1 else {"anyOf": options}
