"""Decides which results of a standing query are due, for the worker that publishes them."""

import json
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.query.completeness import PASSING
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.standing.query import StandingQuery
from sketchstream_topologies.times.instants import format_instant, parse_instant
from sketchstream_topologies.times.lengths import SECOND

_REVISE_EVERY = 2 * SECOND


class Published(NamedTuple):
    """The last result of a window: what it was answered from, a hash of it, and its revision."""

    fingerprints: int
    content: int
    revision: int


class Message(NamedTuple):
    """A result as a Kafka record, keyed by its query and window."""

    key: str
    value: str


@dataclass
class Step:
    """What one `Schedule.plan` found to store, and then to publish.

    Windows go by their period's start, and None forgets one.
    """

    cursor: int
    windows: dict[int, Published | None] = field(default_factory=dict)
    messages: list[Message] = field(default_factory=list)
    # Whether more is due already.
    unfinished: bool = False


class Schedule:
    """Tracks what one standing query has published, and plans what is due next. The worker has one for each query.

    `cursor` is the start of the first period whose window has not been published as final.
    """

    def __init__(self, query: StandingQuery, cursor: int | None, windows: dict[int, Published]) -> None:
        self._query, self._cursor, self._windows = query, cursor, windows
        self._updated_at = self._revised_at = 0
        # The periods within the horizon, each with the ranges that its result reads, its window first.
        self._periods: list[int] = []
        self._ranges: list[list[tuple[int, int]]] = []

    def plan(self, session: ReadSession, ask: Callable[[Question], Result], has_time: Callable[[], bool]) -> Step:
        """Answers the windows that are due, and returns the step that publishes them.

        Changes nothing that `apply` would not, so it can be tried again. It stops early once time is up.
        """
        query, now, statuses = self._query, session.snapshot.now, session.snapshot.statuses or ()
        step = Step(query.period_start(now - query.grace - _REVISE_EVERY) if self._cursor is None else self._cursor)
        # A window closes by what every agent has confirmed, not by the events' times, which an idle partition lacks.
        confirmed = min((status.caught_up_at or 0 for status in statuses), default=0) - query.grace
        oldest = query.period_start(now - query.horizon)
        self._extend_periods(oldest, now)
        step.windows = {period: None for period in self._windows if period < min(oldest, step.cursor)}
        is_closing = query.every.after(step.cursor) <= confirmed
        if not (is_closing or self._updates_are_due(now) or now - self._revised_at >= _REVISE_EVERY):
            return step
        fingerprints = dict(zip(self._periods, self._fingerprints(session), strict=True))

        def answered(period: int) -> Result | None:
            start, end = query.window(period)
            step.unfinished = step.unfinished or (bool(step.messages or any(step.windows.values())) and not has_time())
            session.caches_merges = query.span is not None or end > confirmed
            return None if step.unfinished else ask(query.question.over(start, end))

        closing_from = step.cursor
        while query.every.after(step.cursor) <= confirmed:
            if (result := answered(step.cursor)) is None or _must_wait(result):
                break
            if self._has_expired(step.cursor, result):
                step.cursor = self._gap(step, result, confirmed, now)
            else:
                self._publish(step, step.cursor, fingerprints.get(step.cursor, 0), result, now, final=True)
                step.cursor = query.every.after(step.cursor)

        for period in self._changed(fingerprints, closing_from, step.cursor, now):
            final = period < step.cursor
            if final and query.every.after(period) > confirmed:
                continue
            if (result := answered(period)) is None:
                break
            if self._has_expired(period, result):
                last = self._windows.get(period, Published(0, 0, 0))
                step.windows[period] = last._replace(fingerprints=fingerprints[period])
            elif not (final and _must_wait(result)):
                self._publish(step, period, fingerprints[period], result, now, final=final)
        return step

    def apply(self, step: Step, now: int) -> None:
        """Moves the schedule past a step, once that has been stored."""
        self._cursor = step.cursor
        for period, published in step.windows.items():
            if published is None:
                self._windows.pop(period, None)
            else:
                self._windows[period] = published
        if not step.unfinished:
            self._updated_at = now if self._updates_are_due(now) else self._updated_at
            self._revised_at = now if now - self._revised_at >= _REVISE_EVERY else self._revised_at

    def _updates_are_due(self, now: int) -> bool:
        return self._query.updates is not None and now - self._updated_at >= self._query.updates

    def _changed(self, fingerprints: dict[int, int], closed_until: int, open_from: int, now: int) -> Iterator[int]:
        """The windows that hold something else than when they were last published, newest first."""
        updating, revising = self._updates_are_due(now), now - self._revised_at >= _REVISE_EVERY
        for period in reversed(self._periods) if updating or revising else ():
            due = updating if period >= open_from else revising and period < closed_until
            if due and fingerprints[period] != (self._windows[period].fingerprints if period in self._windows else 0):
                yield period

    def _extend_periods(self, oldest: int, now: int) -> None:
        query = self._query
        gone = bisect_left(self._periods, oldest)
        del self._periods[:gone], self._ranges[:gone]
        period = query.every.after(self._periods[-1]) if self._periods else oldest
        while period <= now:
            start, end = query.window(period)
            self._periods.append(period)
            self._ranges.append(query.ranges_read(start, end))
            period = end

    def _fingerprints(self, session: ReadSession) -> list[int]:
        starts, ends = np.array(self._ranges, np.int64).T
        total = np.zeros(len(self._periods), np.uint64)
        for fingerprints in session.fingerprints(self._query.question.rollup):
            for place, found in enumerate(fingerprints.between(starts, ends)):
                total += found << np.uint64(20 * place % 63)
        # A gap changes what has been published of its time, but is no reason to publish an empty window again.
        known = (total != 0) | np.array([period in self._windows for period in self._periods], bool)
        for gap in (gap for partition in session.snapshot.partitions for gap in partition.progress.gaps):
            overlapping = ((min(gap[:2]) < ends) & (starts <= max(gap[:2]))).any(axis=0)
            total[known & overlapping] += np.uint64(xxh3_64_intdigest(repr(gap).encode()))
        if session.erased:
            total[known] += np.uint64(xxh3_64_intdigest(session.erased.version))
        return list(total.tolist())

    def _has_expired(self, period: int, result: Result) -> bool:
        edges = tuple(map(format_instant, self._query.window(period)))
        return bool(result["ok"]) and (result.get("from", edges[0]), result.get("until", edges[1])) != edges

    def _publish(self, step: Step, period: int, fingerprints: int, result: Result, now: int, *, final: bool) -> None:
        start, end = map(format_instant, self._query.window(period))
        body = {"name": self._query.name, "final": final, "from": start, "until": end}
        body |= self._query.with_alert(result, final=final) if result["ok"] else result
        content = xxh3_64_intdigest(json.dumps(body).encode())
        last = self._windows.get(period, Published(0, 0, 0))
        if content == last.content:
            step.windows[period] = last._replace(fingerprints=fingerprints)
            return
        # Revisions are times, so that they still rise after Redis has lost the last one.
        revision = max(last.revision + 1, now)
        step.windows[period] = Published(fingerprints, content, revision)
        step.messages.append(_message(body | {"revision": revision}))

    def _gap(self, step: Step, result: Result, confirmed: int, now: int) -> int:
        """Publishes one gap for the windows that lie in the same expired pane, and returns the period after them."""
        query = self._query
        past = query.period_start(min(parse_instant(result["until"]), confirmed))
        past = max(past, query.every.after(step.cursor))
        error = {"code": "gap", "message": "These windows' panes expired before a worker could publish them."}
        body = {"name": query.name, "final": True, "from": format_instant(step.cursor), "until": format_instant(past)}
        step.messages.append(_message(body | {"ok": False, "error": error, "revision": now}))
        return past


def _must_wait(result: Result) -> bool:
    if not result["ok"]:
        return bool(result["error"]["code"] == "unavailable")
    return any(warning["code"] in PASSING for warning in result["warnings"])


def _message(body: Result) -> Message:
    return Message(f"{body['name']}|{body['from']}|{body['until']}", json.dumps(body, allow_nan=False))
