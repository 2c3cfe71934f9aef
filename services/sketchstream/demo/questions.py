"""What the demo asks, and which truth each answer is held to."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from sketchstream.demo.comparison import Answer, Comparison, compare_top, compare_value
from sketchstream.demo.traffic.draws import DAY, HOUR
from sketchstream.demo.traffic.feeds import CLICKS, METERS, SEARCHES, Batch
from sketchstream.demo.traffic.meters import INTERVAL
from sketchstream.demo.truth import EventTruth, FunnelTruth, MeterTruth

_WINDOWS = {CLICKS: 4 * HOUR, SEARCHES: 4 * HOUR, METERS: DAY}
# An answer widens its range to whole panes.
_MARGIN = HOUR + INTERVAL
# No sketch was declared for either of these.
_SQL = "SELECT count(*) FROM clickstream WHERE country = 'DE' AND latency_ms > 100"
_STEPS = "/cart", "/checkout"


@dataclass(frozen=True, slots=True)
class Section:
    """The answers about one stream, with the range that they cover, or the answer to one SQL statement."""

    title: str
    span: tuple[datetime, datetime] | None
    rows: list[Comparison]


@dataclass(frozen=True, slots=True)
class _Question:
    """One request of the demo, and the function that gives its true answer for a range of time."""

    label: str
    request: Mapping[str, Any]
    truth: Callable[[float, float], Any]

    def compare(self, answer: Answer) -> list[Comparison]:
        truth = self.truth(*(instant.timestamp() for instant in _range(answer)))
        if "k" in self.request:
            return compare_top(self.label, answer, truth, self.request["k"])
        if "steps" in self.request:
            return compare_value(self.label, {**answer, **answer["items"][-1]}, truth)
        return compare_value(self.label, answer, truth)


class Questions:
    """The demo's questions and the truths that check their answers, for its main loop.

    Every batch sent must be added, and none may be sent while `ask` runs: then both sides have the same events.
    """

    def __init__(self) -> None:
        clicks = EventTruth(("url", "visitor_id", "latency_ms"), _WINDOWS[CLICKS] + _MARGIN)
        searches = EventTruth(("query",), _WINDOWS[SEARCHES] + _MARGIN)
        meters = MeterTruth(_WINDOWS[METERS] + _MARGIN)
        self._truths: dict[str, EventTruth | MeterTruth] = {CLICKS: clicks, SEARCHES: searches, METERS: meters}
        self._funnel, self._slow_views = FunnelTruth(*_STEPS, _WINDOWS[CLICKS] + _MARGIN), 0
        self._until: dict[str, int] = {}
        funnel = {"ask": "funnel", "steps": [f"url = '{url}'" for url in _STEPS]}
        p99 = {"ask": "quantile", "of": "latency_ms", "q": 0.99}
        self._questions = {
            CLICKS: [
                _Question("page views", {"ask": "count"}, clicks.count),
                _distinct("distinct visitors", clicks, "visitor_id"),
                _Question("top page {}", {"ask": "top", "of": "url", "k": 1}, partial(clicks.weights, "url")),
                _Question("p99 latency, ms", p99, partial(clicks.quantile, "latency_ms", 0.99)),
                _Question(f"funnel {', '.join(_STEPS)}", funnel, self._funnel.finishers),
            ],
            SEARCHES: [
                _Question("searches", {"ask": "count"}, searches.count),
                _distinct("distinct queries", searches, "query"),
                _Question('top "{}"', {"ask": "top", "of": "query", "k": 2}, partial(searches.weights, "query")),
            ],
            METERS: [
                _Question("readings", {"ask": "count"}, meters.count),
                _Question("mean load, kW", {"ask": "load"}, meters.mean_kw),
                _Question("top {}, kWh", {"ask": "top", "of": "meter_id", "k": 1}, meters.imported_kwh),
            ],
        }

    def add(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            self._truths[batch.stream].add(batch)
            if batch.stream == CLICKS:
                self._funnel.add(batch)
                self._slow_views += sum(each["country"] == "DE" and each["latency_ms"] > 100 for each in batch.events)
            # An interval that is still running has no readings, and would pull the mean load down.
            self._until[batch.stream] = int(batch.until - (batch.until % INTERVAL if batch.stream == METERS else 0))

    async def ask(self, answer_to: Callable[[dict[str, Any]], Awaitable[Answer]]) -> list[Section]:
        """Asks every question, and returns a section for each stream and one for the SQL.

        Raises WrongAnswerError if an answer marked exact differs from the truth.
        """

        async def section(stream: str) -> Section:
            span = {"stream": stream, "window": f"{_WINDOWS[stream]}s", "until": self._until[stream]}
            questions = self._questions[stream]
            answers = await asyncio.gather(*(answer_to({**span, **question.request}) for question in questions))
            rows = [row for each, answer in zip(questions, answers, strict=True) for row in each.compare(answer)]
            return Section(stream, _range(answers[0]), rows)

        async def in_sql() -> Section:
            answer = await answer_to({"sql": _SQL})
            cells = {"value": answer["rows"][0][0], "lower": answer["lower"][0][0], "upper": answer["upper"][0][0]}
            return Section(_SQL, None, compare_value("slow views from Germany", {**answer, **cells}, self._slow_views))

        return list(await asyncio.gather(*map(section, self._questions), in_sql()))


def _distinct(label: str, truth: EventTruth, field: str) -> _Question:
    return _Question(label, {"ask": "distinct", "of": field}, partial(truth.distinct, field))


def _range(answer: Answer) -> tuple[datetime, datetime]:
    return datetime.fromisoformat(answer["from"]), datetime.fromisoformat(answer["until"])
