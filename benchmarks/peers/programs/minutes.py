"""The part of the job that the Python peers share: a click, and a minute of them in Apache DataSketches."""

import json
from collections import deque
from datetime import datetime, timedelta

import datasketches
import msgspec
import numpy as np

MINUTE = timedelta(minutes=1)


class Click(msgspec.Struct, gc=False):
    ts: datetime
    visitor_id: str
    url: str
    latency_ms: float


decode = msgspec.json.Decoder(Click).decode


class Minute:
    """8,192 registers, up to 768 pages, and ranks to within 1.3%."""

    def __init__(self) -> None:
        self.visitors = datasketches.hll_sketch(13, datasketches.HLL_8)
        self.pages = datasketches.frequent_strings_sketch(10)
        self.latency = datasketches.kll_doubles_sketch(200)

    def add(self, click: Click) -> "Minute":
        self.visitors.update(click.visitor_id)
        self.pages.update(click.url)
        self.latency.update(click.latency_ms)
        return self

    def add_all(self, clicks: list[Click]) -> None:
        deque(map(self.visitors.update, [click.visitor_id for click in clicks]), 0)
        deque(map(self.pages.update, [click.url for click in clicks]), 0)
        self.latency.update(np.array([click.latency_ms for click in clicks]))

    def merge(self, other: "Minute") -> "Minute":
        union = datasketches.hll_union(self.visitors.lg_config_k)
        union.update(self.visitors)
        union.update(other.visitors)
        self.visitors = union.get_result(datasketches.HLL_8)
        self.pages.merge(other.pages)
        self.latency.merge(other.latency)
        return self

    def __deepcopy__(self, memo: object) -> "Minute":
        """Bytewax copies each open window every ten seconds, even with recovery off."""
        return Minute().merge(self)

    def line(self, partition: int, start: datetime) -> str:
        top = self.pages.get_frequent_items(datasketches.NO_FALSE_NEGATIVES)[:10]
        answer = {
            "partition": partition,
            "start": int(start.timestamp()) * 1000,
            "count": self.latency.n,
            "visitors": self.visitors.get_estimate(),
            "top": [row[:2] for row in top],
            "quantiles": self.latency.get_quantiles([0.5, 0.99], inclusive=True),
        }
        return f"minute {json.dumps(answer)}"


class OpenMinute:
    """The newest minute of one partition, whose clicks come in order. Adding returns the lines of those that end."""

    def __init__(self, partition: int, first: Click) -> None:
        self._partition = partition
        self._begin(first)

    def add(self, click: Click) -> list[str]:
        ended = [self._turn(click)] if click.ts >= self._end else []
        self._minute.add(click)
        return ended

    def add_all(self, clicks: list[Click]) -> list[str]:
        ended = []
        while clicks[-1].ts >= self._end:
            split = next(place for place, click in enumerate(clicks) if click.ts >= self._end)
            self._minute.add_all(clicks[:split])
            clicks = clicks[split:]
            ended.append(self._turn(clicks[0]))
        self._minute.add_all(clicks)
        return ended

    def _turn(self, click: Click) -> str:
        line = self._minute.line(self._partition, self._end - MINUTE)
        self._begin(click)
        return line

    def _begin(self, click: Click) -> None:
        self._minute, self._end = Minute(), click.ts.replace(second=0, microsecond=0) + MINUTE
