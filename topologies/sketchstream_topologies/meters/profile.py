"""The load profile sketch: all meters' energy in each interval. Every meter topology keeps it, for `load`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_INTS, Array, Ints, from_run_lengths, run_lengths, sort_rows, sum_runs
from sketchcore.inputs import WeightBatch, check_total, exact_sum
from sketchcore.sketch import ENVELOPE_BYTES
from sketchcore.table import Table, TableSketch, groups_or_zero, rows_of, stack_rows
from sketchstream_topologies.definition.sketch_types import SketchType
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import HOUR

NAME = "_load"


@dataclass(frozen=True, slots=True)
class _Table(Table):
    """The state of load profiles, for any number of groups.

    `rows` are (group, interval, imported, exported, readings). Intervals past `limit` are summed under BEGINNING.
    """

    limit: int
    rows: Sequence[Array] = (NO_INTS,) * 5

    def raw(self, groups: Ints | None, items: Array, weights: WeightBatch) -> Self:
        times, energy = items.astype(np.int64).T
        flows = np.maximum(energy, 0), np.maximum(-energy, 0)
        return replace(self, rows=[groups_or_zero(groups, len(times)), times, *flows, np.ones_like(times)])

    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        groups, times, *sums = stack_rows([(table.rows, renumbered) for table, renumbered in parts])
        check_total(exact_sum(sums[0]) + exact_sum(sums[1]))
        if bounded and len(intervals := np.unique(times)) > self.limit:
            times = np.where(times < intervals[-self.limit], BEGINNING, times)
        order, starts = sort_rows(groups, times)
        first = order[starts]
        return replace(self, rows=[groups[first], times[first], *(sum_runs(column[order], starts) for column in sums)])

    def only(self, group: int) -> Self:
        return replace(self, rows=rows_of(self.rows, group))

    def state(self) -> Any:
        return [run_lengths(self.rows[0]), *self.rows[1:]]

    def restored(self, state: Any) -> Self:
        return replace(self, rows=[from_run_lengths(state[0]), *state[1:]])


@dataclass(frozen=True, slots=True)
class Intervals:
    """Milliwatt-hours and readings by interval, in order of time."""

    times: Ints
    imported: Ints
    exported: Ints
    readings: Ints

    @property
    def net(self) -> Ints:
        return self.imported - self.exported

    @property
    def all_known(self) -> bool:
        """Whether no intervals have been summed together."""
        return not len(self.times) or self.times[0] != BEGINNING


class LoadProfile(TableSketch[_Table]):
    """A sketch of the total energy in each interval, which takes rows of (interval start, milliwatt-hours).

    It keeps each interval of one day, and only sums beyond that.
    """

    kind = "load-profile"

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._table = _Table(25 * HOUR // interval + 1)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"interval": self._interval}

    @property
    def max_bytes(self) -> int:
        return 32 * (self._table.limit + 1) + ENVELOPE_BYTES

    @property
    def intervals(self) -> Intervals:
        return Intervals(*self._table.rows[1:])


KIND = SketchType(LoadProfile, takes="number", columns=("times",))
