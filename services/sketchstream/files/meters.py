"""Finds what a file of meter readings shows beyond its values, for `events`.

That is how often the meters report, which end of its interval a time is, and which rows are export.
"""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sketchcore.arrays import NO_INTS, Ints, Mask
from sketchcore.columns import is_present
from sketchcore.keys import hash_keys
from sketchstream.files.batches import Batch, Contents, FileError, Notes
from sketchstream.files.mapping import Mapped, found_as
from sketchstream_topologies.decoding.records import Records, Rejection
from sketchstream_topologies.decoding.sources import Member
from sketchstream_topologies.decoding.values import KeyRule, as_number, as_text
from sketchstream_topologies.definition.fields import names_an_end
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.errors import TopologyError, quoted
from sketchstream_topologies.loading.files import with_settings
from sketchstream_topologies.loading.rollups import MOST_PANES
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.columns import UNREADABLE
from sketchstream_topologies.times.grid import Grid
from sketchstream_topologies.times.lengths import DAY, format_length
from sketchstream_topologies.times.steps import steps_of, usual_steps

# The id of the meter in a file that names none.
ONE_METER = "meter"
METER = "meter_id"
EXPORT = re.compile(r"(?i)(?<![a-z])(export|generat|feed.?in|injecti|einspeis|teruglever)")
IMPORT = re.compile(r"(?i)(?<![a-z])(import|consum|usage|afname|bezug|verbr)")
_LOOKED_AT = 2000
_EXPORT_REGISTER = Rejection("export_register", "the row is a running total of export, which cannot be counted")

# From a file's first batches, a source for each of smart-meter's fields that it seems to have, and any doubts.
Guess = Callable[[Contents, list[Batch]], tuple[dict[str, str], list[str]]]


@dataclass
class MeterFiles:
    """What one command's files of readings have in common. With `may_fit`, the first can change `topology`."""

    topology: Topology
    guess: Guess | None = None
    may_fit: bool = False
    # The times read so far for ONE_METER, and how many of them came again.
    times: Ints = field(default_factory=lambda: NO_INTS)
    repeats: int = 0

    @property
    def interval(self) -> int | None:
        """The stream's interval, or None while a file may still choose it."""
        rules = self.topology.meters
        return rules.tier.grid.length if rules and not (self.may_fit and rules.interval_is_assumed) else None


def direction_column(records: Records, read: Iterable[str]) -> str | None:
    """The column that says of each row whether it is import or export, as `Active Export Interval (kW)` does."""
    for name in sorted(records.columns.keys() - set(read)):
        texts = set(map(as_text, records.columns[name][:_LOOKED_AT])) - {None, ""}
        if 0 < len(texts) <= 6 and all(bool(EXPORT.search(str(t))) != bool(IMPORT.search(str(t))) for t in texts):
            return name
    return None


