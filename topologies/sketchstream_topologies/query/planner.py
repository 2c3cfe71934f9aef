"""Turns a range of time into a window of whole panes, and says what to read for it. Every plan is made of these."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from sketchstream_topologies.definition.sketch_types import left_out_name
from sketchstream_topologies.definition.topology import Rollup, SketchConfig
from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.query.history import History
from sketchstream_topologies.reading.reader import Pace
from sketchstream_topologies.reading.snapshots import PartitionIndex, Snapshot
from sketchstream_topologies.reading.summaries import Scan
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant


@dataclass(frozen=True)
class WindowPlan:
    """The plan of one window: a range that is whole panes on every partition, its scan, and other windows it needs.

    For all time the scan begins at BEGINNING, while `start` and `end` are those of the data. `widened` says that finer
    panes would have given a shorter range. A related window shares its groups, unless it has `own_groups`.
    """

    stream: str
    rollup: Rollup
    start: int
    end: int
    scan: Scan
    widened: bool = False
    own_groups: bool = False
    related: Mapping[Hashable, "WindowPlan"] = field(default_factory=dict)

    def edges(self, prefix: str = "") -> Result:
        return {f"{prefix}from": format_instant(self.start), f"{prefix}until": format_instant(self.end)}

    def between(self, first: int, last: int) -> "WindowPlan":
        """This window of all time, cut down to the panes from its first event to its last."""
        if first > last:
            return replace(self, start=self.scan.end, end=self.scan.end)
        return replace(self, start=self.rollup.grid.floor(first), end=min(self.scan.end, self.rollup.grid.end(last)))

    def with_related(self, windows: Mapping[Hashable, "WindowPlan"]) -> "WindowPlan":
        return replace(self, related={**self.related, **windows})

    def scans(self) -> Iterator[tuple[str, Scan]]:
        """Yields its scan and those of its related windows, each with its stream."""
        yield self.stream, self.scan
        for window in self.related.values():
            yield from window.scans()


class Planner:
    """Plans windows on one stream from its snapshot alone, and warns of what they lack. It reads nothing.

    `other` is the planner of the stream in `with`, where that is another.
    """

    def __init__(self, snapshot: Snapshot, warnings: Warnings, pace: Pace, other: "Planner | None" = None) -> None:
        self.snapshot, self.topology, self.other = snapshot, snapshot.topology, other
        self.warn, self._warnings, self._pace = warnings.warn, warnings, pace
        self.history = History(snapshot)

    def window(
        self,
        rollup: Rollup,
        start: int,
        end: int,
        groups: frozenset[str] | None = None,
        *,
        pooled: bool = True,
        all_time: bool = True,
        quiet: bool = False,
    ) -> WindowPlan:
        """The range, widened until it is whole panes. Only its events are counted. A `quiet` one raises no warnings."""
        self._pace()
        self.history.require(rollup, None)
        asked = start, end = rollup.grid.floor(start), rollup.grid.ceil(end)
        indexes = [partition.folded.rollups[rollup.name] for partition in self.snapshot.partitions]
        while True:
            covers = [index.cover(start, end, all_time=all_time) for index in indexes]
            wider = min([start, *(cover.start for cover in covers)]), max([end, *(cover.end for cover in covers)])
            if wider == (start, end):
                break
            start, end = wider
        if not quiet:
            self._warnings.warn_all([*self.history.later_start(rollup, None, *asked), *self.history.gaps(start, end)])
        scan = Scan(rollup.name, start, end, (), groups, pooled, all_time)
        return WindowPlan(self.topology.stream, rollup, start, end, scan, widened=(start, end) != asked)

    def like(
        self,
        window: WindowPlan,
        start: int,
        end: int,
        rollup: Rollup | None = None,
        *,
        all_time: bool = True,
        quiet: bool = False,
    ) -> WindowPlan:
        """The same groups over another range, or on another rollup with the same grouping."""
        scan = window.scan
        return self.window(
            rollup or window.rollup, start, end, scan.groups, pooled=scan.pooled, all_time=all_time, quiet=quiet
        )

    def with_sketches(self, window: WindowPlan, *sketches: SketchConfig) -> WindowPlan:
        """The window, also reading these sketches, each with its count of the values that it could not take.

        One that goes by the order of events is read for each partition on its own, since they have no common order.
        """
        names, related = dict.fromkeys(window.scan.sketches), dict[Hashable, WindowPlan]()
        for config in sketches:
            self.history.require(window.rollup, config)
            self._warnings.warn_all(self.history.later_start(window.rollup, config, window.start, window.end))
            if "positions" in config.kind.columns:
                for partition in self._latest_in(window):
                    scan = window.scan._replace(sketches=(config.name,), partition=partition.number)
                    related["partition", partition.number] = replace(window, scan=scan, own_groups=False, related={})
            else:
                names[config.name] = None
            if left_out_name(config.name) in window.rollup.sketches:
                names[left_out_name(config.name)] = None
        return replace(window, scan=window.scan._replace(sketches=tuple(names))).with_related(related)

    def trimmed(self, window: WindowPlan) -> WindowPlan:
        """A window over all time, cut down to its data."""
        return window.between(*self.snapshot.extent(window.rollup, window.scan.start, window.scan.end))

    def _latest_in(self, window: WindowPlan) -> list[PartitionIndex]:
        """The partitions whose last events are a window's last. A backfill's are only where the topic has none."""
        snapshot, scan = self.snapshot, window.scan
        if not snapshot.backfills or any(each.spans(window.rollup, scan.start, scan.end) for each in snapshot.of_topic):
            return snapshot.of_topic
        return [max(snapshot.backfills, key=lambda each: each.extent(window.rollup, scan.start, scan.end)[1])]

    def warn_if_widened(self, window: WindowPlan, start: int, end: int) -> None:
        finest = self.topology.totals.grid
        if window.start < finest.floor(start) or finest.ceil(end) < window.end:
            edges = [format_instant(edge) for edge in (window.start, window.end) if edge not in (BEGINNING, END)]
            cause = "finer panes have expired there" if window.widened else "this sketch has no finer panes"
            self.warn("range_widened", f"The answer covers more than was asked, out to {' and '.join(edges)}: {cause}.")
