"""The merge step: from the spans of every partition to one summary for each scan, with no work done twice.

Merges are cached at two levels: a whole scan, and its segments. A cached merge lists the spans that went into it. While
all of those are still among the scan's, only what has been added is read and merged onto it. So a repeated question
costs its new rows, a fold costs one group's recent segment, and a window that slides costs the panes at its start.

The cache may be lost at any time, and never shows in an answer: it is used only with sketches that merge to the same
result in any order.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.reading.reader import ReadSession, in_round_trips
from sketchstream_topologies.reading.spans import Job, Leaf, Segment, Source, Span
from sketchstream_topologies.reading.summaries import Scan, ScanResult, Summary
from sketchstream_topologies.reading.tails import leaves_of, with_rows_joined
from sketchstream_topologies.state.cache import Cache, footprint
from sketchstream_topologies.times.grid import BEGINNING, END

_WORTH_CACHING = 8
# Leaves are merged in steps of this many, so that a long segment's are never all in memory.
_LEAVES_AT_ONCE = 256
_EXTENT_BYTES = 250


class RangeExpiredError(StateMovedError):
    """A partition no longer has the panes that a plan counted on. The answer has to be planned again."""


class _Cached(NamedTuple):
    """A merge in the cache: its summary, and the extent of each span that went into it, by the span's key."""

    extents: dict[Hashable, tuple[int, ...]]
    summary: Summary


@dataclass(eq=False)
class _Merge:
    """The work of making one summary of some spans: `parts` are at hand, and `unread` is what they do not account for.

    It is kept in `cache` under `name`. With no cache, its parts are left for a larger merge to take as they are.
    """

    job: Job
    spans: list[Span]
    cache: Cache | None = None
    name: Hashable = None
    parts: list[Summary] = field(default_factory=list)
    unread: list[Span] = field(default_factory=list)

    def resume(self) -> bool:
        """Starts from the cached merge if the spans have only grown since. Returns whether they have."""
        cached: _Cached | None = self.cache.get((self.job.wanted, self.name)) if self.cache else None
        added = cached and _added(self.spans, cached.extents, any_order=self.job.merges_in_any_order)
        self.parts, self.unread = ([], self.spans) if added is None or cached is None else ([cached.summary], added)
        return added is not None

    def finish(self, parts: list[Summary]) -> None:
        self.parts, self.unread = [self.job.merged(parts)] if self.cache else parts, []
        if self.cache:
            extents = {span.key: span.extent for span in self.spans}
            size = footprint(self.parts[0]) + _EXTENT_BYTES * len(extents)
            self.cache.put((self.job.wanted, self.name), _Cached(extents, self.parts[0]), size)


class _Work:
    """The merges that one scan takes, on the partitions' current indexes."""

    def __init__(self, session: ReadSession, job: Job, begun: dict[Hashable, _Merge]) -> None:
        session.pace()
        sure, doubtful = _spans(session, job)
        is_worth_it = (
            job.needs_blobs
            and session.caches_merges
            and (len(sure) >= _WORTH_CACHING or sum(span.size for span in sure) >= _WORTH_CACHING)
        )
        self._job, self._whole = job, _Merge(job, sure, job.caches.scans if is_worth_it else None, job.scan)
        self._doubtful = _Merge(job, doubtful, unread=doubtful)
        if not job.needs_blobs:
            self._whole.finish([_counted(sure)])
            self._doubtful.finish([_counted(doubtful)] if doubtful else [])
        if not job.needs_blobs or self._whole.resume():
            self._segments = [self._whole]
        else:
            self._segments = [
                _begun(begun, each) for each in self._split(by_time=is_worth_it and job.merges_in_any_order)
            ]
        self.merges = [*self._segments, self._doubtful]

    def _split(self, *, by_time: bool) -> Iterator[_Merge]:
        """Into segments that are cached, or else by partition."""
        named: dict[Segment | Source, list[Span]] = defaultdict(list)
        for span in self._whole.spans:
            for name, piece in span.segments(self._job) if by_time else [(span.source, span)]:
                named[name].append(piece)
        for name, pieces in named.items():
            if isinstance(name, Segment) and name.group is not None:
                # Named by what it holds, ranges of any length that end with the newest events have it in common.
                name = name._replace(start=min(piece.first for piece in pieces))
            segment = _Merge(self._job, pieces, self._job.caches.segments if by_time else None, name)
            segment.resume()
            yield segment

    def result(self) -> ScanResult:
        """The scan's result, once its merges are complete."""
        job, whole, doubtful = self._job, self._whole, self._doubtful.parts
        if whole not in self._segments:
            parts = [part for segment in self._segments for part in segment.parts]
            whole.finish(parts if whole.cache else [job.merged(parts)])
        return ScanResult(whole.parts[0], job.merged(doubtful) if doubtful else None)


