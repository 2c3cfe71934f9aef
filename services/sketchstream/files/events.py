"""Reads a file as a stream's events. `scan` and `send` both take what this gives, so they cannot disagree."""

import time
from collections.abc import Generator, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from sketchcore.arrays import Ints
from sketchstream.files.batches import Batch, Contents, TableBatch
from sketchstream.files.choices import Choices
from sketchstream.files.columns import listing
from sketchstream.files.footers import footers, sum_rows
from sketchstream.files.formats import read_contents
from sketchstream.files.lookahead import held_until
from sketchstream.files.mapping import Mapped, wanted_names
from sketchstream.files.tally import Tally
from sketchstream.files.time_column import Parsed, TimeColumn
from sketchstream.files.written_numbers import NumberColumns
from sketchstream_topologies.decoding.records import Records, Rejection
from sketchstream_topologies.decoding.values import as_text
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.ingest.decoder import Decoded, Decoder
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.columns import ABSENT, UNREADABLE


@dataclass(frozen=True, slots=True)
class Events:
    """A batch of a file's rows, decoded as the topology's events.

    `changed` are the members in `records` that the rows do not have as such.
    """

    batch: Batch
    records: Records
    changed: list[str]
    times: Ints
    decoded: Decoded


class _Pending(NamedTuple):
    """A batch that has been parsed, and waits until it is settled how to read its columns, times and numbers."""

    batch: Batch
    raw: Records
    parsed: Parsed


def now() -> int:
    return time.time_ns() // 1_000_000


def read_events(stream: BinaryIO, topology: Topology, choices: Choices, tally: Tally) -> Generator[Events, None, None]:
    """Yields a file's batches as events, and writes what it assumes into `tally`.

    No batch comes out while a later row could still change its meaning.
    """
    contents = read_contents(stream, choices, wanted_names(topology, choices.fields), tally.notes, topology.format)
    tally.columns = listing(contents)
    if contents.headings != []:
        reader = _Reader(contents, topology, choices, tally)
        pending = filter(None, map(reader.look_at, contents.batches))
        yield from map(reader.events, held_until(pending, reader.settle, reader.require_settled))


class _Reader:
    """The steps of `read_events` for one file, with what its batches have shown about columns, times and numbers."""

    def __init__(self, contents: Contents, topology: Topology, choices: Choices, tally: Tally) -> None:
        self._topology, self._tally = topology, tally
        self._mapped = Mapped(topology, choices.fields, contents, tally.notes)
        zone, pattern = choices.zone or topology.time.zone, choices.time_format or topology.time.pattern
        self._times = TimeColumn(zone, pattern, tally.notes, in_table=contents.headings is not None)
        self._numbers = NumberColumns(self._mapped.number_units, choices.decimal, contents, tally.notes)
        self._decoder = Decoder(topology)
        self._has_times = False

    def look_at(self, batch: Batch) -> _Pending | None:
        self._tally.comments += batch.comments if isinstance(batch, TableBatch) else 0
        if not batch.lines:
            return None
        raw = batch.records(self._mapped.columns)
        source = self._topology.time.source
        return _Pending(batch, raw, self._times.parse(source.values(self._mapped.records(raw, source.members))))

    def settle(self, pending: _Pending) -> bool:
        batch, raw, parsed = pending
        # A list, since each must see the batch.
        return all(
            [
                self._mapped.settle(raw),
                self._times.settle(parsed, batch.lines),
                self._numbers.settle(raw, batch.lines),
            ]
        )

    def require_settled(self) -> None:
        for part in (self._mapped, self._times, self._numbers):
            part.require_settled()

    def events(self, pending: _Pending) -> Events:
        batch, raw, parsed = pending
        records = self._mapped.records(self._numbers.read(raw), self._topology.sources)
        measured = stream_type_of(self._topology).reading_fields
        times = self._times.read(parsed, partial(self._readings, records, measured) if measured else None)
        broken = records.undecodable
        self._has_times = self._has_times or bool((times > UNREADABLE).any())
        if self._has_times and isinstance(batch, TableBatch):
            broken = {**footers(batch, times), **broken}
        elif isinstance(batch, TableBatch):
            broken = {**sum_rows(batch, records.count), **broken}

        decoded = self._decoder.read(replace(records, undecodable=broken), np.full(records.count, now()), times)
        for row, (reason, _) in decoded.rejected.items():
            if reason == f"invalid_{TIME}":
                decoded.rejected[row] = Rejection(reason, self._times.why_unreadable(parsed, row))
        self._tally.timeless += int((times[decoded.records] == ABSENT).sum())
        return Events(batch, records, self._mapped.changed, times, decoded)

    def _readings(self, records: Records, measured: tuple[str, ...]) -> list[tuple[Hashable, object]]:
        fields = self._topology.fields
        meters = map(as_text, fields[self._topology.key or ""].source.values(records))
        values = zip(*(fields[name].source.values(records) for name in measured), strict=True)
        return list(zip(meters, values, strict=True))
