"""Brings a stored state into line with a topology that has gained or dropped sketches, groups or fields."""

from sketchstream_topologies.definition.schema import refuse_losses
from sketchstream_topologies.definition.sketch_types import column_name
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.state.blobs import WriteBatch
from sketchstream_topologies.state.manifest import Manifest, RollupIndex
from sketchstream_topologies.state.parts import NOTHING, pane_prefix
from sketchstream_topologies.state.progress import Progress, layout_of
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
    started += [name for name in schema if name.startswith("column ") and name not in progress.shape]
    progress.since = {
        name: time if name in started or name.startswith("field ") else progress.since[name]
        for name, time in whole_from.items()
        if name in started or name.startswith("field ") or name in progress.since
    }
    progress.shape, progress.layout, progress.edition = schema, layout, progress.edition + 1
    return True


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
