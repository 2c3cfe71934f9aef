"""Measures `forecast` and `anomalies` on a log of half-hourly readings from the Low Carbon London trial.

Run it as `python -m benchmarks.patterns LOG.csv.gz`.
"""

import csv
import gzip
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from sketchcore.arrays import Floats
from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.times.instants import parse_instant
from sketchstream_topologies.times.lengths import DAY, MINUTE

INTERVAL = 30 * MINUTE
PER_DAY = DAY // INTERVAL
FAULTS = {"surge": 6, "silent": PER_DAY, "stuck": PER_DAY}


@dataclass(frozen=True)
class Log:
    """`kwh` has a row for each meter and a column for each interval from `start`, with NaN for no reading."""

    meters: list[str]
    start: int
    kwh: Floats

    @classmethod
    def read(cls, path: Path) -> "Log":
        with gzip.open(path, "rt") as lines:
            rows = [row for row in csv.DictReader(lines) if row["KWh"] != "Null"]
        meters, codes = np.unique([row["LCLid"] for row in rows], return_inverse=True)
        times = np.array([row["DateTime"][:19] for row in rows], "datetime64[ms]").astype(np.int64)
        start = int(times.min()) // DAY * DAY
        places = (times - start) // INTERVAL
        kwh = np.full((len(meters), (places.max() // PER_DAY + 1) * PER_DAY), np.nan)
        kwh[codes, places] = [float(row["KWh"]) for row in rows]
        return cls(meters.tolist(), start, kwh)

    def time(self, place: int) -> int:
        return self.start + place * INTERVAL

    def stream(self) -> InMemoryStream:
        topology = load_topologies()["smart-meter"]
        rows, places = (~np.isnan(self.kwh)).nonzero()
        times = self.start + places * INTERVAL
        columns = {"meter_id": [self.meters[row] for row in rows], "kwh": self.kwh[rows, places].tolist()}
        stream = InMemoryStream(topology)
        stream.add(Decoder(topology).read(Records(len(rows), columns, {}), times))
        return stream

    def ask(self, stream: InMemoryStream, **request: Any) -> dict[str, Any]:
        return stream.ask({"stream": "smart-meter", **request}, self.time(self.kwh.shape[1]))


def day_ahead(log: Log, days: range) -> tuple[float, float]:
    """The absolute error over the total, and the share of intervals within their 95% bounds."""
    stream, points = log.stream(), []
    for day in days:
        points += log.ask(stream, ask="forecast", until=log.time(day * PER_DAY))["series"]
    truth = np.nansum(log.kwh, 0)[days.start * PER_DAY : days.stop * PER_DAY] * 2
    value, lower, upper = (np.array([point[name] for point in points]) for name in ("value", "lower", "upper"))
    return np.abs(value - truth).sum() / truth.sum(), np.mean((lower <= truth) & (truth <= upper))


def episodes_a_meter_week(log: Log) -> tuple[int, float]:
    episodes = log.ask(log.stream(), ask="anomalies")["episodes"]
    return episodes, episodes / (np.count_nonzero(~np.isnan(log.kwh)) / (7 * PER_DAY))


def planted_and_found(log: Log, seed: int) -> tuple[Counter[str], Counter[str]]:
    """Plants one fault in every meter, anywhere between its first reading and its last, and asks with the default k.

    A fault is found if an episode of its meter and its kind overlaps it.
    """
    random, kwh, faults = np.random.default_rng(seed), log.kwh.copy(), []
    for number, row in enumerate(random.permutation(len(kwh))):
        kind = list(FAULTS)[number % len(FAULTS)]
        places = (~np.isnan(kwh[row])).nonzero()[0]
        low = int(random.choice(places[1 : -FAULTS[kind]]))
        high = low + FAULTS[kind]
        kwh[row, low:high] = {"surge": 10 * kwh[row, low:high], "silent": np.nan, "stuck": kwh[row, low]}[kind]
        faults.append((log.meters[row], kind, log.time(low), log.time(high)))
    items = log.ask(replace(log, kwh=kwh).stream(), ask="anomalies")["items"]
    listed = [(item["key"], item["kind"], parse_instant(item["at"]), parse_instant(item["until"])) for item in items]
    found = [
        kind
        for meter, kind, low, high in faults
        if any((key, what) == (meter, kind) and at < high and low < until for key, what, at, until in listed)
    ]
    return Counter(fault[1] for fault in faults), Counter(found)


@click.command(help=__doc__)
@click.argument("path", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--rounds", default=30, show_default=True, help="How many copies of the log get faults.")
@click.option("--seed", default=1000, show_default=True)
def main(path: Path, rounds: int, seed: int) -> None:
    log = Log.read(path)
    days = log.kwh.shape[1] // PER_DAY
    for name, tested in (("last 7 days", range(days - 7, days)), ("14 days before those", range(days - 21, days - 7))):
        error, held = day_ahead(log, tested)
        click.echo(f"Day-ahead forecasts, {name}: error {error:.2%}; the 95% bounds hold {held:.1%}")
    episodes, rate = episodes_a_meter_week(log)
    click.echo(f"Untouched log: {episodes} episodes, {rate:.2f} a meter and week")
    outcomes = [planted_and_found(log, seed + number) for number in range(rounds)]
    planted, found = (sum(counts, Counter[str]()) for counts in zip(*outcomes, strict=True))
    for kind in FAULTS:
        click.echo(f"Planted {kind}: {found[kind]} of {planted[kind]} found ({found[kind] / planted[kind]:.1%})")
    click.echo(f"All planted faults: {found.total() / planted.total():.1%}")


if __name__ == "__main__":
    main()
