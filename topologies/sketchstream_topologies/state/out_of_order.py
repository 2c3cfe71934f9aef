"""Holds an event stream's out-of-order rows back from the panes until there are enough to be worth folding.

A row that is late, or far ahead, would have a pane read and rewritten for its sake alone. Held rows stay as they are
and are part of every answer, like the tail. So do the rows of a stream so thin that every pane would have only a few:
most then wait until their finest panes would have expired, and go straight into coarser ones.
"""

import numpy as np

from sketchcore.arrays import lengths_of_runs, run_starts
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.rows import Rows, most_row_bytes
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch, compressed
from sketchstream_topologies.state.manifest import Manifest, PaneMeta, held_name

# A pane is worth folding into when it gets this share of a block.
_WORTH_A_PANE = 1 / 128
_MOST_CHUNKS = 16
# Of a thin stream, if they fit in the bytes that `check` allows for one. Any other holds one.
_MOST_BLOCKS = 2


def rows_to_fold(topology: Topology, manifest: Manifest, writes: WriteBatch, block: Rows, revision: int) -> Rows:
    """Takes a block, and returns the rows that are due: most of the block, and now and then the held ones."""
    block = block.by_time()
    finest = topology.totals.tiers[0]
    reach = manifest.stream_time + finest.ahead
    lengths = lengths_of_runs(run_starts(finest.grid.floors(block.times)), len(block))
    due = (np.repeat(lengths, lengths) >= topology.block * _WORTH_A_PANE) & (block.times < reach)
    if due.all():
        return block
    folding, holding = block[due], block[~due]

    low, high = block.times[[len(block) // 4, len(block) * 3 // 4]]
    is_thin = 2 * len(holding) > len(block) and 2 * (high - low) * (_MOST_BLOCKS + 1) > finest.keep
    waiting = len(holding) + sum(meta.events for meta in manifest.held.values())
    if waiting > topology.block or len(manifest.held) >= _MOST_CHUNKS:
        names = list(map(held_name, sorted(manifest.held)))
        holding = Rows.joined([*BlobReader(writes).load_all(names, Rows.from_bytes), holding]).by_time()
        writes.remove(names)
        manifest.held = {}
    is_thin = is_thin and len(holding.to_bytes()) <= topology.block * most_row_bytes(topology.is_key)
    if waiting > (room := topology.block * (_MOST_BLOCKS if is_thin else 1)):
        # Rows far ahead wait on for stream time to reach them. If they fill the hold, the farthest have to go.
        near = int(holding.times.searchsorted(reach))
        # Those of this block may follow a pause, in which case stream time reaches them with the next.
        ahead = max(topology.block // 2, int((block.times >= reach).sum()))
        far = min(len(holding), near + ahead) if len(holding) - near > topology.block * 3 // 4 else len(holding)
        near = min(near, max(far - room, topology.block // 2)) if is_thin else near
        folding, holding = Rows.joined([folding, holding[:near], holding[far:]]), holding[near:far]
    if len(holding):
        manifest.held[revision] = PaneMeta(len(holding), int(holding.times[0]), int(holding.times[-1]), revision)
        writes.write(held_name(revision), compressed(holding.to_bytes()))
    return folding
