"""Holds the peers' answers and ours to exact ones, so that no runner is fast by doing less."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from benchmarks.service.clicks import Columns

Answer = dict[str, Any]

_QUANTILES = (0.5, 0.99)
# A run checks thousands of estimates, so those with a random error get about five standard errors.
_DISTINCT_ERROR, _RANK_ERROR = 0.05, 0.025
# What DataSketches promises of 1,024 places, and what DDSketch does, with room for rounding.
_TOP_ERROR, _VALUE_ERROR = 3.5 / 1024, 0.0101

_QUESTIONS: list[Answer] = [
    {"ask": "count"},
    {"ask": "distinct", "of": "visitor_id", "confidence": 0.999999},
    {"ask": "top", "of": "url"},
    *({"ask": "quantile", "of": "latency_ms", "q": q} for q in _QUANTILES),
]
EACH_MINUTE = [question | {"every": "1m", "until": "latest"} for question in _QUESTIONS]
IN_ALL = [question | {"until": "latest"} for question in _QUESTIONS]


def printed_minutes(output: str) -> list[Answer]:
    """What a peer has printed so far, without a line that it is still writing."""
    lines = output.split("\n")[:-1]
    return [json.loads(line.removeprefix("minute ")) for line in lines if line.startswith("minute ")]


def check_peer(name: str, answers: Sequence[Answer], clicks: Columns) -> None:
    """There must be one answer for each minute of the clicks."""
    minutes = clicks.by_minute()
    starts = sorted(answer["start"] for answer in answers)
    _require(starts == list(minutes), name, "the minutes", starts)
    for answer in answers:
        exact = minutes[answer["start"]]
        _require(answer["count"] == len(exact.times), name, "the count", answer)
        _require(_near(answer["visitors"], len(np.unique(exact.visitors)), _DISTINCT_ERROR), name, "visitors", answer)
        _require(_is_top(dict(answer["top"]), exact), name, "the top pages", answer)
        for q, value in zip(_QUANTILES, answer["quantiles"], strict=True):
            # A sketch promises either the rank or the value.
            by_rank = abs(np.mean(exact.latencies <= value) - q) <= _RANK_ERROR and value <= exact.latencies.max()
            _require(by_rank or _near(value, _quantile(exact, q), _VALUE_ERROR), name, f"quantile {q}", answer)


def check_each_minute(name: str, answers: Sequence[Answer], clicks: Columns) -> None:
    """Our answers to `EACH_MINUTE`."""
    minutes = clicks.by_minute()
    series = [[point for point in answer["series"] if point["events"]] for answer in answers]
    for points in series:
        starts = [int(datetime.fromisoformat(point["from"]).timestamp()) * 1000 for point in points]
        _require(starts == list(minutes), name, "the minutes", starts)
    for exact, *points in zip(minutes.values(), *series, strict=True):
        check_in_all(name, points, exact)


def check_in_all(name: str, answers: Sequence[Answer], exact: Columns) -> None:
    """Our answers to `IN_ALL`. The bounds must hold, and the estimates must be as near as a peer's."""
    count, distinct, top, *quantiles = answers
    _require(count["value"] == len(exact.times), name, "the count", count)
    visitors = len(np.unique(exact.visitors))
    _require(
        _holds(distinct, visitors) and _near(distinct["value"], visitors, _DISTINCT_ERROR), name, "visitors", distinct
    )
    views, listed = exact.views(), {item["key"]: item["value"] for item in top["items"]}
    bounded = all(_holds(item, views.get(item["key"], 0)) for item in top["items"])
    _require(bounded and _is_top(listed, exact), name, "the top pages", top)
    for q, answer in zip(_QUANTILES, quantiles, strict=True):
        truth = _quantile(exact, q)
        _require(_holds(answer, truth) and _near(answer["value"], truth, _VALUE_ERROR), name, f"quantile {q}", answer)


def _is_top(listed: dict[str, int], exact: Columns) -> bool:
    """Whether each count is near the truth, and no page that is clearly among the first ten is missing."""
    views, slack = exact.views(), _TOP_ERROR * len(exact.times)
    first = list(views.items())[:11]
    bar = first[10][1] + slack if len(first) > 10 else slack
    near = all(abs(count - views.get(url, 0)) <= slack for url, count in listed.items())
    return near and all(url in listed for url, count in first if count > bar)


def _quantile(exact: Columns, q: float) -> float:
    return float(np.quantile(exact.latencies, q, method="inverted_cdf"))


def _near(value: float, truth: float, share: float) -> bool:
    return abs(value - truth) <= share * truth


def _holds(answer: Answer, truth: float) -> bool:
    return bool(answer["lower"] <= truth <= answer["upper"])


def _require(right: object, name: str, what: str, answer: object) -> None:
    if not right:
        raise SystemExit(f"{name} got {what} wrong: {answer}")
