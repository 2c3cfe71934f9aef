"""Brings a stored state into line with a topology that has gained or dropped sketches, groups or fields."""

from dataclasses import replace

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS
from sketchstream_topologies.definition.schema import refuse_losses
from sketchstream_topologies.definition.sketch_types import column_name
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.rows import Rows, before_name
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch, compressed
from sketchstream_topologies.state.manifest import Manifest, RollupIndex, held_name
from sketchstream_topologies.state.parts import NOTHING, pane_prefix
from sketchstream_topologies.state.progress import Progress, chunk_name, layout_of
from sketchstream_topologies.state.seams import Seam, SeamRows, fields_by_name, fingerprints_of
from sketchstream_topologies.times.grid import BEGINNING


def migrate(topology: Topology, progress: Progress, manifest: Manifest, writes: WriteBatch) -> bool:
    """Changes a partition's state to fit the topology, and returns whether anything changed.

    `Partition` calls it on loading. Earlier panes get a blank for each new sketch, so all panes stay alike.
    """
    layout = layout_of(topology)
    # Stored rows keep a removed field's column, so its name cannot come back with another type.
    schema = {name: was for name, was in progress.shape.items() if name.startswith("field ")} | dict(topology.schema)
    if (progress.shape, progress.layout) == (schema, layout):
        return False
    refuse_losses(topology, progress.shape, progress.backfill)
    whole_from = _whole_from(topology, progress, manifest, schema)
    started = [name for name in layout if name not in progress.layout]

    for rollup, was in progress.layout.items():
        now = layout.get(rollup, [])
        gained, lost = [blob for blob in now if blob not in was], [blob for blob in was if blob not in now]
        started += [f"{rollup}/{blob}" for blob in gained]
        for pane in manifest.rollups[rollup].every_pane() if rollup in manifest.rollups else ():
            prefix = pane_prefix(rollup, *pane)
            writes.remove(prefix + blob for blob in lost)
            for blob in gained:
                writes.write(prefix + blob, NOTHING)

    manifest.rollups = {
        rollup.name: manifest.rollups.get(rollup.name) or RollupIndex.new(rollup) for rollup in topology.rollups
    }
    if progress.rows and not (progress.backfill or topology.row_rules.can_be_replaced):
        _note_seams(topology, progress, manifest, writes, started)
    if progress.fills:
        progress.fills = {name: digest for name, digest in progress.fills.items() if name in whole_from}
    # A new rollup's sketch may begin later still, with a field that it reads.
    sketches = (f"{rollup}/{blob}" for rollup in layout if rollup in started for blob in layout[rollup])
    started += [name for name in sketches if whole_from.get(name, BEGINNING) > whole_from[name.partition("/")[0]]]
    started += [name for name in schema if name.startswith("column ") and name not in progress.shape]
    progress.since = {
        name: time if name in started or name.startswith("field ") else progress.since[name]
        for name, time in whole_from.items()
        if name in started or name.startswith("field ") or name in progress.since
    }
    progress.shape, progress.layout, progress.edition = schema, layout, progress.edition + 1
    return True


def _note_seams(
    topology: Topology, progress: Progress, manifest: Manifest, writes: WriteBatch, started: list[str]
) -> None:
    """Notes where the `started` rollups and sketches begin, and any new fields."""
    progress.field_from |= {name: progress.rows for name in topology.fields if f"field {name}" not in progress.shape}
    reads, blobs = fields_by_name(topology), {seam.blob_name for seam in progress.seams.values()}
    progress.seams = {name: seam for name, seam in progress.seams.items() if name in reads}
    writes.remove(blobs - {seam.blob_name for seam in progress.seams.values()})
    if not (started := [name for name in started if name in reads]):
        return
    seam = Seam(progress.edition + 1, (progress.last_record or [-1])[0] + 1, progress.rows, progress.newest)
    progress.seams |= dict.fromkeys(started, seam)
    names = [*map(held_name, sorted(manifest.held)), *map(chunk_name, progress.tail())]
    chunks = BlobReader(writes).load_all(names, Rows.from_bytes)
    telling = {name for name, field in topology.fields.items() if field.required or name == topology.key}
    telling.update(*(read for name, read in reads.items() if progress.seam_of(name) == seam))
    fields = sorted(name for name in telling if f"field {name}" in progress.shape)
    positions = np.concatenate([NO_INTS, *(rows.positions for rows in chunks)])
    fingerprints = np.concatenate([NO_HASHES, *(fingerprints_of(rows, fields) for rows in chunks)])
    order = np.argsort(positions)
    writes.write(seam.blob_name, compressed(SeamRows(positions[order], fingerprints[order], fields).to_bytes()))

    # A new grouping must not take the rows that were read without its field for events that have none.
    groups = {rollup.group for rollup in topology.rollups if rollup.group and rollup.name in started}
    firsts = {before_name(group): progress.first_with(topology.fields_read(group)) for group in sorted(groups)}
    for name, rows in zip(names, chunks, strict=True):
        marks = {
            mark: np.where(rows.positions < n, 1.0, np.nan) for mark, n in firsts.items() if rows.positions.min() < n
        }
        if marks:
            writes.remove([name])
            writes.write(name, compressed(replace(rows, columns={**rows.columns, **marks}).to_bytes()))


def _whole_from(topology: Topology, progress: Progress, manifest: Manifest, schema: dict[str, str]) -> dict[str, int]:
    """For each field, the time from which all rows have it. For each rollup and sketch, the same if it began now.

    Rows that are not in panes yet will do for a new sketch, if they have the fields that it reads.
    """

    def after(time: int) -> int:
        return time if time == BEGINNING else topology.totals.grid.end(time)

    # Format 1 did not note when a field was added.
    usual = after(progress.newest) if progress.edition else BEGINNING
    fields = {
        name: progress.since.get(name, usual) if name in progress.shape else after(progress.newest)
        for name in schema
        if name.startswith("field ")
    }
    panes = (meta for index in manifest.rollups.values() for _, _, meta, _ in index.every_pane())
    folded = after(max((meta.last for meta in panes), default=BEGINNING))
    # A derived field may read any other.
    derived = max(fields.values(), default=BEGINNING)

    def reading(*names: str | None) -> int:
        return max([folded, *(fields.get(f"field {name}", derived) for name in names if name)])

    found = dict(fields)
    for rollup in topology.rollups:
        found[rollup.name] = reading(rollup.group)
        for name, config in rollup.sketches.items():
            found[f"{rollup.name}/{name}"] = reading(rollup.group, *config.of, config.weight, config.distinct)
            # A field that comes back is absent from the rows of the tail too.
            since = after(progress.newest) if rollup.name in progress.layout else BEGINNING
            found |= {
                column_name(name, field): max(reading(field), since)
                for field in config.row_fields
                if field in topology.fields
            }
    return found
