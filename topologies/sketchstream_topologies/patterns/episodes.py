"""Episodes, which are the items of an answer to `anomalies`, and the shortlist of the most severe."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sketchcore.arrays import Floats
from sketchstream_topologies.patterns.departures import Stretches
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.query.ask import Result, plain
from sketchstream_topologies.times.instants import format_instant

TOTAL = "(total)"


@dataclass(frozen=True, slots=True)
class Episode:
    """One anomaly of one key over a stretch of time. `value` and `expected` are means over that time."""

    key: str
    kind: str
    start: int
    end: int
    value: float | None
    expected: float | None
    unit: str
    severity: float

    def rank(self) -> tuple[float, int, str, str, str]:
        return -self.severity, self.start, self.key, self.kind, self.unit

    def item(self) -> Result:
        value, expected = (None if x is None else plain(round(x, 9)) for x in (self.value, self.expected))
        return (
            {"key": self.key, "kind": self.kind, "at": format_instant(self.start), "until": format_instant(self.end)}
            | {"value": value, "lower": value, "upper": value, "expected": expected}
            | {"unit": self.unit, "severity": self.severity}
        )


@dataclass(frozen=True, slots=True)
class Series:
    """Observed and expected rates in `unit` on a timeline, with a row for each key."""

    keys: list[str]
    timeline: Timeline
    values: Floats
    expected: Floats
    unit: str

    def episodes(self, found: Iterable[Stretches], start: int) -> list[tuple[int, Episode]]:
        """The stretches that last beyond `start`, each with its row."""
        episodes, edges, hours = [], self.timeline.edges, self.timeline.hours
        for stretches in found:
            for place in (edges[stretches.ends] > start).nonzero()[0]:
                row, low, high = (int(column[place]) for column in (stretches.rows, stretches.starts, stretches.ends))
                values, expected = self.values[row, low:high], self.expected[row, low:high]
                # A silent meter's energy may be known from its register, but it sent no value.
                silent = stretches.kind == "silent"
                weights = hours[low:high] * (silent | ~np.isnan(values))
                means = None if silent else _mean(values, weights), _mean(expected, weights)
                severity = round(float(stretches.severities[place]), 2)
                times = int(edges[low]), int(edges[high])
                episodes.append((row, Episode(self.keys[row], stretches.kind, *times, *means, self.unit, severity)))
        return episodes


def _mean(values: Floats, weights: Floats) -> float | None:
    known = ~np.isnan(values)
    return float(values[known] @ weights[known] / total) if (total := weights[known].sum()) else None


@dataclass(slots=True)
class Shortlist:
    """Keeps the `k` most severe episodes, and counts them all."""

    k: int
    found: int = 0
    _kept: list[Episode] = field(default_factory=list)

    def add(self, episode: Episode) -> None:
        self.found += 1
        self._kept.append(episode)
        if len(self._kept) >= 2 * self.k:
            self._kept = self.worst()

    def worst(self) -> list[Episode]:
        return sorted(self._kept, key=Episode.rank)[: self.k]
