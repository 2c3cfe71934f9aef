"""The backfill of a sketch or a grouping that was added later: the events that it lacks, and no others.

`backfill --sketch` reads the topic twice for it. The first pass finds each record's position, and so the `Seam`. The
second counts the rows before that. Files stand in for what the topic no longer has.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Ints, Mask
from sketchstream_topologies.definition.sketch_types import left_out_name
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.ingest.backfill import Backfill, BackfillError, Only
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import Blobs
from sketchstream_topologies.state.progress import Progress, seams_digest
from sketchstream_topologies.state.seams import Seam, SeamRows, fields_by_name, fingerprints_of
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import SECOND

# Of a log whose start is gone, so many records are taken to show how late the lost ones may have been.
_FIRST_ROWS = 64


@dataclass
class _Log:
    """What the topic has of one partition before its last seam."""

    last_seam: Seam
    rows: int = 0
    begins_by: int = BEGINNING


class _Side(NamedTuple):
    """One partition's seam for some sketches. Of the rows before it they have those `kept`, from `first` on."""

    seam: Seam
    first: int
    kept: SeamRows

    @property
    def lacking(self) -> int:
        return self.seam.rows - int((self.kept.positions >= self.first).sum())

    def lacks(self, positions: Ints) -> Mask:
        return (positions < self.seam.rows) & ((positions < self.first) | ~np.isin(positions, self.kept.positions))

    def differs(self, positions: Ints, rows: Rows) -> bool:
        """Whether any of some rows is not the one that the agent had at its position."""
        _, mine, theirs = np.intersect1d(self.kept.positions, positions, return_indices=True)
        return bool((self.kept.fingerprints[mine] != fingerprints_of(rows[theirs], self.kept.fields)).any())


@dataclass
class _Unit:
    """Sketches that lack the same rows. `has_already` counts, by fingerprint, those that a file must not give again."""

    sides: dict[int, _Side]
    names: list[str] = field(default_factory=list)
    has_already: Counter[int] = field(default_factory=Counter)
    taken: int = 0

    @property
    def lacking(self) -> int:
        return sum(side.lacking for side in self.sides.values())

    def fingerprints(self, rows: Rows) -> list[int]:
        return list(fingerprints_of(rows, next(iter(self.sides.values())).kept.fields).tolist())


class LateSketches:
    """Gives a `Backfill` the events that one sketch or grouping lacks. `partitions` are the topic's checkpoints."""

    def __init__(
        self, topology: Topology, wanted: str, partitions: Mapping[int, tuple[Progress, Blobs]], backfill: Backfill
    ) -> None:
        self._topology, self._backfill = topology, backfill
        progresses = {number: progress for number, (progress, _) in partitions.items()}
        self.names = _names_for(topology, wanted, progresses)
        self._digests = {name: seams_digest(name, progresses) for name in self.names}
        units: dict[object, _Unit] = {}
        for name, fields in self.names.items():
            found = {
                number: (seam, progress.first_with(fields))
                for number, progress in progresses.items()
                if (seam := progress.seam_of(name))
            }
            if (key := tuple(found.items())) not in units:
                units[key] = _Unit({n: _side(partitions[n][1], *each) for n, each in found.items()})
            units[key].names.append(name)
        self._units = list(units.values())
        sides = sorted((side.seam, number) for unit in self._units for number, side in unit.sides.items())
        self._logs = {number: _Log(seam) for seam, number in sides}
        self._next: dict[int, int] = {}
        # The topic has every record from `_whole_from` on. It gives those from `_cut` on, and files the others.
        self._whole_from = self._cut = BEGINNING
        self._differs = False
        # How many of the stream's events have been found, by the start of their finest pane.
        self._found: Counter[int] = Counter()

    @property
    def ends(self) -> dict[int, int]:
        """For each partition, the offset up to which the first pass reads."""
        return {number: log.last_seam.offset for number, log in self._logs.items()}

    def measure(self, number: int, rows: Rows) -> None:
        """Takes the first pass's rows."""
        log = self._logs[number]
        log.begins_by = int(rows.times[: max(0, _FIRST_ROWS - log.rows)].max(initial=log.begins_by))
        log.rows += len(rows)

    def begin(self, *, has_files: bool) -> None:
        """Ends the first pass. The second goes on to the topic's end."""
        for number, log in self._logs.items():
            self._next[number] = log.last_seam.rows - log.rows
            if self._next[number] > 0:
                whole_from = self._topology.totals.grid.end(log.begins_by) if log.rows else log.last_seam.newest + 1
                self._whole_from = max(self._whole_from, whole_from)
        self._cut = self._whole_from if has_files else BEGINNING
        for unit in self._units:
            for side in unit.sides.values():
                unit.has_already.update(side.kept.fingerprints[side.kept.positions >= side.first].tolist())

    def add_from_topic(self, number: int, rows: Rows) -> None:
        """Takes the second pass's rows."""
        first = self._next.get(number, 0)
        positions, self._next[number] = np.arange(first, first + len(rows)), first + len(rows)
        self._note_found(rows.times[rows.times >= self._cut])
        for unit in self._units:
            side = unit.sides.get(number)
            is_after = positions >= (side.seam.rows if side else 0)
            unit.has_already.update(unit.fingerprints(rows[is_after & (rows.times < self._cut)]))
            if side:
                self._differs |= side.differs(positions, rows)
                lacks, is_wanted = side.lacks(positions), rows.times >= self._cut
                unit.has_already.subtract(unit.fingerprints(rows[is_wanted & ~lacks & ~is_after]))
                self._take(unit, rows[is_wanted & lacks])

    def add_from_file(self, rows: Rows, since: int) -> None:
        """Takes rows of the files, after the second pass. `since` is the time of the first event of the topic's own."""
        wanted = rows[(rows.times >= since - since % SECOND) & (rows.times < self._cut)]
        self._note_found(wanted.times)
        for unit in self._units:
            is_new = np.ones(len(wanted), bool)
            for place, fingerprint in enumerate(unit.fingerprints(wanted)):
                if unit.has_already[fingerprint] > 0:
                    unit.has_already[fingerprint] -= 1
                    is_new[place] = False
            self._take(unit, wanted[is_new])

    def _note_found(self, times: Ints) -> None:
        starts, counts = np.unique(self._topology.totals.grid.floors(times), return_counts=True)
        self._found.update(dict(zip(starts.tolist(), counts.tolist(), strict=True)))

    def _take(self, unit: _Unit, rows: Rows) -> None:
        unit.taken += len(rows)
        sketches: dict[str, set[str]] = defaultdict(set)
        for rollup, _, sketch in (name.partition("/") for name in unit.names):
            sketches[rollup] |= {sketch}
        # A pane needs true counts to choose its groups, also where readers take those from the partitions.
        counted = frozenset(rollup for rollup in sketches if rollup in unit.names or rollup not in self.names)
        self._backfill.add(rows, Only(tuple((rollup, frozenset(each)) for rollup, each in sketches.items()), counted))

    @property
    def counts(self) -> tuple[int, int]:
        """How many events it has found, and how many are lacking, for the sketch that is furthest from whole."""
        unit = max(self._units, key=lambda unit: (unit.lacking - unit.taken, unit.lacking))
        return unit.taken, unit.lacking

    @property
    def may_overlap(self) -> bool:
        """Whether the rows have turned out not to be those that the agents counted."""
        return self._differs or any(unit.taken > unit.lacking for unit in self._units)

    def finish(self, events_before: Callable[[int], tuple[int, int]]) -> int:
        """Notes in the backfill what it fills, and returns the time from which the sketches are now whole.

        `events_before` widens a time to a pane's edge, and gives that and the number of the topic's events before it.
        """
        since, short = BEGINNING, [unit for unit in self._units if unit.taken < unit.lacking]
        if short:
            not_found = max(unit.lacking - unit.taken + (+unit.has_already).total() for unit in short)
            seam = max(log.last_seam.newest + 1 for log in self._logs.values())
            starts = sorted(start for start in self._found if start < seam)
            found = [0, *accumulate(self._found[start] for start in starts)]

            def lie_before(place: int) -> bool:
                """Whether all the events that were not found are from before that pane."""
                edge, events = events_before(starts[place])
                return events - found[bisect_left(starts, edge)] >= not_found

            place = bisect_left(range(len(starts)), True, key=lie_before)
            since = events_before(starts[place] if place < len(starts) else seam)[0]
        self._backfill.fills(self._digests, since)
        return since


