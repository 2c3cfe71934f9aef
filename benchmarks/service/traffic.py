"""Events for the memory benchmarks, with as many keys as asked for. Long runs come in pieces."""

import base64
from collections.abc import Iterator

import numpy as np

from benchmarks.service.clicks import START
from sketchcore.arrays import Ints

INTERVAL = 1_800_000
_PIECE = 500_000
_LABEL_BYTES = 96


def visits(count: int, keys: int) -> Iterator[list[bytes]]:
    """Clicks of `keys` visitors on as many pages, from 50 countries."""
    random = np.random.default_rng(1)
    event = (
        b'{"ts":%d,"visitor_id":"v-%012x","url":"/products/%d","referrer":"https://site%d.example/",'
        b'"country":"C%02d","status":%d,"latency_ms":%.1f,"bytes":%d}'
    )
    for times in _times(count, random):
        size = len(times)
        columns = (
            times,
            random.integers(0, keys, size),
            random.zipf(1.1, size) % keys,
            random.zipf(1.2, size) % keys,
            random.zipf(1.3, size) % 50,
            random.choice([200, 404], size, p=[0.97, 0.03]),
            random.lognormal(4, 0.8, size),
            random.integers(200, 90_000, size),
        )
        yield [event % row for row in zip(*(column.tolist() for column in columns), strict=True)]


def searches(count: int, keys: int) -> Iterator[list[bytes]]:
    """Searches of `keys` users for as many queries, from 50 countries."""
    random = np.random.default_rng(2)
    event = b'{"ts":%d,"query":"Brand%d model%d for sale","user_id":"u-%08x","results":%d,"country":"C%02d"}'
    for times in _times(count, random):
        size = len(times)
        queries = random.zipf(1.1, size) % keys
        users, countries = random.integers(0, keys, size), random.zipf(1.3, size) % 50
        columns = times, queries % 997, queries, users, queries * 7919 % 30, countries
        yield [event % row for row in zip(*(column.tolist() for column in columns), strict=True)]


def _times(count: int, random: np.random.Generator) -> Iterator[Ints]:
    """A thousand a second, of which 1% are up to ten minutes late."""
    for first in range(0, count, _PIECE):
        times = START + np.arange(first, min(count, first + _PIECE))
        yield times - (random.random(len(times)) < 0.01) * random.integers(0, 600_000, len(times))


def watt_hours(random: np.random.Generator, count: int) -> Ints:
    """Half-hours of a household's size. Each is drawn on its own, so none helps to compress the next."""
    return np.rint(1000 * random.lognormal(-1.8, 0.9, count)).astype(np.int64)


def readings(meters: range, intervals: range) -> Iterator[list[bytes]]:
    """Every meter's reading for one half-hour after another, counted from START. Pieces are whole intervals."""
    random, piece = np.random.default_rng(3), list[bytes]()
    event = b'{"ts":%d,"meter_id":"MAC%06d","region":"r%d","kwh":%.3f}'
    for interval in intervals:
        energies = zip(meters, (watt_hours(random, len(meters)) / 1000).tolist(), strict=True)
        piece += [event % (START + interval * INTERVAL, meter, meter // 4 % 20, kwh) for meter, kwh in energies]
        if len(piece) >= _PIECE or interval == intervals[-1]:
            yield piece
            piece = []


def heavy_clicks(count: int, countries: int) -> list[bytes]:
    """Clicks that fill every sketch: long random labels, every request failed, and numbers of every size."""
    random = np.random.default_rng(4)
    labels = [base64.b64encode(random.bytes(_LABEL_BYTES * 3 // 4)) for _ in range(200_000)]
    # Half come from a steep ranking and half are spread evenly, so that counters and distinct counts both fill.
    ranked = (len(labels) ** random.random(count)).astype(np.int64) - 1
    pages = np.where(random.random(count) < 0.5, ranked, random.integers(0, len(labels), count))
    visitors = np.where(random.random(count) < 0.5, random.permutation(ranked), random.integers(0, len(labels), count))
    columns = visitors, pages, random.integers(0, countries, count), *10 ** random.uniform(-6, 12, (2, count))
    event = (
        b'{"ts":%d,"visitor_id":"%s","url":"%s","referrer":"%s","country":"%s","status":500,'
        b'"latency_ms":%.6g,"bytes":%.6g}'
    )
    return [
        event % (START, labels[visitor], labels[page], labels[-1 - page], labels[country], latency, size)
        for visitor, page, country, latency, size in zip(*(column.tolist() for column in columns), strict=True)
    ]
