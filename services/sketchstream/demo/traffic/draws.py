"""The random distributions that the demo's streams share."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator
from itertools import accumulate
from random import Random
from typing import Any

Event = dict[str, Any]
# Endless, in order of arrival. An event's own time may be earlier.
Arrivals = Iterator[tuple[float, Event]]

MINUTE, HOUR, DAY = 60, 3600, 86_400

_COUNTRIES = {"US": 30, "DE": 14, "GB": 12, "IN": 10, "FR": 8, "BR": 7, "JP": 6, "CA": 4, "NL": 4, "AU": 3, "SE": 2}
_COUNTRY_BY_PERCENTILE = [country for country, percent in _COUNTRIES.items() for _ in range(percent)]


class Weighted:
    """A discrete distribution, which draws an index in a list of weights."""

    def __init__(self, weights: Iterable[float]) -> None:
        self._sums = list(accumulate(weights))

    def draw(self, random: Random) -> int:
        return bisect(self._sums, random.random() * self._sums[-1], hi=len(self._sums) - 1)


def zipf(count: int, exponent: float, flat_head: int = 0) -> Weighted:
    """A Zipf distribution over `count` ranks.

    `flat_head` keeps the first few ranks from taking a share that no real one has.
    """
    return Weighted((rank + flat_head) ** -exponent for rank in range(1, count + 1))


def country_of(person: int) -> str:
    return _COUNTRY_BY_PERCENTILE[person * 37 % 100]


def name_of(person: int) -> str:
    """A person's id, which looks like a cookie and differs for each person."""
    return f"{(person + 1) * 0x9E3779B1 % 2**32:08x}"


def poisson_times(random: Random, start: float, per_second: float) -> Iterator[float]:
    """Endless arrival times of a Poisson process, whose rate swings a tenth either way over the day."""
    while True:
        start += random.expovariate(per_second * (1 - 0.1 * math.cos(math.tau * (start / DAY - 0.15))))
        yield start
