"""Reads a topology's fields from records, and decides which records are events."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any

import numpy as np

from sketchcore.arrays import Ints, Mask
from sketchcore.columns import Column, is_present
from sketchstream_topologies.decoding.kernel_json import KernelJsonFormat
from sketchstream_topologies.decoding.records import Records, Rejection
from sketchstream_topologies.decoding.sources import Member
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.decoding.wire_records import Schemas, read_framed
from sketchstream_topologies.definition.fields import TimeField
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.parsed import Form
from sketchstream_topologies.rows import NO_STAMP, Rows
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.columns import ABSENT, UNREADABLE, parse_times
from sketchstream_topologies.times.instants import LATEST, format_instant
from sketchstream_topologies.times.lengths import DAY
from sketchstream_topologies.times.repeated import never_came
from sketchstream_topologies.times.written import parse_written


@dataclass(frozen=True, slots=True)
class Decoded:
    """A decoded batch of records, which `Decoder` makes and `Partition.add` counts.

    Each record became a row, was rejected, or was filtered out. Records are numbered within their batch.
    """

    rows: Rows
    records: Ints
    rejected: dict[int, Rejection]
    filtered: int
    # For each optional field, how many rows held something unusable there and so go without it.
    invalid: Counter[str]
    # How many records the compiled kernel has read.
    compiled: int = 0


def forms_of(topology: Topology) -> dict[str, Form]:
    """What each member of a record is read as. It is ANY unless its value goes straight to one kind of rule."""
    time = topology.time
    uses = [(time.source, Form.TIME if time.zone is UTC and not time.pattern else Form.ANY)]
    for field in topology.fields.values():
        is_key = isinstance(field.rule, KeyRule)
        uses.append((field.source, Form.KEY if is_key else Form.ANY if field.rule.missing else Form.NUMBER))
    forms: dict[str, Form] = {}
    for source, form in uses:
        for member in source.members:
            forms[member] = form if isinstance(source, Member) and forms.get(member, form) is form else Form.ANY
    return forms


class Decoder:
    """Turns batches of a stream's records into rows and rejections, for the agent and for commands that read files."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._type = topology, stream_type_of(topology)
        is_json = topology.format.name == "json"
        self._format = KernelJsonFormat(forms_of(topology)) if is_json else topology.format.reader(topology.sources)

    def decode(self, values: Sequence[bytes | None], timestamps: Ints, schemas: Schemas | None = None) -> Decoded:
        """Reads the values of Kafka records, beside the records' own timestamps."""
        if self._topology.format.needs_schemas:
            assert schemas is not None, "without them, good records would be rejected"
            return self.read(read_framed(values, self._topology.sources, schemas), timestamps)
        return self.read(self._format.read(values), timestamps)

    def read(self, records: Records, timestamps: Ints, times: Ints | None = None) -> Decoded:
        """Makes rows of records that are parsed already.

        `times` are for a caller that has read them itself, with ABSENT and UNREADABLE as in `parse_times`.
        """
        topology = self._topology
        verdicts = _Verdicts(records)
        raw: dict[str, Sequence[Any]] = {}
        columns: dict[str, Column] = {}
        invalid: dict[str, Mask] = {}
        for name, field in topology.fields.items():
            raw[name] = field.source.values(records)
            columns[name], unusable = field.rule.read(raw[name])
            if unusable is not None and unusable.any():
                invalid[name] = unusable
        if times is None:
            raw_times = topology.time.source.values(records)
            times = parse_times(raw_times, topology.time.zone, topology.time.pattern)
            if topology.meters and topology.time.zone is not UTC:
                # Such a reading would replace that of an hour later.
                are_ends = topology.meters.at_end
                skipped = never_came(
                    list(raw_times), times, topology.time.zone, topology.time.pattern, are_ends=are_ends
                )
                times[skipped] = UNREADABLE
        else:
            raw_times, times = [None] * len(times), times.copy()
        stamps = np.where((timestamps >= 0) & (timestamps < LATEST), timestamps, NO_STAMP)
        rows = Rows(times, np.zeros(len(times), np.int64), columns, stamps)

        # A record that the filter leaves out is none of this stream's business, whatever else it lacks.
        for condition in topology.filters:
            verdicts.good &= condition.holds(rows)
        filtered = records.count - len(records.undecodable) - int(verdicts.good.sum())
        for row, flaw in records.flawed.items():
            if verdicts.good[row]:
                verdicts.rejected[row], verdicts.good[row] = flaw, False

        def reject_invalid(name: str, among: Mask) -> None:
            wanted = "text or a number" if isinstance(topology.fields[name].rule, KeyRule) else "a usable number"
            if name in invalid:
                verdicts.reject(
                    invalid[name] & among,
                    f"invalid_{name}",
                    lambda row: f"{name} is {quoted(raw[name][row])}, not {wanted}",
                )

        for name, field in topology.fields.items():
            if field.required:
                absent = ~is_present(columns[name])
                reject_invalid(name, absent)
                verdicts.reject(absent, f"missing_{name}", f"the required field {name} is absent or empty")
        self._check_times(times, raw_times, stamps, verdicts)

        if one_of := self._type.reading_fields:
            absent = ~np.logical_or.reduce([is_present(columns[name]) for name in one_of])
            for name in one_of:
                reject_invalid(name, absent)
            verdicts.reject(absent, "missing_reading", f"one of {', '.join(one_of)} is required")
        rows = self._type.checked(topology, rows, raw_times, verdicts)

        good = verdicts.good
        costs = +Counter({name: int((unusable & good).sum()) for name, unusable in invalid.items()})
        rows = rows if good.all() else rows[good]
        return Decoded(rows, good.nonzero()[0], verdicts.rejected, filtered, costs, records.compiled)

    def _check_times(self, times: Ints, raw: Sequence[Any], timestamps: Ints, verdicts: "_Verdicts") -> None:
        """Also gives a record with no time of its own its timestamp."""
        field = self._topology.time
        verdicts.reject(times == UNREADABLE, f"invalid_{TIME}", lambda row: _why_unreadable(raw[row], field))
        stamped = timestamps != NO_STAMP
        absent = times == ABSENT
        verdicts.reject(absent if field.required else absent & ~stamped, f"missing_{TIME}", "the event has no time")
        times[absent] = timestamps[absent]
        verdicts.reject(
            stamped & (times - DAY > timestamps),
            f"future_{TIME}",
            lambda row: f"{TIME} is {format_instant(int(times[row]))}, over a day ahead; check the sender's clock",
        )


def _why_unreadable(value: object, field: TimeField) -> str:
    problem = (
        f"not a time in the format {field.pattern}" if field.pattern else "not an ISO 8601 time or an epoch number"
    )
    if parse_times([value], UTC, field.pattern)[0] > UNREADABLE:
        problem = f"a time that {field.zone} never had; check its timezone"
    elif not field.pattern and isinstance(value, str) and (written := parse_written(value)).walls and not written.zone:
        problem = "whose form leaves the date open; give the field a format, such as '%d/%m/%Y %H:%M'"
    return f"{TIME} is {quoted(value)}, {problem}"


class _Verdicts:
    """Which records are still good. A record is rejected for the first thing that is wrong with it."""

    def __init__(self, records: Records) -> None:
        self.rejected = dict(records.undecodable)
        self.good = np.ones(records.count, bool)
        self.good[list(self.rejected)] = False

    def reject(self, bad: Mask, reason: str, detail: str | Callable[[int], str]) -> None:
        for row in (bad & self.good).nonzero()[0].tolist():
            self.rejected[row] = Rejection(reason, detail if isinstance(detail, str) else detail(row))
            self.good[row] = False
