"""One range and one group, as an ask reads them: what surely belongs there, and what may."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sketchcore import Estimate
from sketchcore.arrays import Ints
from sketchstream_topologies.asks.window import Reader, Window
from sketchstream_topologies.definition.topology import Kept, Ladder
from sketchstream_topologies.kinds.kind import plus_at_most
from sketchstream_topologies.kinds.left_out import left_out_name
from sketchstream_topologies.state.parts import OTHER, Part


@dataclass(eq=False)
class Cut:
    """One slot of a window: what an ask answers about."""

    window: Window
    slot: int

    @property
    def reader(self) -> Reader:
        return self.window.reader

    @property
    def events(self) -> Estimate:
        doubtful = sum(sum(np.compress(kept >= 0, part.groups.events).tolist()) for part, kept in self._doubtful_parts)
        return plus_at_most(Estimate.exactly(self.window.events[self.slot]), doubtful)

    @property
    def is_certain(self) -> bool:
        """Whether it is known of every event whether it belongs here."""
        return not self._doubtful_parts

    def sketch(self, kept: Kept) -> Any:
        """The sketch of the events that are sure to belong here."""
        return self.window.whole_table(kept)[self.slot]

    def doubtful(self, kept: Kept) -> Any:
        """The sketch of the events that may or may not belong here, or None."""
        if self.is_certain:
            return None
        key = tuple((id(part), chosen.tobytes()) for part, chosen in self._doubtful_parts)
        return self.window.table(kept, self._doubtful_parts, key)[0]

    def by_partition(self) -> list["Cut"]:
        return [Cut(window, self.slot) for window in self.window.partitions]

    def left_out(self, kept: Kept) -> int:
        """How many values the sketch could not take. Also warns of them."""
        counter = self.window.ladder.sketches.get(left_out_name(kept.name))
        count: int = self.sketch(counter).count if counter else 0
        if count:
            self.reader.warn("values_left_out", _LEFT_OUT.format(kept.name))
        return count

    def over(self, start: int, end: int, ladder: Ladder | None = None, *, all_time: bool = True) -> "Cut":
        """The same groups over another range, or on another ladder with the same grouping."""
        slots = self.window.slots
        window = self.reader.window(ladder or self.window.ladder, start, end, slots, all_time=all_time)
        return Cut(window, self.slot)

    def same_range_on(self, ladder: Ladder) -> "Cut | None":
        """None if that ladder's panes are too coarse for it."""
        if ladder is self.window.ladder:
            return self
        cut = self.over(self.window.start, self.window.end, ladder)
        return cut if (cut.window.start, cut.window.end) == (self.window.start, self.window.end) else None

    @cached_property
    def _doubtful_parts(self) -> list[tuple[Part, Ints]]:
        """Each with 0 for the groups in doubt and -1 for the others."""
        window, labels, found = self.window, self.window.slots.labels[self.slot], []
        candidates = window.straddling + (window.parts if window.ladder.group and OTHER not in labels else [])
        for number, part in enumerate(candidates):
            straddles = number < len(window.straddling)
            overflowed = part.groups.full and any(map(part.groups.may_lack, labels))
            if not (straddles or overflowed):
                continue
            chosen = (window.slots.of(part.groups.labels) == self.slot) & straddles
            if overflowed:
                chosen[part.groups.labels.index(OTHER)] = True
                self.reader.warn("groups_overflowed", _OVERFLOWED)
            if chosen.any():
                found.append((part, np.where(chosen, 0, -1)))
                if straddles:
                    self.reader.warn("events_ahead", _AHEAD)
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
