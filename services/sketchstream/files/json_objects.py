"""Writes a file's events as JSON objects, from which `topic_formats` makes the other formats of a topic."""

import json
from typing import Any

import msgspec
import numpy as np

from sketchstream.files.events import Events
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.times.columns import ABSENT

_encode = msgspec.json.Encoder().encode


def json_objects(events: Events, topology: Topology) -> list[bytes]:
    """For each good row, a JSON object that the topology reads as the same event. Its other columns stay."""
    good = events.decoded.records
    rows = good.tolist()
    objects = events.batch.objects(rows)
    laid = {member: list(map(events.records.column(member).__getitem__, rows)) for member in events.changed}
    if members := list(dict.fromkeys(topology.time.source.members)):
        times = events.times[good]
        unit = "ms" if (times[times != ABSENT] % 1000).any() else "s"
        # A topology's own format might take a Z for a mere letter, and read the time as local.
        offset = "+00:00" if topology.time.pattern else "Z"
        texts = times.astype("M8[ms]").astype(f"M8[{unit}]").astype(np.str_).tolist()
        laid |= {member: [None] * len(rows) for member in members[1:] if not _read_by_field(member, topology)}
        laid[members[0]] = [None if text == "NaT" else text + offset for text in texts]
    for member, column in laid.items():
        # Under a dotted name, null would let the nested value show through.
        nothing = "" if "." in member else None
        for found, value in zip(objects, column, strict=True):
            if value is not None:
                found[member] = value
            elif member in found or nothing is not None:
                found[member] = nothing
    try:
        return list(map(_encode, objects))
    except (ValueError, OverflowError, RecursionError):
        return list(map(_leniently, objects))


def _read_by_field(member: str, topology: Topology) -> bool:
    return any(member in field.source.members for field in topology.fields.values())


def _leniently(found: dict[str, Any]) -> bytes:
    """Python's own encoder can also write half a surrogate pair."""
    members = (
        b"%b:%b" % (json.dumps(name).encode(), value if isinstance(value, msgspec.Raw) else json.dumps(value).encode())
        for name, value in found.items()
    )
    return b"{%b}" % b",".join(members)
