"""Answers a question in four steps, with plain data between them. The worker and `scan` both call `answer`.

1. Plan (`query/planning.py`): from the question and an index of each partition, the scans that it needs.
2. Read (`reading/reader.py`): the blobs of those scans, by partition. No other step touches the store.
3. Merge (`reading/merging.py`): one summary for each scan. It has only those blobs read that its cache does not cover.
4. Render (`query/rendering.py`): values, bounds and warnings.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from sketchcore import CounterOverflowError, SketchError
from sketchstream_topologies.adhoc.row_query import RowAsk, RowQuery
from sketchstream_topologies.adhoc.sql_requests import SQL, answer_sql
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.kinds.status import STATUS, status
from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.query.completeness import Warnings, is_complete
from sketchstream_topologies.query.history import LASTING
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.planning import Plan, plan, range_to_read
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import asked_range
from sketchstream_topologies.query.rendering import (
    render_answer,
    render_point,
    render_series,
    select_groups,
    withdraw_exactness,
)
from sketchstream_topologies.query.request import bad_request
from sketchstream_topologies.query.second_range import WITH
from sketchstream_topologies.query.window import GroupSelection, Merged, Window
from sketchstream_topologies.query.zeros import absent_groups, warn_of_rejections, warn_of_unknown_groups
from sketchstream_topologies.reading.merging import RangeExpiredError, summarize
from sketchstream_topologies.reading.reader import TRIES, ReadSession
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.validation import ValidationError, at

# A series is read, merged and rendered in runs of points, and lets go of each run's sketches before the next.
_POINTS_AT_ONCE = 32
_ERASED_PARTS = "Some keys of {} were made from values that have been erased. Each may count once more, or not at all."


def answer(question: Question, session: ReadSession, *others: ReadSession) -> Result:
    """Returns the answer to a question, or raises RequestError. `others` read its `other_streams`."""
    if question.other_streams and not others:
        raise RequestError("bad_request", "with.stream: only a request to a worker can read two streams")

    def attempt() -> Result:
        if is_on_rows(question):
            return _from_rows(question, {each.snapshot.topology.stream: each for each in (session, *others)})
        return _Answering(question, session, others[0] if others else None).answer()

    try:
        for _ in range(TRIES - 1):
            with suppress(RangeExpiredError):
                return attempt()
        return attempt()
    except ValidationError as error:
        raise bad_request(error) from None
    except CounterOverflowError as error:
        raise RequestError("too_large", f"{error}. Ask for a shorter range.") from None
    except SketchError as error:
        if type(error) is not SketchError:
            raise
        raise RequestError("bad_request", str(error)) from None


def failure(error: RequestError) -> Result:
    return {"ok": False, "error": {"code": error.code, "message": str(error)}}


def is_on_rows(question: Question) -> bool:
    """Whether the SQL engine answers it, in a process of its own."""
    return question.ask is SQL or isinstance(question.ask, RowAsk)


def _from_rows(question: Question, sessions: Mapping[str, ReadSession]) -> Result:
    warnings = Warnings()
    if question.ask is SQL:
        result, sources = answer_sql(question, sessions, warnings)
    else:
        query = RowQuery(question, sessions[question.topology.stream], warnings)
        result, sources = query.answer(), query.sources
    complete = True
    for stream, end in sources.ends.items():
        warn_of_rejections(sessions[stream].snapshot, end, warnings)
        complete &= is_complete(sessions[stream].snapshot, end, warnings)
        if stream_type_of(sessions[stream].snapshot.topology).warn_of_doubts(
            sessions[stream], sources.starts[stream], end, warnings
        ):
            withdraw_exactness(result)
    return _finished(question, result, list(sources.names), warnings, complete=complete)


def _may_count_erased_twice(question: Question) -> bool:
    """A key that is joined or split from an erased value has another hash from then on, and so is another key."""
    derived = question.topology.derived.get(question.config.subject) if question.ask.name == "distinct" else None
    is_remade = derived is not None and (derived.several or len(derived.of) > 1)
    return is_remade and question.eraser is not None and question.eraser.touches(question.config.subject)


def _finished(question: Question, result: Result, sources: list[str], warnings: Warnings, *, complete: bool) -> Result:
    listed = [{"code": code, "message": message} for code, message in warnings.by_code.items()]
    complete &= warnings.by_code.keys().isdisjoint(LASTING)
    return {
        "ok": True,
        **result,
        "confidence": question.confidence,
        "complete": complete,
        "sources": sources,
        "warnings": listed,
    }


class _Answering:
    """One attempt at an answer, planned on the partitions' current indexes."""

    def __init__(self, question: Question, session: ReadSession, other: ReadSession | None) -> None:
        self._question, self._warnings, self._pace = replace(question, eraser=session.eraser), Warnings(), session.pace
        self._sessions = {each.snapshot.topology.stream: each for each in (session, other) if each}
        self._snapshots = {stream: each.snapshot for stream, each in self._sessions.items()}
        self._row_readers = {
            stream: stream_type_of(each.snapshot.topology).row_reader(each) for stream, each in self._sessions.items()
        }
        self._sketches: dict[str, None] = {}
        theirs = Planner(other.snapshot, self._warnings, self._pace) if other else None
        self._planner = Planner(session.snapshot, self._warnings, self._pace, theirs)

    def answer(self) -> Result:
        question, planner, warnings = self._question, self._planner, self._warnings
        snapshot, theirs = planner.snapshot, (planner.other or planner).snapshot
        stream_type = stream_type_of(question.topology)
        start, end = range_to_read(question, planner)
        with at("with"):
            with_end = asked_range(question.partner.request, theirs)[1] if question.partner else end
        # `status` reads no panes, so it still answers where they are slow or damaged.
        if question.ask is STATUS:
            result = status(question, snapshot, stream_type.status(snapshot))
        else:
            result = self._carry_out(plan(question, planner, start, end))
            self._row_readers[snapshot.topology.stream].confirm(start, end)
            warn_of_rejections(snapshot, end, warnings)
            if _may_count_erased_twice(question):
                warnings.warn("erased", _ERASED_PARTS.format(question.config.subject))
                withdraw_exactness(result)
        session = self._sessions[snapshot.topology.stream]
        if stream_type.warn_of_doubts(session, start, end, warnings) and question.ask is not STATUS:
            withdraw_exactness(result)
        complete = is_complete(snapshot, end if planner.other else max(end, with_end), warnings)
        complete &= not planner.other or is_complete(theirs, with_end, warnings)
        return _finished(question, result, list(self._sketches), warnings, complete=complete)

    def _carry_out(self, plan: Plan) -> Result:
        question, merged = self._question, self._read_and_merge(plan.outline)
        selection = select_groups(question, plan, merged)
        whole = Window(plan.whole.window, merged, selection)
        self._check_groups(whole)
        if plan.points is None:
            return render_answer(question, whole, render_point(question, plan.whole, merged, selection))
        results = []
        for first in range(0, len(plan.points), _POINTS_AT_ONCE):
            points = plan.points[first : first + _POINTS_AT_ONCE]
            merged = self._read_and_merge(window for point in points for window in point.windows)
            if not first and WITH in points[0].window.related:
                self._check_groups(Window(points[0].window, merged, selection))
            for point in points:
                self._pace()
                results.append(render_point(question, point, merged, selection))
        return render_answer(question, whole, render_series(whole, plan.points, results))

    def _read_and_merge(self, windows: Iterable[WindowPlan]) -> Merged:
        scans = [each for window in windows for each in window.scans()]
        # A name with an underscore is not the topology's own.
        self._sketches |= dict.fromkeys(name for _, scan in scans for name in scan.sketches if not name.startswith("_"))
        results = {
            (stream, scan): result
            for stream, session in self._sessions.items()
            for scan, result in summarize(session, [scan for of, scan in scans if of == stream]).items()
        }
        return Merged(results, self._snapshots, self._row_readers, self._warnings)

    def _check_groups(self, window: Window) -> None:
        """Warns of unknown groups in `where`. Only a group that the window lacks is looked for in all time."""
        if WITH in window.plan.related and window.plan.related[WITH].own_groups:
            self._check_groups(window.related(WITH))
        if absent_groups(window):
            planner = (
                self._planner if window.topology is self._planner.topology else self._planner.other or self._planner
            )
            ever = planner.window(window.rollup, BEGINNING, END, quiet=True)
            known = Window(ever, self._read_and_merge([ever]), GroupSelection.one(None)).group_sizes()
            warn_of_unknown_groups(window, known)
