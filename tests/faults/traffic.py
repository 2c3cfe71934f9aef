"""Seeded events for all three streams, with so many keys that no sketch stays exact, and what they must add up to."""

import json
from collections import Counter, defaultdict

import numpy as np

from tests.topologies.partitions import HOUR, MINUTE, START

STREAMS = ("clickstream", "search-query", "smart-meter")
_EVENTS = 240
_METERS = 12


class Traffic:
    def __init__(self, seed, start=START):
        """`start` is that of the clicks and searches."""
        self._random, self._slices, self.start = np.random.default_rng(seed), 0, start
        self._events, self._readings = Counter(), set()
        self.rejected, self.backfilled = Counter(), 0

    def count(self, stream):
        backfilled = self.backfilled * (stream == "clickstream")
        return len(self._readings) if stream == "smart-meter" else self._events[stream] + backfilled

    def history(self, clicks):
        """A file of clicks from the day before the topic's."""
        return b"\n".join(self._click(self.start - 24 * HOUR + 3 * number) for number in range(clicks))

    def next_slice(self, partitions):
        """Record values by stream and partition. A slice is two busy minutes in twelve, and ten hours of readings."""
        found = defaultdict(list)
        for number in range(_EVENTS):
            # Most go to one partition, so that blocks fill quickly there.
            partition = 0 if number % 4 else int(self._random.integers(partitions))
            late = int(self._random.integers(3 * HOUR)) * (number % 40 == 0)
            ts = self.start + 12 * MINUTE * self._slices + number // 2 - late
            found["clickstream", partition].append(self._click(ts))
            found["search-query", partition].append(self._search(ts))
            self._events.update(STREAMS[:2])
            meter, step = number % _METERS, self._slices * _EVENTS // _METERS + number // _METERS
            found["smart-meter", meter % 4 * (meter > 7)].append(self._reading(meter, step - 30 * bool(late)))
        for stream in STREAMS:
            found[stream, int(self._random.integers(partitions))].append(b"not JSON %d" % self._slices)
            self.rejected[stream] += 1
        self._slices += 1
        return found

    def _click(self, ts):
        random = self._random
        click = {"ts": ts, "url": f"/{random.zipf(1.1)}", "visitor_id": int(random.integers(10**6))}
        more = {
            "referrer": f"r{random.zipf(1.3)}",
            "country": f"c{random.integers(3)}",
            "status": 500 if random.random() < 0.05 else 200,
            "latency_ms": random.lognormal(4),
        }
        return json.dumps(click | more).encode()

    def _search(self, ts):
        random = self._random
        query = f"w{random.zipf(1.1)} w{random.zipf(1.5)}"
        return json.dumps(
            {"ts": ts, "query": query, "user_id": int(random.integers(10**5)), "results": ts % 5}
        ).encode()

    def _reading(self, meter, step):
        self._readings.add((meter, step))
        energy = (
            {"register_kwh": 1000 + step / 2} if meter % 3 == 0 else {"kwh": round(self._random.normal(0.4, 0.5), 3)}
        )
        return json.dumps({"ts": START + step * HOUR // 2, "meter_id": meter, "region": meter % 2} | energy).encode()
