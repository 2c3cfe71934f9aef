"""Runs of neighbouring panes, merged across partitions once and then cached.

A sliding window gains and loses a pane at its edges, so all but two of its bundles serve the next answer as they are.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import Kept, Ladder
from sketchstream_topologies.state.parts import Groups, Part, StoredPane, tables_of

T = TypeVar("T")

_RUN = 8
_WORTH_BUNDLING = 24


class Bundle(Part):
    """Its `groups` only number its table's groups. Which of them a pane may lack is known to that pane alone."""

    def __init__(self, ladder: Ladder, panes: list[StoredPane]) -> None:
        self._ladder, self._panes = ladder, panes
        self.first, self.last = min(pane.first for pane in panes), max(pane.last for pane in panes)

    @cached_property
    def groups(self) -> Groups:
        if self._ladder.group is None:
            return Groups([""], [sum(pane.groups.events[0] for pane in self._panes)])
        return self._remembered(None, self._merged_groups)

    def table(self, kept: Kept) -> Grouped[Any]:
        return self._remembered(kept, partial(self._merged_table, kept))

    def _remembered(self, kept: Kept | None, compute: Callable[[], T]) -> T:
        first = self._panes[0]
        key = "bundle", self._ladder.name, kept and kept.name, first.tier, first.start
        return first.shelf.remember(key, compute, version=[pane.identity for pane in self._panes])

    def _merged_groups(self) -> Groups:
        events: Counter[str] = Counter()
        for pane in self._panes:
            events.update(dict(zip(pane.groups.labels, pane.groups.events, strict=True)))
        return Groups(list(events), list(events.values()))

    def _merged_table(self, kept: Kept) -> Grouped[Any]:
        places = {label: place for place, label in enumerate(self.groups.labels)}
        # The panes of a whole run will not be needed again. Those of a run at an edge will, with each pane that closes.
        tables = tables_of(self._panes, kept, cached=len({pane.start for pane in self._panes}) < _RUN)
        parts = [
            (table, np.array([places[label] for label in pane.groups.labels]) if self._ladder.group else None)
            for pane, table in zip(self._panes, tables, strict=True)
            if table is not None
        ]
        return kept.empty.combined(parts, bounded=False)


def bundled(parts: Sequence[Part], ladder: Ladder, kept: Kept) -> list[Part]:
    """The same events in fewer parts."""
    if len(parts) < _WORTH_BUNDLING or not kept.empty.merges_in_any_order:
        return list(parts)
    # Each block still rewrites the newest panes.
    settled = ladder.grid.floor(max(part.last for part in parts))
    runs: dict[tuple[int, int], list[StoredPane]] = defaultdict(list)
    others = []
    for part in parts:
        if isinstance(part, StoredPane) and part.last < settled and part.tier < len(ladder.tiers):
            runs[part.tier, part.start // (_RUN * ladder.tiers[part.tier].grid.length)].append(part)
        else:
            others.append(part)
    return [*others, *(Bundle(ladder, panes) for panes in runs.values())]
