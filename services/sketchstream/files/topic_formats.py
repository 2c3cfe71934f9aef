"""Encodes a file's events in the format of the stream's topic, for `send`.

A record has the row's other columns too, and its time in ISO 8601 UTC. Its timestamp is the present, and a partition
gets its rows in file order.
"""

import csv
import io
import json
from functools import lru_cache
from typing import Any

import msgpack

from sketchstream.errors import SketchstreamError
from sketchstream.files.batches import JsonBatch
from sketchstream.files.choices import Choices
from sketchstream.files.events import Events
from sketchstream.files.json_objects import json_objects
from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.records import Rejection, at_path
from sketchstream_topologies.decoding.text_records import Delimited
from sketchstream_topologies.decoding.values import as_text
from sketchstream_topologies.definition.topology import Topology

_ELSEWHERE = "`scan` reads the file; or send it to a stream of its own, with --set format=json --set topic=NAME."
_place = lru_cache(maxsize=4096)(Delimited.place)


def require_writable(topology: Topology, choices: Choices) -> None:
    name = topology.format.name
    if topology.format.needs_schemas:
        raise SketchstreamError(f"The format of {topology.stream} is {name}, which `send` cannot write. {_ELSEWHERE}")
    is_mapped = any(field != source for field, source in choices.fields.items())
    if name == "log" and (is_mapped or choices.zone or choices.time_format):
        raise SketchstreamError(
            f"The format of {topology.stream} is log, so `send` passes lines on as they are, and --field, --timezone "
            "and --time-format would have no effect. Leave them out, or put them in the topology."
        )


def topic_values(events: Events, topology: Topology) -> list[bytes | Rejection]:
    """For each good row, a record that the topology reads as the same event, or why there can be none."""
    form, batch = topology.format, events.batch
    if form.name == "log":
        rows = events.decoded.records.tolist()
        if isinstance(batch, JsonBatch) and form.inside:
            return [batch.values[row] for row in rows]
        if not isinstance(batch, JsonBatch) and not form.inside and (batch.texts or not rows):
            return [batch.texts[row].encode() for row in rows]
        wanted = f"JSON with a log line in {form.inside}" if form.inside else "lines of an access log"
        raise SketchstreamError(f"The topic of {topology.stream} takes {wanted}, which this file lacks. {_ELSEWHERE}")
    values = json_objects(events, topology)
    if form.name == "json":
        return [*values]
    return [
        found
        if isinstance(found, Rejection)
        else _row(found, form.delimited, topology)
        if form.delimited
        else _packed(found)
        for found in map(json_object, values)
    ]


def _packed(found: dict[str, Any]) -> bytes | Rejection:
    try:
        return bytes(msgpack.packb(found, unicode_errors="backslashreplace"))
    except (OverflowError, ValueError):
        return Rejection("not_sendable", "the row has a whole number of more than 64 bits, which MessagePack lacks")


def _row(found: dict[str, Any], layout: Delimited, topology: Topology) -> bytes | Rejection:
    read = {source: at_path(found, source.split(".")) for source in topology.sources}
    places = {name: place for name in (*found, *read) if (place := _place(layout, name)) is not None}
    cells = [""] * (len(layout.columns) or max(places.values(), default=0) + 1)
    for name, value in (found | read).items():
        text = "" if value is None else as_text(value)
        fits = text is not None and (layout.quoted or not (layout.separator in text or "\n" in text))
        if name in read and value not in (None, "") and not (fits and name in places):
            return Rejection("not_sendable", f"the topic's format has no cell that can hold this row's {name}")
        if name in places:
            cells[places[name]] = text if text is not None and fits else json.dumps(value) * layout.quoted
    if not layout.quoted:
        return layout.separator.join(cells).encode(errors="backslashreplace")
    line = io.StringIO()
    csv.writer(line, delimiter=layout.separator).writerow(cells)
    return line.getvalue().removesuffix("\r\n").encode(errors="backslashreplace")
