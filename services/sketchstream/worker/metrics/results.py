"""Standing queries as metrics: the result of each one's latest closed window, with its bounds."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sketchcore import DamagedError
from sketchstream.process.running import first_of
from sketchstream.process.servers import PASSING
from sketchstream.worker.answerer import Answerer
from sketchstream_topologies.errors import RequestError, StateMismatchError
from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.standing.query import StandingQuery, standing_queries
from sketchstream_topologies.state.sketch_inputs import NO_GROUP
from sketchstream_topologies.times.instants import format_instant, parse_instant
from sketchstream_topologies.times.lengths import SECOND

_ASK_SECONDS = 10
# Keys come from events, and each is a series.
_MOST_SERIES = 100
_LONGEST_KEY = 200

_OF_A_VALUE = {
    "value": "The standing query's value in its latest closed window.",
    "lower": "The lower bound of that value.",
    "upper": "The upper bound of that value.",
    "firing": "Whether that value is beyond the query's threshold.",
}
_OF_A_WINDOW = {
    "complete": "Whether every event of that window has been counted.",
    "confidence": "The confidence of the bounds.",
    "end_timestamp_seconds": "When that window ended.",
    "omitted_keys": "Items of the result that have no series.",
}


class ResultMetrics(Collector):
    """A Prometheus collector of the standing queries' latest results, for `worker --export-results`.

    Each worker answers for itself, so the series have no gap when a query's publisher changes.
    """

    def __init__(self, answerer: Answerer) -> None:
        self._answerer, topologies = answerer, answerer.topologies
        self._queries = [query for each in topologies.values() for query in standing_queries(each, topologies)]
        self._results: dict[tuple[str, str], Result] = {}

    async def run(self) -> None:
        await first_of(asyncio.Event().wait(), *map(self._follow, self._queries))

    async def _follow(self, query: StandingQuery) -> None:
        """Keeps one query's result current. Each has its own task, so that slow SQL leaves no other stale."""
        place = query.question.topology.stream, query.name
        while True:
            latest = {}
            with suppress(*PASSING, RequestError, StateMismatchError, DamagedError):
                result = await self._answerer.with_session(query.question, partial(self._latest, query))
                if result["ok"]:
                    latest[place] = query.with_alert(_rows_as_items(result), final=True)
            self._results = {other: kept for other, kept in self._results.items() if other != place} | latest
            await asyncio.sleep(_ASK_SECONDS)

    def collect(self) -> Iterable[Metric]:
        families = {
            name: GaugeMetricFamily(f"sketchstream_result_{name}", meaning, labels=["stream", "query", *more])
            for meanings, more in [(_OF_A_VALUE, ["group", "key"]), (_OF_A_WINDOW, [])]
            for name, meaning in meanings.items()
        }
        for (stream, name), result in self._results.items():
            values = list(_values(result))
            shown: dict[tuple[str, str], Result] = {}
            for keys, value in values:
                if len(shown) < _MOST_SERIES:
                    shown.setdefault(keys, value)
            for keys, value in shown.items():
                for member in _OF_A_VALUE:
                    if isinstance(number := value.get(member), int | float):
                        families[member].add_metric([stream, name, *keys], float(number))
            facts = {
                "complete": result.get("complete", True),
                "confidence": result.get("confidence"),
                "end_timestamp_seconds": parse_instant(result["until"]) / SECOND,
                "omitted_keys": len(values) - len(shown),
            }
            for member, fact in facts.items():
                if fact is not None:
                    families[member].add_metric([stream, name], float(fact))
        return families.values()

    def _latest(self, query: StandingQuery, session: ReadSession) -> Result:
        start, end = query.window(query.period_start(query.period_start(session.snapshot.now - query.grace) - 1))
        return {"until": format_instant(end)} | self._answerer.answer_from(session, query.question.over(start, end))


def _rows_as_items(result: Result) -> Result:
    """SQL's result in the form of the others: an item for each number in `value`, keyed by the columns before that."""
    if "rows" not in result:
        return result
    items = []
    if "value" in result["columns"]:
        at = result["columns"].index("value")
        for row, lower, upper in zip(result["rows"], result["lower"], result["upper"], strict=True):
            if isinstance(row[at], int | float):
                edges = (row[at], row[at]) if result["exact"] else (lower[at], upper[at])
                items.append({"key": row[:at], "value": row[at], "lower": edges[0], "upper": edges[1]})
    return {name: result[name] for name in ("until", "complete", "confidence")} | {"items": items}


def _values(result: Result) -> Iterator[tuple[tuple[str, str], Result]]:
    """Each value with its group and key. A ranking for each group has both, and any other list of items only keys."""
    if "value" in result:
        yield ("", ""), result
    for item in result.get("items", ()):
        if "value" in item:
            yield ("", _label(item)), item
        for inner in item.get("items", ()):
            yield (_label(item), _label(inner)), inner


def _label(item: Result) -> str:
    """A key of several fields has commas between them."""
    key = item.get("key", "")
    parts = (NO_GROUP if part is None else str(part) for part in (key if isinstance(key, list) else [key]))
    return ",".join(parts)[:_LONGEST_KEY].encode(errors="backslashreplace").decode()