def _side(stored: Blobs, seam: Seam, first: int) -> _Side:
    return _Side(seam, first, BlobReader(stored).load(seam.blob_name, SeamRows.from_bytes))


def _names_for(topology: Topology, wanted: str, progresses: Mapping[int, Progress]) -> dict[str, set[str]]:
    """The rollups, and the sketches as ROLLUP/SKETCH, that `--sketch` stands for, with the fields that each reads."""
    known = {
        name for rollup in topology.rollups for name in (rollup.group, *rollup.sketches) if name and name[0] != "_"
    }
    if wanted not in known:
        raise BackfillError(f"{topology.stream} has no sketch or grouping {quoted(wanted)}. {choices(wanted, known)}")
    if topology.row_rules.can_be_replaced:
        raise BackfillError(f"A new sketch of {topology.stream} has every reading that is kept, and can get no others.")

    def seams(name: str) -> list[Seam | None]:
        return [progress.seam_of(name) for progress in progresses.values()]

    names: list[str] = []
    for rollup in topology.rollups:
        if wanted != rollup.group and wanted not in rollup.sketches:
            continue
        is_whole = wanted == rollup.group or seams(f"{rollup.name}/{wanted}") == seams(rollup.name)
        names += [rollup.name] * is_whole
        for name, config in rollup.sketches.items():
            its = f"{rollup.name}/{name}"
            if name in (wanted, left_out_name(wanted)) or (is_whole and seams(its) == seams(rollup.name)):
                names.append(its)
                if "positions" in config.kind.columns and name == wanted:
                    raise BackfillError(f"{name} goes by the order of the latest events, so earlier ones add nothing.")
    if not (names := [name for name in names if any(seams(name))]):
        rollups = [rollup.name for rollup in topology.rollups if wanted == rollup.group or wanted in rollup.sketches]
        since = (
            p.since.get(name, BEGINNING) for p in progresses.values() for r in rollups for name in (r, f"{r}/{wanted}")
        )
        if any(time != BEGINNING for time in since):
            problem = f"{wanted} was added under release 0.1.0, which did not note where it began."
            raise BackfillError(f"{problem} Add it under another name, and backfill that.")
        raise BackfillError(
            f"{wanted} has every event that {topology.stream} has counted, so there is nothing to fill."
        )
    return {name: fields for name, fields in fields_by_name(topology).items() if name in names}
