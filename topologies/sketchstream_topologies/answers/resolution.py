"""Tells how coarse the panes may be that answer a question, so that `InMemoryStream` builds no finer ones."""

from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import Period
from sketchstream_topologies.times.grid import Grid
from sketchstream_topologies.times.instants import parse_instant
from sketchstream_topologies.times.lengths import DAY

# These read the range that the request gives, and no other.
_OF_ONE_RANGE = frozenset(
    ("count", "load", "status", "distinct", "top", "heavy", "frequency", "singletons", "moment", "quantile")
) | {"sum", "mean", "variance", "stddev", "min", "max"}


def is_answered_by(question: Question, grid: Grid | None) -> bool:
    """Whether a file's panes on that grid would do, or with None a single pane for all time. In doubt, no."""
    request = question.request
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
        instants = [parse_instant(edge, grid.zone) for edge in edges]
        periods = [Period.parse(text, grid) for text in lengths]
    except ValueError:
        return False
    whole = all(period.name or DAY % period.length == 0 or period.length % DAY == 0 for period in periods)
    return whole and all(grid.floor(instant) == instant for instant in instants)
