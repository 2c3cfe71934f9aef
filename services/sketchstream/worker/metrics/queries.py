"""The metrics that `Answerer` keeps of requests: how long answers take and how they turn out."""

from collections.abc import Collection, Container
from typing import Any

from prometheus_client import Counter, Histogram

from sketchstream_topologies.adhoc.sql_requests import SQL, streams_in
from sketchstream_topologies.answers.catalogue import ASK_NAMES
from sketchstream_topologies.query.ask import Result

_UNKNOWN = "(unknown)"

_QUERIES = Counter("sketchstream_queries", "Requests answered, by outcome.", ["stream", "ask", "outcome"])
_DURATION = Histogram(
    "sketchstream_query_duration_seconds",
    "Time to answer a request. A fresh one includes its wait for the agents.",
    ["stream", "fresh"],
    buckets=(0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30),
)


def note_answer(request: Any, streams: Collection[str], result: Result, seconds: float) -> None:
    """Records one request's outcome and duration.

    Only names that the worker knows become labels, so no request can add a series. SQL counts under the first
    stream that it names.
    """
    members = request if isinstance(request, dict) else {}
    stream, ask = _known(members.get("stream"), streams), _known(members.get("ask"), ASK_NAMES)
    if members.get("sql") is not None:
        stream, ask = [*streams_in(str(members["sql"]), streams), _UNKNOWN][0], SQL.name
    outcome = ("ok" if result.get("complete", True) else "incomplete") if result["ok"] else result["error"]["code"]
    _QUERIES.labels(stream, ask, outcome).inc()
    _DURATION.labels(stream, "true" if members.get("fresh") is True else "false").observe(seconds)


def _known(name: Any, names: Container[str]) -> str:
    return name if isinstance(name, str) and name in names else _UNKNOWN
