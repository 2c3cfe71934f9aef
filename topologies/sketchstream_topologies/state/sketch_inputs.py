"""Turns rows into what each sketch's `update` takes, for folds and for answers from rows that are not in panes."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sketchcore.arrays import NO_INTS, Floats, Hashes, Ints, Mask
from sketchcore.columns import Column
from sketchcore.grouped import Grouped
from sketchcore.hashing import mix
from sketchcore.keys import Keys
from sketchcore.samples.row_batch import RowBatch
from sketchcore.tombstones import is_tombstone, tombstone
from sketchstream_topologies.definition.fields import Values
from sketchstream_topologies.definition.sketch_types import MAX_WEIGHT
from sketchstream_topologies.definition.topology import TIME, SketchConfig, Topology
from sketchstream_topologies.rows import Rows, before_name, is_unusable

NO_GROUP = "(none)"
# The label of every group whose value has been erased, so a pane may have it twice. Answers show these as `(other)`.
ERASED_GROUP = tombstone(0)
_LIKE_OURS = re.compile(r"\\*\((?:none|other)\)")


def spelled(label: str) -> str:
    """A real group that has the name of one of ours, after any number of backslashes, gets one more."""
    if is_tombstone(label):
        return ERASED_GROUP
    return f"\\{label}" if label[-1] == ")" and _LIKE_OURS.fullmatch(label) else label


def unspelled(label: str) -> str | None:
    """The value that a group's label stands for, which is None for the group of events that have none."""
    return None if label == NO_GROUP else label.removeprefix("\\") if _LIKE_OURS.fullmatch(label) else label


@dataclass(frozen=True, slots=True)
class _Input:
    """The arguments of one sketch's `update`, with the row that each item came from."""

    rows: Ints
    items: Any
    columns: dict[str, Any]
    # The row of each value that the sketch cannot take.
    left_out: Ints


