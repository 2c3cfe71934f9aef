"""Reads a file as a stream's events. `scan` and `send` both take what this gives, so they cannot disagree."""

import time
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

import numpy as np

from sketchcore.arrays import Ints
from sketchstream.files.batches import Batch, Contents, TableBatch
from sketchstream.files.choices import Choices
from sketchstream.files.chunks import naming_damage
from sketchstream.files.columns import listing
from sketchstream.files.footers import sum_rows
from sketchstream.files.formats import read_contents
from sketchstream.files.lookahead import held_until
from sketchstream.files.mapping import Mapped, wanted_names
from sketchstream.files.meters import MeterFile, MeterFiles
from sketchstream.files.tally import Tally
from sketchstream.files.time_column import Parsed, TimeColumn
from sketchstream.files.written_numbers import NumberColumns
from sketchstream_topologies.decoding.records import Records, Rejection
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.ingest.decoder import Decoded, Decoder, forms_of
from sketchstream_topologies.parsed import Form
from sketchstream_topologies.times.columns import ABSENT, UNREADABLE

_NO_TIME = Rejection(f"missing_{TIME}", "the row has no time, while others in the file have one")
# So many batches wait for a meter's third reading.
_MOST_FOR_INTERVAL = 16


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


class _Timed(NamedTuple):
    """A batch whose members and times have been read."""

    batch: Batch
    records: Records
    changed: list[str]
    parsed: Parsed
    times: Ints


def now() -> int:
    return time.time_ns() // 1_000_000


def read_events(
    stream: BinaryIO, topology: Topology, choices: Choices, tally: Tally, meter_files: MeterFiles | None = None
) -> Generator[Events, None, None]:
    """Yields a file's batches as events, and writes what it assumes into `tally`.

    No batch comes out while a later row could still change its meaning.
    """
    meter_files, wanted = meter_files or MeterFiles(topology), wanted_names(topology, choices.fields)
    with naming_damage():
        contents = read_contents(stream, choices, wanted, tally.notes, topology.format, meter_files.interval)
        tally.columns = listing(contents)
        if contents.headings == []:
            return
        meters = MeterFile(meter_files, contents, choices.fields, tally.notes) if topology.meters else None
        if meters:
            contents, choices = meters.contents, replace(choices, fields=meters.fields)
        reader = _Reader(contents, topology, choices, tally, meters)
        pending = filter(None, map(reader.look_at, contents.batches))
        timed = map(reader.timed, held_until(pending, reader.settle, reader.require_settled))
        first: deque[_Timed] = deque()
        if meters:
            for each in islice(timed, _MOST_FOR_INTERVAL):
                first.append(each)
                if meters.shows_interval(each.records, each.times):
                    break
            topology = meters.fit()
        decoder = Decoder(topology)
        for each in chain((first.popleft() for _ in range(len(first))), timed):
            yield reader.events(each, decoder)


class _Reader:
    """The steps of `read_events` for one file, with what its batches have shown about columns, times and numbers."""

    def __init__(
        self, contents: Contents, topology: Topology, choices: Choices, tally: Tally, meters: MeterFile | None
    ) -> None:
        self._topology, self._tally, self._meters = topology, tally, meters
        self._mapped = Mapped(topology, choices.fields, contents, tally.notes)
        self._columns, of_time = self._mapped.columns, self._mapped.columns_of(topology.time.source.members)
        if meters:
            meters.look_at_columns(self._mapped)
            self._columns = [*self._columns, *filter(None, [meters.direction])]
        zone, pattern = choices.zone or topology.time.zone, choices.time_format or topology.time.pattern
        if contents.zone and not choices.zone and zone is UTC:
            zone = contents.zone
            tally.notes["zone"] = f"times were read as in {zone}; --set timezone={zone} has the answers' days there too"
        forms = {member: form for member, form in forms_of(topology).items() if member not in self._mapped.changed}
        # A form serves one rule. Meters, --field and local times also look at the values themselves.
        looked_at = self._columns if meters or choices.fields else of_time if zone is not UTC or pattern else ()
        self._forms = {name: Form.ANY if name in looked_at else forms.get(name, Form.ANY) for name in self._columns}
        in_table, are_ends = contents.headings is not None, bool(meters and meters.are_ends)
        self._times = TimeColumn(zone, pattern, tally.notes, in_table=in_table, are_ends=are_ends)
        self._numbers = NumberColumns(self._mapped.number_units, choices.decimal, contents, tally.notes)
        self._may_have_times, self._has_times = not set(of_time).isdisjoint(contents.columns), False

    def look_at(self, batch: Batch) -> _Pending | None:
        if isinstance(batch, TableBatch):
            self._tally.comments += batch.comments
            self._tally.short += batch.short
        if not batch.lines:
            return None
        raw = batch.records(self._forms)
        source = self._topology.time.source
        return _Pending(batch, raw, self._times.parse(source.values(self._mapped.records(raw, source.members))))

    def settle(self, pending: _Pending) -> bool:
        batch, raw, parsed = pending
        self._has_times = self._has_times or bool(parsed.written) or bool((parsed.times > UNREADABLE).any())
        # A list, since each must see the batch.
        return all(
            [
                self._has_times or not self._may_have_times,
                self._mapped.settle(raw),
                self._times.settle(parsed, batch.lines),
                self._numbers.settle(raw, batch.lines),
            ]
        )

    def require_settled(self) -> None:
        for part in (self._mapped, self._times, self._numbers):
            part.require_settled()

    def timed(self, pending: _Pending) -> _Timed:
        batch, raw, parsed = pending
        records, changed = self._mapped.records(self._numbers.read(raw), self._topology.sources), self._mapped.changed
        if not self._meters:
            return _Timed(batch, records, changed, parsed, self._times.read(parsed, None))
        records, exported = self._meters.with_exports(records, raw)
        times = self._times.read(parsed, partial(self._meters.readings, records))
        return _Timed(batch, records, list(dict.fromkeys([*changed, *exported])), parsed, times)

    def events(self, timed: _Timed, decoder: Decoder) -> Events:
        batch, records, changed, parsed, times = timed
        times = self._meters.as_stamped(records, times) if self._meters else times
        checked = records
        if self._has_times:
            timeless = dict.fromkeys((times == ABSENT).nonzero()[0].tolist(), _NO_TIME)
            checked = replace(records, flawed={**timeless, **records.flawed})
        elif isinstance(batch, TableBatch):
            checked = replace(records, undecodable={**sum_rows(batch, records.count), **records.undecodable})

        decoded = decoder.read(checked, np.full(records.count, now()), times)
        for row, (reason, _) in decoded.rejected.items():
            if reason == f"invalid_{TIME}":
                decoded.rejected[row] = Rejection(reason, self._times.why_unreadable(parsed, row))
        self._tally.timeless += int((times[decoded.records] == ABSENT).sum())
        return Events(batch, records, changed, times, decoded)
