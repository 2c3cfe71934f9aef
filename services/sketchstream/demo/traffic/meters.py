"""Half-hourly electricity readings of homes and shops, some with solar panels, as a utility receives them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from random import Random

from sketchstream.demo.traffic.draws import DAY, HOUR, Arrivals, Event

INTERVAL = 1800
METERS = 200

_REGIONS = ("north", "south", "east", "west", "centre")
# By number: the meter that stops reporting, and the one whose load jumps.
_SILENT, _SURGING = 17, 42


@dataclass(slots=True)
class _Meter:
    """One simulated meter: its customer's usual load, and how it reports."""

    name: str
    region: str
    is_shop: bool
    usual_kw: float
    solar_kw: float
    # How long after an interval's end its reading arrives.
    delay: float
    # Only for a meter that reports a running total.
    register_wh: int | None


def readings(random: Random, start: float, faults_begin: float) -> Arrivals:
    meters = [_installed(random, number) for number in range(METERS)]
    due: list[tuple[float, int, Event]] = []
    order, cloud = count(), 0.5
    for begins in count(int(start // INTERVAL) * INTERVAL, INTERVAL):
        cloud = min(0.9, max(0.0, cloud + random.gauss(0, 0.08)))
        hour, is_weekend = (begins + INTERVAL / 2) % DAY / HOUR, (begins // DAY + 3) % 7 >= 5
        home, shop = _home_shape(hour, is_weekend), 1.6 if 8 <= hour < 19 and not is_weekend else 0.45
        sun = max(0.0, math.sin(math.pi * (hour - 6) / 12)) * (1 - cloud)
        is_faulty = 0 <= begins - faults_begin < 8 * HOUR
        for number, meter in enumerate(meters):
            if is_faulty and number == _SILENT:
                continue
            kw = meter.usual_kw * (shop if meter.is_shop else home) * random.lognormvariate(0, 0.25)
            kw += (7 if is_faulty and number == _SURGING else 0) - meter.solar_kw * sun
            for time, reading in _reports(random, meter, begins, round(1000 * kw * INTERVAL / HOUR)):
                heappush(due, (time, next(order), reading))
        while due and due[0][0] < begins + 2 * INTERVAL:
            time, _, reading = heappop(due)
            yield time, reading


def _installed(random: Random, number: int) -> _Meter:
    is_shop = number % 12 == 5
    return _Meter(
        name=f"meter-{number:03}",
        region=random.choice(_REGIONS),
        is_shop=is_shop,
        usual_kw=random.lognormvariate(0.9 if is_shop else -0.8, 0.4),
        solar_kw=random.uniform(2, 5) if number % 5 == 1 else 0,
        delay=random.uniform(0, INTERVAL),
        register_wh=random.randrange(10**6, 5 * 10**7) if number % 10 == 3 else None,
    )


def _home_shape(hour: float, is_weekend: bool) -> float:
    breakfast = 9.5 if is_weekend else 7.5
    return 0.5 + 0.8 * math.exp(-((hour - breakfast) ** 2) / 3) + 1.6 * math.exp(-((hour - 19) ** 2) / 7)


def _reports(random: Random, meter: _Meter, begins: int, wh: int) -> Iterator[tuple[float, Event]]:
    """What is sent about one interval, and when."""
    arrives = begins + INTERVAL + meter.delay
    reading = {"ts": 1000 * begins, "meter_id": meter.name, "region": meter.region}
    if meter.register_wh is not None:
        meter.register_wh += wh
        yield arrives, reading | {"ts": 1000 * (begins + INTERVAL), "register_kwh": meter.register_wh / 1000}
        return
    chance, measured = random.random(), reading | {"kwh": wh / 1000}
    if chance > 0.03:
        yield arrives, measured
        return
    # Sent twice, or estimated at first, or only late.
    if chance < 0.015:
        yield arrives, measured
    elif chance < 0.025:
        yield arrives, reading | {"kwh": round(meter.usual_kw * INTERVAL / HOUR, 3)}
    yield arrives + random.uniform(60, 4 * HOUR), measured
