"""Scans and summaries, the plain data on either side of reading and merging.

A plan asks for scans. Each comes back as a summary, which is all that the render step sees of panes and rows.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import SketchConfig
from sketchstream_topologies.state.parts import OTHER, Groups
from sketchstream_topologies.state.sketch_inputs import ERASED_GROUP
from sketchstream_topologies.times.grid import BEGINNING, END

# One for each of a scan's sketches, or None where no event had that sketch's fields.
Tables: TypeAlias = tuple[Grouped[Any] | None, ...]


class Scan(NamedTuple):
    """What to read and merge: the events of [start, end), counted by group, and some sketches of them."""

    rollup: str
    start: int
    end: int
    sketches: tuple[str, ...] = ()
    # Only these groups, if not all. When `pooled`, they share one sketch.
    groups: frozenset[str] | None = None
    pooled: bool = False
    # Whether the pane for all time may be used, which knows less of when things happened than those below it.
    all_time: bool = True
    panes_only: bool = False
    partition: int | None = None


class Overflow(NamedTuple):
    """The events that panes counted under `(other)`, with their sketches as group 0."""

    events: int
    tables: Tables


@dataclass(frozen=True, slots=True)
class Summary:
    """Some events as counts and sketches: those of one pane or chunk, or of any number merged.

    A table numbers its groups by their place in `groups`. `first` and `last` are times of events in any group.
    `overflows` go by the groups of which their panes are known to have kept every event out of `(other)`.
    """

    groups: Groups
    first: int
    last: int
    tables: Tables
    overflows: dict[frozenset[str], Overflow] = field(default_factory=dict)

    @classmethod
    def counting(cls, events: int, first: int, last: int) -> "Summary":
        """With no groups and no sketches."""
        return cls(Groups([""], [events]), first, last, ())


class ScanResult(NamedTuple):
    """The summaries of one scan, which the merge step hands to the render step.

    `doubtful` has the early panes that reach over the range's edge, whose events may or may not be in it.
    """

    sure: Summary
    doubtful: Summary | None


def merged(parts: Sequence[Summary], scan: Scan, sketches: Sequence[SketchConfig], *, grouped: bool) -> Summary:
    """One summary of the parts' events in the scan's groups. No sketch gives up any more precision."""
    first = min((part.first for part in parts), default=END)
    last = max((part.last for part in parts), default=BEGINNING)
    if not grouped:
        events = sum(part.groups.events[0] for part in parts)
        return Summary(Groups([""], [events]), first, last, combined(sketches, [(part.tables, None) for part in parts]))

    sizes: dict[str, int] = defaultdict(int)
    for part in parts:
        for label, events in zip(part.groups.labels, part.groups.events, strict=True):
            sizes[OTHER if label == ERASED_GROUP else label] += events
    labels = [label for label in sizes if scan.groups is None or label in scan.groups]
    places = {label: 0 if scan.pooled else place for place, label in enumerate(labels)}
    places |= {ERASED_GROUP: places[OTHER]} if OTHER in places else {}
    renumbered = [
        (part.tables, np.array([places.get(label, -1) for label in part.groups.labels]))
        for part in (parts if sketches else ())
        if not places.keys().isdisjoint(part.groups.labels)
    ]
    groups = Groups(labels, [sizes[label] for label in labels])
    return Summary(groups, first, last, combined(sketches, renumbered), _overflows(parts, scan, sketches))


def combined(sketches: Sequence[SketchConfig], parts: Sequence[tuple[Tables, Ints | None]]) -> Tables:
    """Merges the parts sketch by sketch. Beside each part is the new number of each of its groups, or -1."""
    found = []
    for place, config in enumerate(sketches):
        tables = [(table, renumbered) for tables, renumbered in parts if (table := tables[place]) is not None]
        found.append(config.empty.combined(tables, bounded=False) if tables else None)
    return tuple(found)


def _overflows(
    parts: Sequence[Summary], scan: Scan, sketches: Sequence[SketchConfig]
) -> dict[frozenset[str], Overflow]:
    alike: dict[frozenset[str], list[tuple[Overflow, Ints | None]]] = defaultdict(list)
    for part in parts:
        for whole, overflow in part.overflows.items():
            alike[whole].append((overflow, None))
        if (groups := part.groups).full:
            whole = frozenset(groups.labels) - groups.partial
            if scan.groups is None or not scan.groups <= whole:
                place = groups.labels.index(OTHER)
                only_other = np.where(np.arange(len(groups.labels)) == place, 0, -1)
                whole = whole if scan.groups is None else whole & scan.groups
                alike[whole].append((Overflow(groups.events[place], part.tables), only_other))
    return {
        whole: found[0][0]
        if len(found) == 1 and found[0][1] is None
        else Overflow(
            sum(overflow.events for overflow, _ in found),
            combined(sketches, [(overflow.tables, renumbered) for overflow, renumbered in found]),
        )
        for whole, found in alike.items()
    }