class MeterFile:
    """The reader of what one file of readings shows. `contents` and `fields` are to be used in place of those given."""

    def __init__(self, files: MeterFiles, contents: Contents, fields: Mapping[str, str], notes: Notes) -> None:
        self._files, self._notes, self._topology = files, notes, files.topology
        assert self._topology.meters
        self._rules, self._measured = self._topology.meters, stream_type_of(self._topology).reading_fields
        self._first, self.contents = contents.peek(_LOOKED_AT)
        self.fields = {**self._guessed(fields), **fields}
        self._sample: list[tuple[Ints, Ints]] = []
        self._step: int | None = None
        self.direction: str | None = None
        self.are_ends = self._rules.at_end

    def _guessed(self, given: Mapping[str, str]) -> dict[str, str]:
        """Sources for the fields that a table lacks by name, and that neither the user nor the topology has placed."""
        topology, contents = self._topology, self.contents
        sources = {TIME: topology.time.source} | {name: each.source for name, each in topology.fields.items()}

        def is_open(name: str) -> bool:
            is_plain = name not in given and sources.get(name) == Member(name)
            return is_plain and found_as(name, contents) not in contents.columns

        lacking = [*filter(is_open, (TIME, METER)), *(self._measured if all(map(is_open, self._measured)) else ())]
        if not (lacking and self._files.guess and contents.has_fixed_columns):
            return {}
        guessed, doubts = self._files.guess(contents, self._first)
        if TIME in lacking and TIME not in guessed:
            return {}
        if found := {name: guessed[name] for name in lacking if name in guessed}:
            listed = ", ".join(f"{name} from {source}" for name, source in found.items())
            self._notes["guessed"] = f"by the columns' names and values, read {listed}; --field changes that"
        if not found.keys().isdisjoint(self._measured):
            self._notes.update(dict(zip(doubts, doubts, strict=True)))
        return found

    def look_at_columns(self, mapped: Mapped) -> None:
        """Finds the column of directions, unless the user keys or filters by it, and which end the times are."""
        topology = self._topology
        of_time = mapped.columns_of(topology.time.source.members)
        names = (self._rules.id, *(condition.field for condition in topology.filters))
        read = mapped.columns_of(member for name in names for member in topology.fields[name].source.members)
        if self.contents.has_fixed_columns and (batch := next((each for each in self._first if each.lines), None)):
            self.direction = direction_column(batch.records(self.contents.columns), read)
        self._first = []
        if self.contents.format == "nem12":
            self.are_ends = False
        elif self._rules.stamp_is_assumed:
            self.are_ends = names_an_end(of_time)
            if self.are_ends:
                self._notes["stamp"] = (
                    f"by its name, {quoted(of_time[-1])} was read as the end of each interval; "
                    "--set meters.stamp=start changes that"
                )

    def with_exports(self, records: Records, raw: Records) -> tuple[Records, list[str]]:
        """Makes the rows of export negative, and a meter of their own so that they replace no import.

        Also returns the members that it has changed.
        """
        texts = raw.column(self.direction) if self.direction else []
        exports = {text for text in map(as_text, texts) if text and EXPORT.search(text)} if texts else set()
        if not (rows := [row for row, text in enumerate(texts) if as_text(text) in exports]):
            return records, []
        fields, has_energy = self._topology.fields, self._has_energy(records)
        energies = [member for name in self._measured[:2] for member in fields[name].source.members]
        columns = {
            member: list(records.column(member)) for member in (*energies, *fields[self._rules.id].source.members)
        }
        if not fields[self._rules.id].source.members:
            raise FileError(f"{quoted(self.direction)} shows import and export. Leave out the constant for the meter.")
        for member, column in columns.items():
            for row in rows:
                if member not in energies:
                    column[row] = f"{KeyRule().label(column[row]) or ONE_METER} export"
                elif math.isfinite(number := as_number(column[row])):
                    column[row] = -abs(number)
        self._notes["export"] = (
            f"the rows that {quoted(self.direction)} calls export are negative, and their meter's id ends in 'export'"
        )
        totals = records.column(next(iter(fields[self._measured[2]].source.members), ""))
        flawed = {row: _EXPORT_REGISTER for row in rows if totals[row] and not has_energy[row]}
        return replace(records, columns={**records.columns, **columns}, flawed={**flawed, **records.flawed}), [*columns]

    def readings(self, records: Records) -> list[tuple[Hashable, object]]:
        """Each row's meter and reading."""
        fields = self._topology.fields
        meters = map(KeyRule().label, fields[self._rules.id].source.values(records))
        values = zip(*(fields[name].source.values(records) for name in self._measured), strict=True)
        return list(zip(meters, values, strict=True))

    def shows_interval(self, records: Records, times: Ints) -> bool:
        """Takes a batch, and says whether those so far show how often the meters report."""
        rows = self._has_energy(records) & (times > UNREADABLE)
        meters = KeyRule().read(self._topology.fields[self._rules.id].source.values(records))[0]
        rows &= meters.codes >= 0
        self._sample.append((hash_keys(meters[rows]).view(np.int64), times[rows]))
        return bool(usual_steps(*self._sampled())) or bool((times > UNREADABLE).any() and not rows.any())

    def fit(self) -> Topology:
        """The topology to read the file with, which has the file's interval if it may."""
        files, topology, length = self._files, self._topology, self._rules.tier.grid.length
        steps, is_open = usual_steps(*self._sampled()), files.interval is None
        files.may_fit, step = False, math.gcd(*steps) or min(steps_of(*self._sampled())[1].tolist(), default=0)
        self._step = step if steps and DAY % step == 0 else None
        self._sample = []
        if not step or (step == length and len(steps) <= 1):
            return topology
        every = f"readings are {' or '.join(map(format_length, steps or [step]))}{'' if steps else ' or more'} apart"
        if is_open and self._step:
            keep = min(self._rules.tier.keep, MOST_PANES * step // DAY * DAY)
            try:
                fitted = with_settings(
                    topology, [f"interval={format_length(step)}", f"meters.keep={format_length(keep)}"]
                )
            except TopologyError:
                pass
            else:
                self._notes["interval"] = (
                    f"{every}, so the interval is {format_length(step)}; --set interval changes that"
                )
                files.topology = replace(topology, rollups=fitted.rollups, meters=fitted.meters, schema=fitted.schema)
                return files.topology
        self._notes["interval"] = (
            f"{every}, but each was taken to cover {format_length(length)}; "
            "if that is wrong, give the stream their interval with --set interval=LENGTH"
        )
        return topology

    def as_stamped(self, records: Records, times: Ints) -> Ints:
        """The times at the end of their intervals that the stream expects."""
        rows = times > UNREADABLE
        if self.fields.get(METER) == f"'{ONE_METER}'":
            self._require_one_meter(times[rows & (np.array(records.column(METER)) == ONE_METER)])
        if self.are_ends == self._rules.at_end:
            return times
        rows &= self._has_energy(records)
        grid, times = self._files.topology.totals.grid, times.copy()
        grid = Grid(self._step or grid.length, grid.zone)
        times[rows] = grid.floors(times[rows] - 1) if self.are_ends else times[rows] + grid.length
        return times

    def _require_one_meter(self, times: Ints) -> None:
        files = self._files
        known = np.union1d(files.times, times)
        files.times, files.repeats = known, files.repeats + len(files.times) + len(times) - len(known)
        if 5 * files.repeats > len(known):
            raise FileError(
                "no column seems to name the meter, and many times come again, so there may be several. Say where "
                "it is with --field meter_id=COLUMN. If there is one, check that ts has the time of day, and give it "
                "a name with --field \"meter_id='home'\"."
            )

    def _sampled(self) -> tuple[Ints, Ints]:
        meters, times = map(np.concatenate, zip((NO_INTS, NO_INTS), *self._sample, strict=True))
        return meters, times

    def _has_energy(self, records: Records) -> Mask:
        """The rows with energy or power. The others can only be registers, which have no interval of their own."""
        read = (self._topology.fields[name] for name in self._measured[:2])
        kwh, kw = (is_present(each.rule.read(each.source.values(records))[0]) for each in read)
        return kwh | kw
