"""The merge step: from the spans of every partition to one summary for each scan, with no work done twice.

Merges are cached at three levels: a scan, a group of its partitions, and a segment of time on that group. A cached
merge lists the spans that went into it. While all of those are still among the scan's, only what has been added is read
and merged onto it. So a repeated question costs its new rows, and a fold or a window that slides costs a few segments.

The cache may be lost at any time, and never shows in an answer: it is used only with sketches that merge to the same
result in any order.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.reading.reader import TRIES, Reading, in_round_trips
from sketchstream_topologies.reading.spans import Job, Leaf, Span
from sketchstream_topologies.reading.summaries import Scan, ScanResult, Summary
from sketchstream_topologies.reading.tails import with_rows_joined
from sketchstream_topologies.times.grid import BEGINNING, END

# Partitions are read and cached in groups of this many. A fold on one has its group's newest segments merged again.
_GROUP = 16
_WORTH_CACHING = 8
# Leaves are merged in steps of this many, so that a long segment's are never all in memory.
_LEAVES_AT_ONCE = 256


class RangeExpiredError(StateMovedError):
    """A partition no longer has the panes that a plan counted on. The answer has to be planned again."""


class _Cached(NamedTuple):
    extents: dict[Hashable, tuple[int, ...]]
    summary: Summary


@dataclass(eq=False)
class _Merge:
    """The work of making one summary of some spans: `parts` are at hand, and `unread` is what they do not account for.

    `key` is its name in the cache. Without one, its parts are left for a larger merge to take as they are.
    """

    job: Job
    key: Hashable
    spans: list[Span]
    parts: list[Summary] = field(default_factory=list)
    unread: list[Span] = field(default_factory=list)

    def resume(self) -> bool:
        """Starts from the cached merge if the spans have only grown since. Returns whether they have."""
        cached: _Cached | None = self.job.merges.get(self.key) if self.key else None
        added = cached and _added(self.spans, cached.extents, any_order=self.job.merges_in_any_order)
        self.parts, self.unread = ([], self.spans) if added is None or cached is None else ([cached.summary], added)
        return added is not None

    def finish(self, parts: list[Summary]) -> None:
        self.parts, self.unread = [self.job.merged(parts)] if self.key else parts, []
        if self.key:
            self.job.merges.put(self.key, _Cached({span.key: span.extent for span in self.spans}, self.parts[0]))


def summarize(reading: Reading, scans: Sequence[Scan]) -> dict[Scan, ScanResult]:
    """Reads and merges the scans together, so that short ones share their round trips."""
    jobs, numbers = [reading.reader.job(scan) for scan in dict.fromkeys(scans)], sorted(reading.indexes)
    results = _from_cache(reading, jobs, numbers)
    wholes = [(_Merge(job, job.key(), []), _Merge(job, None, [])) for job in jobs if job.scan not in results]
    for first in range(0, len(numbers) if wholes else 0, _GROUP):
        _add_group(reading, numbers[first : first + _GROUP], wholes)
    for sure, doubtful in wholes:
        reading.pace()
        if _are_worth_caching(sure.spans):
            sure.finish(sure.parts)
        else:
            sure.parts = [sure.job.merged(sure.parts)]
        results[sure.job.scan] = _result(sure, doubtful)
    return results


def _from_cache(reading: Reading, jobs: list[Job], numbers: list[int]) -> dict[Scan, ScanResult]:
    """The scans that need no blob, and those that have only gained spans since they were last merged."""
    results, resumed = {}, []
    for job in jobs:
        if not job.needs_blobs:
            sure, doubtful = _spans(reading, job, numbers)
            results[job.scan] = ScanResult(_counted(sure), _counted(doubtful) if doubtful else None)
        elif job.merges.get(job.key()):
            sure, doubtful = _spans(reading, job, numbers)
            if (whole := _Merge(job, job.key(), sure)).resume():
                resumed.append((whole, _Merge(job, None, doubtful, unread=doubtful)))
    try:
        _complete(reading, [merge for pair in resumed for merge in pair])
    except StateMovedError:
        # Only a fold takes away a blob that these need, and after one they cannot be resumed.
        return results
    return results | {whole.job.scan: _result(whole, doubtful) for whole, doubtful in resumed}


def _add_group(reading: Reading, numbers: list[int], wholes: list[tuple[_Merge, _Merge]]) -> None:
    """Adds some partitions to each scan. If one moves on meanwhile, only the segments that it changes are redone."""
    begun: dict[Hashable, _Merge] = {}
    for tries_left in reversed(range(TRIES)):
        plans = []
        for whole, _ in wholes:
            job, (sure, doubtful) = whole.job, _spans(reading, whole.job, numbers)
            is_cached = len(reading.indexes) > _GROUP and job.merges_in_any_order and _are_worth_caching(sure)
            group = _Merge(job, job.key(numbers[0]) if is_cached else None, sure)
            segments = [group] if group.resume() else [_begun(begun, each) for each in _segments(job, numbers[0], sure)]
            plans.append((group, segments, _Merge(job, None, doubtful, unread=doubtful)))
        merges = [merge for _, segments, doubtful in plans for merge in (*segments, doubtful) if merge.unread]
        try:
            # The newest blobs are the next to be replaced, so they go first.
            _complete(reading, sorted(merges, key=lambda merge: -max(span.last for span in merge.unread)))
            break
        except StateMovedError:
            if not tries_left:
                raise
    for (whole, all_doubtful), (group, segments, doubtful_here) in zip(wholes, plans, strict=True):
        if group not in segments:
            group.finish([part for segment in segments for part in segment.parts])
        whole.spans += group.spans
        whole.parts += group.parts
        all_doubtful.parts += doubtful_here.parts


def _segments(job: Job, group: int, spans: list[Span]) -> Iterator[_Merge]:
    is_cached = job.merges_in_any_order and _are_worth_caching(spans)
    named: dict[Hashable, list[Span]] = defaultdict(list)
    for span in spans:
        for name, piece in span.segments(job) if is_cached else [(span.source, span)]:
            named[name].append(piece)
    for name, pieces in named.items():
        segment = _Merge(job, job.key(group, name) if is_cached else None, pieces)
        segment.resume()
        yield segment


def _begun(begun: dict[Hashable, _Merge], segment: _Merge) -> _Merge:
    """The same segment from an earlier try or another scan, if there is one. The cache may have had no room for it."""
    contents = segment.key or segment.job.key(), *((span.key, span.extent) for span in segment.spans)
    return begun.setdefault(contents, segment)


def _complete(reading: Reading, merges: Sequence[_Merge]) -> None:
    """Reads what the merges lack, and finishes each. One that is cut short is left as it was."""
    so_far: dict[_Merge, list[Summary]] = {}
    for steps in in_round_trips(_steps(merges), lambda step: sum(len(leaf.names) for leaf in step.leaves)):
        blobs = reading.blobs((leaf.partition, name) for step in steps for leaf in step.leaves for name in leaf.names)
        for merge, leaves, is_last in steps:
            parts = so_far.pop(merge, list(merge.parts))
            for leaf in leaves:
                reading.pace()
                parts += leaf.summaries([blobs[leaf.partition, name] for name in leaf.names])
            if is_last:
                merge.finish(parts)
            else:
                so_far[merge] = [merge.job.merged(parts)] if merge.job.merges_in_any_order else parts


class _Step(NamedTuple):
    merge: _Merge
    leaves: list[Leaf]
    is_last: bool


def _steps(merges: Sequence[_Merge]) -> Iterator[_Step]:
    for merge in dict.fromkeys(merge for merge in merges if merge.unread):
        leaves = [leaf for span in merge.unread for leaf in span.leaves(merge.job)]
        for first in range(0, max(len(leaves), 1), _LEAVES_AT_ONCE):
            yield _Step(merge, leaves[first : first + _LEAVES_AT_ONCE], first + _LEAVES_AT_ONCE >= len(leaves))


def _spans(reading: Reading, job: Job, numbers: Sequence[int]) -> tuple[list[Span], list[Span]]:
    """The partitions' spans that are sure to be in the scan's range, and those that are in doubt."""
    scan, sure, doubtful = job.scan, [], []
    for number in numbers if scan.partition is None else {scan.partition}.intersection(numbers):
        index = reading.indexes[number]
        panes = index.folded.ladders.get(scan.ladder)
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


def _result(sure: _Merge, doubtful: _Merge) -> ScanResult:
    return ScanResult(sure.parts[0], sure.job.merged(doubtful.parts) if doubtful.parts else None)


def _are_worth_caching(spans: list[Span]) -> bool:
    return len(spans) >= _WORTH_CACHING or sum(span.size for span in spans) >= _WORTH_CACHING
