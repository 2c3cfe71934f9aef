"""The benchmarks' events: JSON clicks of about 170 bytes, and the exact answers about them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

START = 1_767_225_600_000
CLICKS_A_MINUTE = 60_000
_VISITORS, _PAGES, _COUNTRIES = 200_000, 100_000, 50
_PIECE = 100_000
_CLICK = (
    b'{"ts":"%sZ","visitor_id":"v-%012x","url":"/products/%d","referrer":"https://site%d.example/",'
    b'"country":"C%02d","latency_ms":%.1f,"bytes":%d}'
)


@dataclass(frozen=True)
class Columns:
    """What the clicks were written from, and so what exact answers about any part of them follow from."""

    times: NDArray[np.int64]
    visitors: NDArray[np.int64]
    pages: NDArray[np.int64]
    latencies: NDArray[np.float64]

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Columns":
        return Columns(self.times[rows], self.visitors[rows], self.pages[rows], self.latencies[rows])

    def by_minute(self) -> dict[int, "Columns"]:
        """By the minute's first millisecond, in order."""
        starts = self.times - self.times % 60_000
        return {start: self[starts == start] for start in np.unique(starts).tolist()}

    def views(self) -> dict[str, int]:
        """Of each URL, the most first."""
        pages, counts = np.unique(self.pages, return_counts=True)
        order = np.argsort(-counts)
        return dict(zip(map("/products/{}".format, pages[order].tolist()), counts[order].tolist(), strict=True))


@dataclass(frozen=True)
class Clicks:
    values: list[bytes]
    visitors: int
    top_page: tuple[str, int]
    median_latency: float
    columns: Columns


def clicks(count: int, seed: int = 0, *, late: float = 0.0, a_minute: int = CLICKS_A_MINUTE) -> Clicks:
    """`a_minute` is by event time. The share `late` of them is up to ten minutes late."""
    random = np.random.default_rng(seed)
    times = START + np.arange(count) * 60_000 // a_minute
    times -= (random.random(count) < late) * random.integers(0, 600_000, count)
    visitors, pages = random.integers(0, _VISITORS, count), random.zipf(1.1, count) % _PAGES
    referrers, countries = random.zipf(1.5, count) % 1000, random.zipf(1.3, count) % _COUNTRIES
    latencies, sizes = np.round(random.lognormal(4, 0.8, count), 1), random.integers(200, 90_000, count)
    values: list[bytes] = []
    for first in range(0, count, _PIECE):
        rows = slice(first, first + _PIECE)
        stamps = np.datetime_as_string(times[rows].astype("M8[ms]")).tolist()
        columns = (column[rows].tolist() for column in (visitors, pages, referrers, countries, latencies, sizes))
        values += [
            _CLICK % (stamp.encode(), visitor * 2_654_435_761 % 16**12, *rest)
            for stamp, visitor, *rest in zip(stamps, *columns, strict=True)
        ]
    views = np.bincount(pages)
    median = float(np.quantile(latencies, 0.5, method="inverted_cdf"))
    top_page = (f"/products/{views.argmax()}", int(views.max()))
    return Clicks(values, len(np.unique(visitors)), top_page, median, Columns(times, visitors, pages, latencies))
