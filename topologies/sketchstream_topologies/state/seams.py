"""Seams: where in a partition's log a sketch or a grouping that was added later begins.

`migrate` notes them, and `backfill --sketch` counts exactly the rows on their other side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Array, Ints
from sketchcore.encoding import pack, unpack
from sketchcore.samples.row_batch import RowBatch
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.lengths import SECOND


class Seam(NamedTuple):
    """A partition's state when its topology gained something: the next record's offset, its rows, its newest time."""

    edition: int
    offset: int
    rows: int
    newest: int

    @property
    def blob_name(self) -> str:
        return f"seam/{self.edition}"


class SeamRows(NamedTuple):
    """The rows that were not in panes at a seam, and that what was added has therefore got, though they came before it.

    Their positions ascend. Their fingerprints, of the time and some `fields`, tell them in a file too.
    """

    positions: Ints
    fingerprints: Array
    fields: list[str]

    def to_bytes(self) -> bytes:
        return pack("seam", [np.diff(self.positions, prepend=0), self.fingerprints, self.fields])

    @classmethod
    def from_bytes(cls, data: bytes) -> "SeamRows":
        steps, fingerprints, fields = unpack(data, "seam")[1]
        return cls(steps.cumsum(), fingerprints, fields)


def fingerprints_of(rows: Rows, fields: Sequence[str]) -> Array:
    """A file may have its times in whole seconds, so only those count."""
    columns = {TIME: (rows.times // SECOND).astype(np.float64), **rows.columns}
    return RowBatch(len(rows), columns).hashes([TIME, *fields])


def fields_by_name(topology: Topology) -> dict[str, set[str]]:
    """Each rollup, and each sketch as ROLLUP/SKETCH, with the stored fields without which a row is not in it."""
    found = {}
    for rollup in topology.rollups:
        found[rollup.name] = topology.fields_read(rollup.group)
        for name, config in rollup.sketches.items():
            source = config.left_out_of or config
            found[f"{rollup.name}/{name}"] = topology.fields_read(
                rollup.group, *source.of, source.weight, source.distinct
            )
    return found
