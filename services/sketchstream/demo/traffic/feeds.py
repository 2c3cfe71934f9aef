"""Each stream's events in batches: its history first, then whatever has happened since the last batch."""

import json
from dataclasses import dataclass
from random import Random

from sketchstream.demo.traffic.clicks import clicks
from sketchstream.demo.traffic.draws import DAY, HOUR, MINUTE, Arrivals, Event
from sketchstream.demo.traffic.meters import readings
from sketchstream.demo.traffic.searches import searches

STREAMS = CLICKS, SEARCHES, METERS = "clickstream", "search-query", "smart-meter"
SEED = 1

# Enough to fill a block of 32,768 rows on each of four partitions. Rows outside blocks are answered exactly.
_HISTORY_EVENTS = 170_000
# Shares of the history. The first answers should come soon, and a partition of the embedded Kafka keeps only 5 MB.
_FIRST_BATCH, _LARGEST_BATCH = 0.08, 0.32
_LATE_SHARE = 0.002
_MALFORMED_SHARE = 0.0003


@dataclass(frozen=True, slots=True)
class Batch:
    """One stream's events that arrived before `until`. `key` names the field that keys the records."""

    stream: str
    key: str
    until: float
    events: list[Event]
    malformed: list[bytes]


class Feed:
    """One stream's made-up events, which `Traffic` takes in batches.

    The same seed and start give the same events, however they are cut into batches.
    """

    def __init__(self, stream: str, key: str, arrivals: Arrivals, random: Random, start: float, history: float) -> None:
        self.stream, self._key, self._arrivals, self._random = stream, key, arrivals, random
        self._start, self._history, self._until = start, history, start - history
        self._next, self._is_first = next(arrivals), True

    @property
    def history_sent(self) -> float:
        """The share of the history that has been sent, from 0 to 1."""
        return min(1.0, 1 - (self._start - self._until) / self._history)

    def batch(self, now: float) -> Batch:
        """The next batch, up to `now` at most.

        Far behind `now`, at the start or after the machine has slept, it catches up over several batches.
        """
        share, self._is_first = _FIRST_BATCH if self._is_first else _LARGEST_BATCH, False
        self._until = max(self._until, min(now, self._until + share * self._history))
        events, malformed = [], []
        while self._next[0] < self._until:
            event, chance = self._next[1], self._random.random()
            if chance < _MALFORMED_SHARE:
                malformed.append(self._spoilt(event))
            # Meters have their own ways of being late, and another time would make it another reading.
            elif chance < _LATE_SHARE and self.stream != METERS:
                event["ts"] -= self._random.randrange(1000 * MINUTE, 20_000 * MINUTE)
            events.append(event)
            self._next = next(self._arrivals)
        return Batch(self.stream, self._key, self._until, events, malformed)

    def _spoilt(self, event: Event) -> bytes:
        """A copy that is cut short, has no readable time, or lacks a required field."""
        copies = json.dumps(event)[:40], json.dumps(event | {"ts": "yesterday"}), json.dumps({"ts": event["ts"]})
        return self._random.choice(copies).encode()


def feeds(start: float, seed: int = SEED) -> list[Feed]:
    """Traffic whose history ends at `start`: two to three hours of clicks and searches, and two weeks of readings."""

    def random(purpose: str) -> Random:
        return Random(f"{seed} {purpose}")

    # A minute is small enough to stay exact. Beginning at half past lets the first block close an hour, which is not.
    recent, weeks = 2 * HOUR + (start - 30 * MINUTE) % HOUR, 14 * DAY
    rate = _HISTORY_EVENTS / recent
    streams = (
        (CLICKS, "visitor_id", clicks(random("clicks"), start - recent, rate), recent),
        (SEARCHES, "user_id", searches(random("searches"), start - recent, rate, start - 25 * MINUTE), recent),
        (METERS, "meter_id", readings(random("meters"), start - weeks, start - 5 * HOUR), weeks),
    )
    return [Feed(stream, key, arrivals, random(stream), start, history) for stream, key, arrivals, history in streams]
