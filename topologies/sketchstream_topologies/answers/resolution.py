"""Tells how coarse the panes may be that answer a question, so that `InMemoryStream` builds no finer ones."""

import re

from sketchstream_topologies.adhoc.row_query import RowAsk
from sketchstream_topologies.adhoc.sql_requests import SQL, sketch_plans
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import Period
from sketchstream_topologies.times.grid import BEGINNING, END, Grid
from sketchstream_topologies.times.instants import parse_instant
from sketchstream_topologies.times.lengths import DAY

# These read the range that the request gives, and no other.
_OF_ONE_RANGE = frozenset(
    ("count", "load", "status", "distinct", "top", "heavy", "frequency", "singletons", "moment", "quantile")
) | {"sum", "mean", "variance", "stddev", "min", "max"}
_OF_ONE_RANGE |= {"examples", "funnel", "retention", "sessions"}


def is_answered_by(question: Question, grid: Grid | None) -> bool:
    """Whether a file's sketches on that grid would do, or with None a single pane for all time. In doubt, no."""
    request = question.request
    if question.ask is SQL:
        return grid is not None and _is_sql_answered_by(question, grid)
    if isinstance(question.ask, RowAsk) and (grid is None or re.search(r"(?i)\bts\b", request.filter or "")):
        return False
    if question.ask.name not in _OF_ONE_RANGE or request.window not in (None, "all"):
        return False
    edges = [edge for edge in (request.start, request.until) if edge not in (None, "latest")]
    lengths = [text for text in (request.every, request.span, request.compare) if text is not None]
    if grid is None:
        return not edges and not lengths
    # A range that ends with the data may end anywhere, and what it is compared with, or slides over, does too.
    if request.until in (None, "latest") and (request.compare or request.span):
        return False
    try:
        return _are_on(grid, [parse_instant(edge, grid.zone) for edge in edges], lengths)
    except ValueError:
        return False


def _is_sql_answered_by(question: Question, grid: Grid) -> bool:
    plans = sketch_plans(question)
    if plans is None:
        return False
    edges = [edge for plan in plans for edge in (plan.start, plan.end) if edge not in (BEGINNING, END)]
    return _are_on(grid, edges, [plan.period for plan in plans if plan.period])


def _are_on(grid: Grid, instants: list[int], lengths: list[str]) -> bool:
    try:
        periods = [Period.parse(text, grid) for text in lengths]
    except ValueError:
        return False
    whole = all(period.name or DAY % period.length == 0 or period.length % DAY == 0 for period in periods)
    return whole and all(grid.floor(instant) == instant for instant in instants)