def summarize(session: ReadSession, scans: Sequence[Scan]) -> dict[Scan, ScanResult]:
    """Reads and merges the scans together, so that short ones share their round trips.

    If a partition moves on meanwhile, only the segments that it changes are redone.
    """
    jobs, begun = [session.reader.job(scan) for scan in dict.fromkeys(scans)], dict[Hashable, _Merge]()
    while True:
        works = {job.scan: _Work(session, job, begun) for job in jobs}
        merges = dict.fromkeys(merge for work in works.values() for merge in work.merges)
        begun = {contents: merge for contents, merge in begun.items() if merge in merges}
        try:
            _complete(session, [merge for merge in merges if merge.unread])
        except StateMovedError:
            if not session.may_retry:
                raise
        else:
            return {scan: work.result() for scan, work in works.items()}


def _begun(begun: dict[Hashable, _Merge], segment: _Merge) -> _Merge:
    """The same segment from an earlier try or another scan, if there is one. The cache may have had no room for it."""
    contents = segment.job.wanted, segment.name, *((span.key, span.extent) for span in segment.spans)
    return begun.setdefault(contents, segment)


class _Step(NamedTuple):
    """Leaves of one merge whose blobs are fetched together."""

    merge: _Merge
    leaves: list[Leaf]
    is_last: bool


def _complete(session: ReadSession, merges: list[_Merge]) -> None:
    """Reads what the merges lack, and finishes each. One that is cut short is left as it was."""
    so_far: dict[_Merge, list[Summary]] = {}
    # The newest blobs are the next to be replaced, so they go first.
    merges.sort(key=lambda merge: (_is_settled(merge), -max(span.last for span in merge.unread)))
    for steps in in_round_trips(_steps(merges), lambda step: sum(len(leaf.names) for leaf in step.leaves)):
        blobs = session.blobs((leaf.partition, name) for step in steps for leaf in step.leaves for name in leaf.names)
        for merge, leaves, is_last in steps:
            parts = so_far.pop(merge, list(merge.parts))
            for leaf in leaves:
                session.pace()
                parts += leaf.summaries([blobs[leaf.partition, name] for name in leaf.names])
                if len(parts) > _LEAVES_AT_ONCE and merge.job.merges_in_any_order:
                    parts = [merge.job.merged(parts)]
            if is_last:
                merge.finish(parts)
            else:
                so_far[merge] = parts


def _steps(merges: Sequence[_Merge]) -> Iterator[_Step]:
    """Splits the merges into steps.

    What folds change is fetched in one go, so that a partition that has been caught once stays caught.
    """
    for merge in merges:
        leaves = leaves_of(merge.unread, merge.job)
        size = _LEAVES_AT_ONCE if _is_settled(merge) else max(len(leaves), 1)
        for first in range(0, max(len(leaves), 1), size):
            yield _Step(merge, leaves[first : first + size], first + size >= len(leaves))


def _is_settled(merge: _Merge) -> bool:
    return isinstance(merge.name, Segment) and merge.name.group is None


def _spans(session: ReadSession, job: Job) -> tuple[list[Span], list[Span]]:
    """The partitions' spans that are sure to be in the scan's range, and those that are in doubt."""
    scan, sure, doubtful = job.scan, [], []
    for number in sorted(session.indexes) if scan.partition is None else [scan.partition]:
        index = session.indexes[number]
        if (fills := index.progress.fills) is not None and fills.keys().isdisjoint(job.names):
            continue
        panes = index.folded.rollups.get(scan.rollup)
        cover = panes and panes.cover(scan.start, scan.end, all_time=scan.all_time)
        if not cover or (cover.start, cover.end) != (scan.start, scan.end):
            raise RangeExpiredError(f"the panes of partition {number}")
        sure += cover.spans
        sure += () if scan.panes_only else index.unfolded.spans(scan.start, scan.end)
        doubtful += cover.doubtful
    return sure if job.merges_in_any_order else with_rows_joined(sure), doubtful


def _added(spans: list[Span], extents: dict[Hashable, tuple[int, ...]], *, any_order: bool) -> list[Span] | None:
    """What the spans hold beyond an earlier set of spans, or None if they no longer hold all of that."""
    added, matched = [], 0
    for span in spans:
        extent = extents.get(span.key)
        matched += extent is not None
        if extent != span.extent:
            more = span if extent is None else span.added_since(extent)
            if more is None or not any_order:
                return None
            added.append(more)
    return added if matched == len(extents) else None


def _counted(spans: list[Span]) -> Summary:
    first = min((span.first for span in spans), default=END)
    last = max((span.last for span in spans), default=BEGINNING)
    return Summary.counting(sum(span.events or 0 for span in spans), first, last)
