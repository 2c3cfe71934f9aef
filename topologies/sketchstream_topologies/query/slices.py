"""One group's events in one range of time, which is what an ask is handed to give one result."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sketchcore import Estimate
from sketchstream_topologies.definition.sketch_types import left_out_name
from sketchstream_topologies.definition.topology import SketchConfig, Topology
from sketchstream_topologies.query.ask import plus_at_most
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.summaries import Overflow
from sketchstream_topologies.state.parts import OTHER


@dataclass(eq=False)
class Slice:
    """One group's events in one range: one slot of a window. The render step makes it, and hands it to the ask.

    Some events may be doubtful: a pane counted them under `(other)`, or they came so far ahead that their time is known
    only roughly. They are in no value, but the bounds have to allow for them.
    """

    window: Window
    slot: int

    @property
    def topology(self) -> Topology:
        return self.window.topology

    def warn(self, code: str, message: str) -> None:
        self.window.warn(code, message)

    @property
    def events(self) -> Estimate:
        doubtful = self._events_ahead + sum(overflow.events for overflow in self._overflows.values())
        return plus_at_most(Estimate.exactly(self.window.events[self.slot]), doubtful)

    @property
    def is_certain(self) -> bool:
        """Whether it is known of every event whether it belongs here."""
        return not (self._events_ahead + len(self._overflows))

    def sketch(self, config: SketchConfig) -> Any:
        """The sketch of the events that are sure to belong here."""
        return (self.window.table(self.window.sure, config) or config.empty)[self.slot]

    def doubtful(self, config: SketchConfig) -> Any:
        """The sketch of the events that may or may not belong here, or None."""
        if self.is_certain:
            return None
        window, place = self.window, self.window.plan.scan.sketches.index(config.name)

        def merged() -> Any:
            parts: list[Any] = [(overflow.tables[place], None) for overflow in self._overflows.values()]
            if self._events_ahead and window.doubtful:
                only_this = np.where(np.arange(len(window.selection.labels)) == self.slot, 0, -1)
                parts.insert(0, (window.table(window.doubtful, config), only_this))
            return config.empty.combined([part for part in parts if part[0] is not None], bounded=False)[0]

        return window.shared((config.name, self.slot if self._events_ahead else None, *self._overflows), merged)

    def related(self, name: Hashable) -> "Slice":
        """The same group in another window that the ask planned, or that window's own groups."""
        window = self.window.related(name)
        return Slice(window, 0 if window.plan.own_groups else self.slot)

    def by_partition(self) -> list["Slice"]:
        """The slice on each partition, for a sketch that goes by the order of events."""
        names = (("partition", partition.number) for partition in self.window.snapshot.partitions)
        return [self.related(name) for name in names if name in self.window.plan.related]

    def left_out(self, config: SketchConfig) -> int:
        """How many values the sketch could not take. Also warns of them."""
        counter = self.window.rollup.sketches.get(left_out_name(config.name))
        count: int = self.sketch(counter).count if counter else 0
        if count:
            self.warn("values_left_out", _LEFT_OUT.format(config.name))
        return count

    @cached_property
    def _events_ahead(self) -> int:
        window, doubtful = self.window, self.window.doubtful
        events = window.shared("ahead", lambda: window.events_in(doubtful))[self.slot] if doubtful else 0
        if events:
            self.warn("events_ahead", _AHEAD)
        return events

    @cached_property
    def _overflows(self) -> dict[int, Overflow]:
        """The overflows that may hold events of this slot's groups, by their number in the window."""
        window, labels = self.window, self.window.selection.labels[self.slot]
        overflows = [*window.sure.overflows.items(), *(window.doubtful.overflows.items() if window.doubtful else ())]
        found = {
            number: overflow
            for number, (whole, overflow) in enumerate(overflows)
            if OTHER not in labels and not labels <= whole
        }
        if found:
            self.warn("groups_overflowed", _OVERFLOWED)
        return found


_OVERFLOWED = (
    "Some panes had no room for a group and counted it under (other), which its upper bounds include. "
    "Raise groups.max_groups or groups.pane_bytes in the topology."
)
_LEFT_OUT = (
    "The sketch {} could not take some values, or their weights, and the answer and its bounds are of the others. "
    '`left_out` counts them. A negative weight needs `model = "turnstile"`; else check the producer and the '
    "sketch's limits."
)
_AHEAD = (
    "Some events came so far ahead of the rest of the stream that only a coarser pane holds them; the upper bounds "
    "include them. Check the senders' clocks, send events in order of time, or raise the tier's `ahead`."
)
