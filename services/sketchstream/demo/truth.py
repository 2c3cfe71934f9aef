"""The exact answers that the demo holds the service to, from plain sets and counters.

Nothing here shares code with the service that it checks.
"""

import math
import unicodedata
from collections import Counter, defaultdict
from itertools import accumulate
from typing import Any

from sketchstream.demo.traffic.draws import HOUR, MINUTE
from sketchstream.demo.traffic.feeds import Batch
from sketchstream.demo.traffic.meters import INTERVAL


class EventTruth:
    """The exact answers about a stream of events, for `Questions`.

    Counts each value of some fields, minute by minute, for `keep` seconds. Ranges are in whole minutes.
    """

    def __init__(self, fields: tuple[str, ...], keep: int) -> None:
        self._fields, self._keep = fields, keep
        self._minutes: dict[int, dict[str, Counter[Any]]] = defaultdict(lambda: defaultdict(Counter))

    def add(self, batch: Batch) -> None:
        by_minute = defaultdict(list)
        for event in batch.events:
            by_minute[event["ts"] // 1000 // MINUTE * MINUTE].append(event)
        for minute, events in by_minute.items():
            for field in self._fields:
                values = (event[field] for event in events)
                self._minutes[minute][field].update(map(_normalised, values) if field == "query" else values)
        _forget(self._minutes, batch.until - self._keep)

    def count(self, start: float, end: float) -> int:
        return sum(counts.total() for counts in self._within(self._fields[0], start, end))

    def distinct(self, field: str, start: float, end: float) -> int:
        return len(set().union(*self._within(field, start, end)))

    def weights(self, field: str, start: float, end: float) -> dict[Any, float]:
        total: dict[Any, float] = defaultdict(int)
        for counts in self._within(field, start, end):
            for value, times in counts.items():
                total[value] += times
        return total

    def quantile(self, field: str, q: float, start: float, end: float) -> float | None:
        """The least value with a share `q` of all at or below it."""
        counts = self.weights(field, start, end)
        values, rank = sorted(counts), math.ceil(round(q * sum(counts.values()), 6))
        reached = accumulate(counts[value] for value in values)
        return next((value for value, so_far in zip(values, reached, strict=True) if so_far >= rank), None)

    def _within(self, field: str, start: float, end: float) -> list[Counter[Any]]:
        return [fields[field] for minute, fields in self._minutes.items() if start <= minute < end]


class FunnelTruth:
    """The exact number of visitors who saw one page and later another, for `Questions`. It keeps `keep` seconds."""

    def __init__(self, first: str, second: str, keep: int) -> None:
        self._first, self._second, self._keep = first, second, keep
        self._views: list[tuple[int, str, str]] = []

    def add(self, batch: Batch) -> None:
        self._views = [view for view in self._views if view[0] >= 1000 * (batch.until - self._keep)]
        for event in batch.events:
            if event["url"] in (self._first, self._second):
                self._views.append((event["ts"], event["url"], event["visitor_id"]))

    def finishers(self, start: float, end: float) -> int:
        begun, finished = set(), set()
        for _, url, visitor in sorted(view for view in self._views if 1000 * start <= view[0] < 1000 * end):
            if url == self._first:
                begun.add(visitor)
            elif visitor in begun:
                finished.add(visitor)
        return len(finished)


class MeterTruth:
    """The exact answers about meter readings, for `Questions`.

    Holds each meter's last word on each interval, in watt-hours, for `keep` seconds.
    """

    def __init__(self, keep: int) -> None:
        self._keep = keep
        self._energy: dict[int, dict[str, int]] = defaultdict(dict)
        self._registers: dict[int, dict[str, int]] = defaultdict(dict)

    def add(self, batch: Batch) -> None:
        for event in batch.events:
            time, meter = event["ts"] // 1000, event["meter_id"]
            if "kwh" in event:
                self._energy[time][meter] = round(1000 * event["kwh"])
                continue
            # The demo's registers arrive in order, with no gap.
            self._registers[time][meter] = total = round(1000 * event["register_kwh"])
            if (before := self._registers[time - INTERVAL].get(meter)) is not None:
                self._energy[time - INTERVAL][meter] = total - before
        _forget(self._energy, batch.until - self._keep)
        _forget(self._registers, batch.until - self._keep)

    def count(self, start: float, end: float) -> int:
        times = [time for time in self._energy.keys() | self._registers.keys() if start <= time < end]
        return sum(len(self._energy[time].keys() | self._registers[time].keys()) for time in times)

    def mean_kw(self, start: float, end: float) -> float:
        return sum(wh for _, wh in self._within(start, end)) / 1000 / ((end - start) / HOUR)

    def imported_kwh(self, start: float, end: float) -> dict[str, float]:
        total: Counter[str] = Counter()
        for meter, wh in self._within(start, end):
            total[meter] += max(wh, 0)
        return {meter: wh / 1000 for meter, wh in total.items()}

    def _within(self, start: float, end: float) -> list[tuple[str, int]]:
        return [pair for time, meters in self._energy.items() if start <= time < end for pair in meters.items()]


def _normalised(query: str) -> str:
    return " ".join(unicodedata.normalize("NFC", query).lower().split())


def _forget(by_time: dict[int, Any], before: float) -> None:
    for time in [time for time in by_time if time < before]:
        del by_time[time]
