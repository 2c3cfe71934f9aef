"""Meter readings as utilities send them."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest

from tests.topologies.partitions import DAY, HOUR, START, Partitions, builtin, holds, seconds, warning_codes

HALF = HOUR // 2
# With 16, the readings of a test are spread over pages and the tail. With the default they are all in the tail.
BLOCKS = ["block=16", "block=32768"]


def meters(*settings, partitions=1):
    return Partitions(builtin("smart-meter", *settings), partitions)


def readings(field, values, meter="m", start=START):
    rows = [{"meter_id": meter, "ts": start + step * HALF, field: value} for step, value in enumerate(values)]
    return [row for row in rows if row[field] is not None]


def energies(stream, **members):
    return [point["kwh"] for point in stream.ask("load", every="30m", **members)["series"]]


def test_two_half_hours():
    load = meters().spread(readings("kwh", [0.5, 0.5])).ask("load", window="1h")
    assert (load["value"], load["kwh"], load["meters"], load["missing_readings"], load["exact"]) == (1, 1, 1, 0, True)


def test_power_is_energy_over_the_interval():
    assert meters().spread(readings("kw", [2, 4])).ask("load")["kwh"] == 3
    assert meters("interval=15m").spread(readings("kw", [2, 4])).ask("load")["kwh"] == 1.5


def test_a_repeat_is_a_duplicate_and_another_value_a_correction():
    stream = meters().spread(readings("kwh", [0.5]) * 2 + readings("kwh", [0.7]))
    status = stream.ask("status")
    assert (status["accepted"], status["duplicates"], status["corrections"]) == (1, 1, 1)
    assert (stream.ask("count")["value"], stream.ask("load")["kwh"], stream.ask("min", of="kwh")["value"]) == (
        1,
        0.7,
        0.7,
    )


def test_solar_panels():
    stream = meters().spread(readings("kwh", [2, -3, 1]))
    load = stream.ask("load")
    assert (load["import_kwh"], load["export_kwh"], load["kwh"]) == (3, 3, 0)
    assert (load["peak_kw"], load["peak_at"]) == (4, "2026-01-01T00:00:00Z")
    assert stream.ask("top", of="meter_id")["items"] == [{"key": "m", "value": 3, "lower": 3, "upper": 3}]


def test_a_missing_meter_shows():
    stream = meters().spread(readings("kwh", [1, 1, 1, 1], "a") + readings("kwh", [1, None, None, 1], "b"))
    assert [point["meters"] for point in stream.ask("load", every="30m")["series"]] == [2, 1, 1, 2]
    assert stream.ask("load")["missing_readings"] == 2


@pytest.mark.parametrize(
    ("values", "total"),
    [
        ([120.0, 0, 123.5], 3.5),
        ([120.0, 0, 0, 0, 0, 0, 0, 123.5], 3.5),
        ([120, 121, 99_999, 123, 124], 4),
        ([120, 121, 5, 6, 123, 124], 4),
        ([800, 802, 0, 3, 4], 6),
        ([800, 802, 3, 4], 6),
        ([0, 3, 4], 4),
        # Replaced by a meter with a past of its own, below and above the old one's.
        ([800, 802, 300, 301], 3),
        ([800, 802, 70_000, 70_001], 3),
    ],
)
def test_registers_with_glitches_and_resets(values, total):
    assert meters().spread(readings("register_kwh", values)).ask("load")["kwh"] == total


def test_a_replaced_meter_in_every_order_of_arrival():
    topology = builtin("smart-meter", "block=16")
    for order in permutations(readings("register_kwh", [800, 802, 0, 3, 4])):
        # Others' readings in between, so that a block ends after every second one.
        padded = [row for reading in order for row in (reading, *readings("kwh", [0] * 7, "other"))]
        assert Partitions(topology).spread(padded).ask("load", key="m")["kwh"] == 6


@pytest.mark.parametrize("block", BLOCKS)
def test_a_gap_in_a_register_is_spread_over_days_and_a_late_reading_takes_its_share_back(block):
    stream = meters(block).spread(readings("register_kwh", [100, *[None] * 143, 172, *range(173, 200)]))
    assert energies(stream)[:145] == [0.5] * 144 + [1]
    assert stream.ask("count")["value"] == 29
    stream.add(readings("register_kwh", [148], start=START + DAY) + readings("kwh", [0] * 16, "other"))
    assert energies(stream)[:144] == [1] * 48 + [0.25] * 96


def test_registers_give_the_same_energy_however_they_arrive():
    random = np.random.default_rng(0)
    used = random.integers(0, 2000, (3, 400))
    rows = []
    for meter, steps in enumerate(used):
        levels = [(5000 + level) / 1000 for level in np.append(0, steps.cumsum()).tolist()]
        for place in range(5, 395, 9):
            levels[place] = [None, 0, 1e6][place % 3]
        rows += readings("register_kwh", levels, f"m{meter}")
    expected = energies(meters().spread(rows))
    assert sum(expected) == pytest.approx(used.sum() / 1000, abs=1e-9)
    assert expected[10] == used[:, 10].sum() / 1000
    for order in (sorted(rows, key=lambda row: row["ts"]), rows, list(random.permutation(rows))):
        assert energies(meters("block=50").spread(order)) == expected


def test_a_register_gap_across_the_edge_of_expiry_keeps_its_energy():
    stream = meters("block=16", "meters.keep=4d")
    days = readings("kwh", [0] * 48 * 8, "other")
    stream.add([*readings("register_kwh", [100]), *days[:144], *readings("register_kwh", [172], start=START + 3 * DAY)])
    stream.add(days[144:260])
    stream.add(readings("register_kwh", [173], start=START + 3 * DAY + HALF) + days[260:])
    assert [point["kwh"] for point in stream.ask("load", every="day")["series"]][:4] == [24, 24, 24, 1]


def corrected_export(random, days):
    """Rows with repeats and corrections right behind them, and the last value of each meter and interval."""
    rows, truth = [], {}
    for meter in range(6):
        for step in range(48 * days):
            # An expired reading is checked only against its own block, so no repeat begins one.
            for _ in range(1 + (random.random() < 0.02 and len(rows) % 1500 != 1499)):
                truth[f"m{meter}", START + step * HALF] = wh = int(random.integers(-1, 3) * 250)
                rows.append({"meter_id": f"m{meter}", "ts": START + step * HALF, "kwh": wh / 1000, "region": meter % 2})
    return rows, truth


@pytest.mark.parametrize("order", ["by time", "by meter"])
def test_expired_readings_are_in_the_sketches_once(order):
    rows, truth = corrected_export(np.random.default_rng(1), 20)
    if order == "by time":
        rows.sort(key=lambda row: row["ts"])
    stream = meters("block=1500", "meters.keep=5d", "timezone=America/St_Johns").spread(rows)

    status = stream.ask("status")
    assert (status["accepted"], status["duplicates"] + status["corrections"]) == (len(truth), len(rows) - len(truth))
    for point in stream.ask("load", every="day")["series"]:
        by_interval = Counter()
        for (_, ts), wh in truth.items():
            by_interval[ts] += wh * (seconds(point["from"]) <= ts < seconds(point["until"]))
        assert (point["kwh"], point["meters"]) == (by_interval.total() / 1000, 6)
        assert point["peak_kw"] == max(by_interval.values()) / 500
    assert holds(
        stream.ask("sum", of="kwh", where={"region": 1}),
        sum(wh for (m, _), wh in truth.items() if m in "m1 m3 m5") / 1000,
    )
    assert stream.ask("load", key="m2")["kwh"] == sum(wh for (meter, _), wh in truth.items() if meter == "m2") / 1000
    assert stream.ask("load")["peak_kw"] is not None


def test_batches_and_crashes_leave_no_trace():
    rows, _ = corrected_export(np.random.default_rng(2), 8)
    rows = sorted(rows + readings("register_kwh", range(0, 384, 3), "r"), key=lambda row: row["ts"])
    settings = ("block=200", "meters.keep=2d", "meters.max_meters=5")
    calm, rough = meters(*settings).spread(rows), meters(*settings)
    for start in range(0, len(rows), 130):
        rough.add(rows[start : start + 170])
        rough.crash()
        rough.add(rows[start : start + 130])
        rough.checkpoint()
    calm.checkpoint()
    assert rough.stores == calm.stores


@pytest.mark.parametrize("block", BLOCKS)
def test_past_the_cap_energy_counts_and_registers_are_rejected(block):
    stream = meters(block, "meters.max_meters=1")
    stream.add(readings("kwh", [1] * 10, "first") + readings("kwh", [2] * 10, "second"))
    assert stream.add(readings("register_kwh", [5, 6], "third")) == {0: "too_many_meters", 1: "too_many_meters"}
    load = stream.ask("load")
    assert (load["kwh"], load["meters"], warning_codes(load)) == (30, 2, {"too_many_meters"})
    assert stream.ask("load", key="second")["kwh"] == 20


def test_a_retired_meter_gives_up_its_place():
    stream = meters("block=16", "meters.max_meters=2", "meters.keep=1d")
    stream.add(readings("kwh", [1], "retired") + readings("kwh", [1] * 48 * 3, "lasting"))
    assert stream.add(readings("register_kwh", [5, 6], "new", START + 3 * DAY)) == {}


def test_a_meter_on_two_partitions_is_warned_of():
    stream = meters(partitions=2).spread(readings("kwh", [1, 1]))
    count = stream.ask("count")
    assert (count["exact"], warning_codes(count)) == (False, {"meter_on_several_partitions"})


def test_readings_that_cannot_be_used():
    rows = [{"meter_id": "m", "ts": START} | reading for reading in ({}, {"kwh": "Null"}, {"kwh": "x"}, {"kwh": 1e7})]
    assert list(meters().add(rows).values()) == [
        "invalid_kwh",
        "missing_reading",
        "missing_reading",
        "implausible_reading",
    ]


@pytest.mark.parametrize("block", ["block=600", "block=32768"])
def test_old_monthly_registers_of_many_meters_keep_their_energy(block):
    months = [
        {"meter_id": m, "ts": START + 30 * DAY * n, "register_kwh": 9 + n * m} for m in range(200) for n in range(3)
    ]
    stream = meters(block, "meters.keep=5w")
    stream.add(readings("kwh", [0] * 600, "live", START + 300 * DAY))
    assert stream.spread(months).ask("load", until=START + 100 * DAY)["kwh"] == 2 * sum(range(200))


def test_registers_too_far_apart_to_be_spread_are_warned_of():
    quarters = [{"meter_id": "m", "ts": START + 91 * DAY * n, "register_kwh": 100 + 900 * n} for n in range(5)]
    load = meters().spread(quarters).ask("load")
    assert (load["exact"], warning_codes(load)) == (False, {"unknown_steps"})
    assert meters("interval=1d", "meters.keep=100d").spread(quarters).ask("load")["kwh"] == 3600


def test_a_meter_that_never_reported_is_warned_of():
    load = meters().spread(readings("kwh", [1, 1])).ask("load", key="typo")
    assert (load["kwh"], load["events"], warning_codes(load)) == (0, 0, {"unknown_meter"})


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize(
    ("field", "step", "warns", "exact"),
    [
        ("kw", HOUR, True, False),
        ("kw", DAY, True, False),
        ("kwh", HOUR, True, True),
        ("kwh", HALF // 2, True, False),
        ("kw", HALF, False, True),
        ("register_kwh", HOUR, False, True),
        ("register_kwh", HALF // 2, False, True),
    ],
)
def test_meters_that_report_at_another_interval(block, field, step, warns, exact):
    stream = meters(block)
    for number in range(20):
        stream.add([{"meter_id": meter, "ts": START + number * step + 5, field: 2} for meter in "ab"])
    for answer in (stream.ask("load"), stream.ask("sum", of="kwh")):
        assert ("other_interval" in warning_codes(answer), answer["exact"]) == (warns, exact)


def test_readings_that_are_stamped_at_their_end():
    stream = meters("meters.stamp=end").spread(readings("kwh", [1, 2], start=START + HALF))
    assert energies(stream, **{"from": START}) == [1, 2]
    totals = meters("meters.stamp=end").spread(readings("register_kwh", [10, 11, 13]))
    assert energies(totals, **{"from": START, "until": START + HOUR}) == [1, 2]


def test_the_name_of_a_source_does_not_move_a_topics_readings():
    stream = meters("fields.ts.from=interval_end").spread([{"meter_id": "m", "interval_end": START, "kwh": 1}])
    assert energies(stream, **{"from": START}) == [1]


@pytest.mark.parametrize(("stamp", "first"), [("start", "2026-10-24T23:30Z"), ("end", "2026-10-24T23:00Z")])
def test_either_stamp_through_the_repeated_hour(stamp, first):
    stream = meters("fields.ts.timezone=Europe/London", f"meters.stamp={stamp}")
    clocks = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    stream.add([{"meter_id": "m", "ts": f"2026-10-25 {clock}", "kwh": n} for n, clock in enumerate(clocks, 1)])
    assert energies(stream, **{"from": first}) == [1, 2, 3, 4, 5, 6] and stream.ask("load")["exact"]
