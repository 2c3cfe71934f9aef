"""Works out what agents would do to a stored state under another topology, for `check --against-state`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from sketchstream_topologies.definition.schema import refuse_losses
from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import Blobs
from sketchstream_topologies.state.folding import Reach
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.progress import Progress
from sketchstream_topologies.times.lengths import format_length


@dataclass
class Changes:
    """What a topology would start, and whose history it would delete, in the words of its schema."""

    started: set[str] = field(default_factory=set)
    dropped: set[str] = field(default_factory=set)

    def add(self, topology: Topology, stored: Blobs, data: bytes) -> None:
        """Takes in one partition's or backfill's checkpoint. Raises StateMismatchError where its agent would."""
        progress = Progress.load(topology, data)
        refuse_losses(topology, progress.shape, progress.backfill)
        was, now = progress.shape.keys(), topology.schema.keys()
        # A sample's columns come and go with the fields, and a field that goes stays in the rows that have it.
        self.started |= {name for name in now - was if not name.startswith("column ")}
        self.dropped |= {name for name in was - now if not name.startswith(("column ", "field "))}
        manifest = Manifest.load(topology, BlobReader(stored), progress.manifest_name)
        for rollup in topology.rollups:
            self.dropped.update(_cut_short(rollup, manifest))


def _cut_short(rollup: Rollup, manifest: Manifest) -> Iterator[str]:
    """The tiers that hold panes which their `keep` no longer reaches."""
    if (index := manifest.rollups.get(rollup.name)) and any(index.panes):
        reach = Reach.at(manifest.stream_time, rollup, index)
        for tier, panes, kept_from in zip(rollup.tiers, index.panes, reach.kept_from, strict=False):
            if any(start < kept_from for start in panes):
                yield f"the {format_length(tier.grid.length)} panes beyond {format_length(tier.keep)} ({rollup.title})"