class SketchInputs:
    """Some rows of one partition, as input for any of the topology's sketches. `RowsPart` sketches slices of them.

    The rows are in time order, so that every pane is a slice. Each field is derived once, when first needed.
    """

    def __init__(self, topology: Topology, partition: int, rows: Rows) -> None:
        self._topology, self._partition = topology, partition
        self.rows = rows.by_time().with_all(topology.is_key)
        self._values: dict[str, Values] = {}
        self._inputs: dict[tuple[str, str], _Input] = {}
        self._groups: dict[str, tuple[Ints, list[str]]] = {}

    def for_grouping(self, group: str | None) -> "SketchInputs":
        """Without the rows whose group was never read."""
        if group is None or before_name(group) not in self.rows.columns:
            return self
        known = np.isnan(self.rows.numbers(before_name(group)))
        return self if known.all() else SketchInputs(self._topology, self._partition, self.rows[known])

    def span(self, start: int, end: int) -> tuple[int, int]:
        """The rows whose times are in [start, end)."""
        low, high = self.rows.times.searchsorted([start, end]).tolist()
        return low, max(low, high)

    @cached_property
    def counted(self) -> Mask | None:
        """Which rows are events, if not all are."""
        return self._topology.row_rules.events_among(self.rows)

    def groups(self, name: str) -> tuple[Ints, list[str]]:
        """Each row's group, and the groups' labels."""
        if name not in self._groups:
            values = self.values(name)
            assert isinstance(values.data, Keys)
            codes = np.full(len(self.rows), len(values.data.labels))
            codes[values.rows] = values.data.codes
            self._groups[name] = codes, [*map(spelled, values.data.labels), NO_GROUP]
        return self._groups[name]

    def values(self, name: str) -> Values:
        if name not in self._values:
            self._values[name] = self._topology.values(name, self.rows)
        return self._values[name]

    @property
    def row_ids(self) -> Hashes:
        """For each row, a number that no other row of the stream has."""
        return mix(self.rows.positions.view(np.uint64), self._partition)

    def whole_rows(self, config: SketchConfig) -> RowBatch:
        """The rows as a sample stores them. A derived field is among them only where the sample draws by it."""
        drawn_by = (*config.of, *config.empty.like.parameters.get("strata", ()))
        columns: dict[str, Column] = {TIME: self.rows.times.astype(np.float64)}
        columns |= {name: self.rows.columns[name] for name in config.row_fields if name in self._topology.fields}
        columns |= {name: self.values(name).column(len(self.rows)) for name in drawn_by if name not in columns}
        return RowBatch(len(self.rows), columns).marked()

    def batch(self, config: SketchConfig, low: int, high: int, groups: Ints | None) -> Grouped[Any] | None:
        """The sketch of the rows from `low` to `high`, whose groups are given. None if they have nothing for it."""
        source = config.left_out_of or config
        # A group's sketch may have other limits than the total's.
        key = source.name, repr(source.empty.like) if source.kind.admits else ""
        if key not in self._inputs:
            self._inputs[key] = self._input(source)
        given = self._inputs[key]
        if config.left_out_of:
            given = _Input(given.left_out, np.ones(len(given.left_out)), {}, given.left_out)
        part = slice(*given.rows.searchsorted([low, high]).tolist())
        if part.start == part.stop:
            return None
        columns = {name: column[part] for name, column in given.columns.items()}
        return config.empty.batch(
            None if groups is None else groups[given.rows[part] - low], given.items[part], **columns
        )

    def _input(self, config: SketchConfig) -> _Input:
        """The rows that have every field the sketch needs, less each value that it would refuse."""
        if config.kind.whole_rows:
            ids = {"ids": self.row_ids} if "ids" in config.kind.columns else {}
            return _Input(np.arange(len(self.rows)), self.whole_rows(config), ids, NO_INTS)
        # A weight that is read from the event may be unusable, which `_judge` tells from absent.
        weight = config.weight if config.weight in self._topology.derived else None
        needed = {name: self.values(name) for name in (*config.of, weight, config.distinct) if name}
        complete = np.ones(len(self.rows), bool)
        for values in needed.values():
            has = np.zeros(len(self.rows), bool)
            has[values.rows] = True
            complete &= has
        if not complete.all():
            needed = {name: values[complete[values.rows]] for name, values in needed.items()}
        rows = needed[config.of[0]].rows if config.of else complete.nonzero()[0]

        def beside(name: str) -> Any:
            values = needed[name]
            return values.data if len(values.rows) == len(rows) else values.data[values.rows.searchsorted(rows)]

        columns: dict[str, Any] = {}
        usable = taken = np.ones(len(rows), bool)
        weightless = ~usable
        if config.weight:
            weights = beside(weight) if weight else self.rows.numbers(config.weight)[rows]
            usable, taken = self._judge(config.weight, weights)
            weightless = np.isnan(weights)
            columns["weights"] = np.where(taken, weights, 0).astype(np.int64)
        if config.distinct:
            columns["distinct"] = beside(config.distinct)
        if "positions" in config.kind.columns:
            columns["positions"] = self.rows.positions[rows]
        if "ids" in config.kind.columns:
            # A row can hold several values, and each needs a draw of its own.
            within = np.arange(len(rows)) - rows.searchsorted(rows)
            columns["ids"] = mix((self.rows.positions[rows] << 6 | within).view(np.uint64), self._partition)
        data = [self.rows.times[rows]] * ("times" in config.kind.columns) + [beside(name) for name in config.of]
        items = np.column_stack(data) if len(data) > 1 else data[0] if data else np.ones(len(rows), np.int64)
        if config.kind.admits:
            usable = usable & (config.kind.admits(config.empty.like, items) | weightless)
        left_out, taken = rows[~usable], taken & usable
        if not taken.all():
            rows, items, columns = rows[taken], items[taken], {name: data[taken] for name, data in columns.items()}
        return _Input(rows, items, columns, left_out)

    def _judge(self, name: str, weights: Floats) -> tuple[Mask, Mask]:
        """Which weights the stream model allows, and which of those change anything."""
        model = self._topology.model
        if name in self._topology.row_rules.checked_weights:
            return np.ones(len(weights), bool), weights > 0 if model == "cash-register" else ~np.isnan(weights)
        usable = (weights >= (0 if model == "cash-register" else -MAX_WEIGHT)) & (weights <= MAX_WEIGHT)
        absent = np.isnan(weights) & ~is_unusable(weights)
        return usable | absent, usable if model == "time-series" else usable & (weights != 0)
