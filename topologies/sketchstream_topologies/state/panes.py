"""Merges parts into one pane's blobs for `RollupWriter`, within the rollup's caps on groups and bytes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchcore import CounterOverflowError
from sketchcore.arrays import Ints
from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import Rollup, SketchConfig
from sketchstream_topologies.state.blobs import compressed
from sketchstream_topologies.state.parts import NOTHING, OTHER, OVERFLOWED, Groups, Part, load_groups, merged_table

# The shares of their room that lists of top keys are cut to, in turn, until a pane fits.
_SHARES = (0.85, 0.7, 0.55, 0.4, 0.2, 0.0)
# An hour is built from its minutes in steps, so that they are never all in memory.
_PARTS_AT_ONCE = 5


def pane_blobs(rollup: Rollup, parts: Sequence[Part]) -> list[bytes]:
    """The blobs of the pane that holds all the parts, in the order of `StoredPane.names`."""
    return _grouped_blobs(rollup, parts) if rollup.group else _total_blobs(rollup, parts)


def _total_blobs(rollup: Rollup, parts: Sequence[Part]) -> list[bytes]:
    tables = [_merged(config, [(part, None) for part in parts]) for config in rollup.sketches.values()]
    blobs = list(map(_blob, tables))
    can_shrink = any(config.empty.least_bytes < config.empty.like.max_bytes for config in rollup.sketches.values())
    for share in _SHARES if can_shrink and rollup.pane_bytes else ():
        if _fits(rollup, blobs):
            break
        blobs = [_blob(table if isinstance(table, bytes) else table.shrunk(share)) for table in tables]
    return blobs


def _fits(rollup: Rollup, blobs: list[bytes]) -> bool:
    return rollup.pane_bytes is None or sum(map(len, blobs)) <= rollup.pane_bytes


def _grouped_blobs(rollup: Rollup, parts: Sequence[Part]) -> list[bytes]:
    load_groups(parts)
    sizes: Counter[str] = Counter()
    for part in parts:
        for label, events in zip(part.groups.labels, part.groups.events, strict=True):
            sizes[label] += events
    ranked = sorted(sizes.keys() - {OTHER}, key=lambda label: (-sizes[label], label))
    # Where a part was full already, more groups than it had would only have to be given up again.
    room = max((len(part.groups.labels) - 1 for part in parts if part.groups.full), default=rollup.max_groups)
    while True:
        groups = _admitted(ranked[: min(room, rollup.max_groups)], sizes, parts)
        places = {label: place for place, label in enumerate(groups.labels)}
        renumbered: list[tuple[Part, Ints | None]] = [
            (part, np.array([places.get(label, len(places) - 1) for label in part.groups.labels])) for part in parts
        ]
        blobs = [_blob(_merged(config, renumbered)) for config in rollup.sketches.values()]
        blobs.append(compressed(groups.to_bytes()))
        if _fits(rollup, blobs) or groups.labels == [OTHER]:
            return blobs
        room = int(0.95 * (len(groups.labels) - 1) * (rollup.pane_bytes or 0) / sum(map(len, blobs)))


def _admitted(labels: list[str], sizes: Counter[str], parts: Sequence[Part]) -> Groups:
    events = [sizes[label] for label in labels]
    was_full = [part.groups for part in parts if part.groups.full]
    full = bool(was_full) or len(labels) < len(sizes.keys() - {OTHER})
    partial = frozenset(label for label in labels if any(groups.may_lack(label) for groups in was_full))
    if full or OTHER in sizes:
        labels, events = [*labels, OTHER], [*events, sizes.total() - sum(events)]
    return Groups(labels, events, full, partial)


def _merged(config: SketchConfig, parts: Sequence[tuple[Part, Ints | None]]) -> Grouped[Any] | bytes:
    """The sketch, or the blob that stands in its place."""
    try:
        step = _PARTS_AT_ONCE if config.empty.merges_in_any_order else len(parts)
        table = None
        for first in range(0, len(parts), step):
            last = first + step >= len(parts)
            table = merged_table(config, parts[first : first + step], bounded=last, onto=table)
        return table or NOTHING
    except CounterOverflowError:
        return OVERFLOWED


def _blob(table: Grouped[Any] | bytes) -> bytes:
    return table if isinstance(table, bytes) else compressed(table.to_bytes())
