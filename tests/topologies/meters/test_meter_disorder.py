"""Readings from the hour that the clocks repeat, and registers in any order of arrival."""

import numpy as np
import pytest

from sketchstream_topologies.loading.budget import budget_of
from sketchstream_topologies.meters.storage import shard_pages, shards
from tests.topologies.meters.test_meters import HALF, energies, meters, readings
from tests.topologies.partitions import DAY, HOUR, START, Partitions, builtin, seconds, warning_codes

LONDON = "smart-meter.fields.ts.timezone=Europe/London"
NIGHT = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
FIRST = int(seconds("2026-10-24T23:30:00Z"))
WHOLE = {"from": FIRST, "until": FIRST + 3 * HOUR}


def night(values, walls=NIGHT, field="kwh", meter="m"):
    pairs = zip(walls, values, strict=True)
    return [{"meter_id": meter, "ts": f"2026-10-25 {wall}:00", field: value} for wall, value in pairs]


def with_others(rows, between):
    """Readings of no energy, that bring the end of a block between those of the night."""
    return [each for row in rows for each in (row, *readings("kwh", [0] * between, "other", FIRST - DAY))]


each_spacing = pytest.mark.parametrize("between", [0, 6, 15])


@each_spacing
@pytest.mark.parametrize(
    "order", [range(6), [0, 1, 1, 2, 3, 3, 4, 5], [*range(6), *range(6)], [0, 1, 2, 1, 2, 3, 4, 5], [0, 1, 3, 2, 4, 5]]
)
def test_both_passes_count_once_however_they_are_resent(order, between):
    rows = night(range(1, 7))
    stream = meters("block=16", LONDON).spread(with_others([rows[place] for place in order], between))
    load = stream.ask("load", **WHOLE)
    assert (load["kwh"], load["exact"], load["warnings"]) == (21, True, [])
    assert energies(stream, **WHOLE) == [1, 2, 3, 4, 5, 6]


@each_spacing
@pytest.mark.parametrize(
    ("walls", "values", "total"),
    [
        (NIGHT, [1, 2, 3, 2, 5, 6], 17),
        ([*NIGHT, "01:00"], [1, 2, 3, 4, 5, 6, 7], 24),
        (NIGHT[:3] + NIGHT[4:], [1, 2, 3, 5, 6], 17),
        (NIGHT[::-1], [6, 5, 4, 3, 2, 1], 21),
    ],
    ids=["equal or resent", "a correction of either", "one is missing", "newest first"],
)
def test_what_cannot_be_told_is_not_exact(walls, values, total, between):
    stream = meters("block=16", LONDON).spread(with_others(night(values, walls), between))
    load = stream.ask("load", **WHOLE)
    assert (load["kwh"], load["exact"], warning_codes(load)) == (total, False, {"repeated_hour"})
    assert stream.ask("load", from_=FIRST, until=FIRST + HALF)["exact"]


def test_live_readings_are_exact_all_through_the_night_and_so_are_times_with_an_offset():
    stream = meters(LONDON)
    for step, row in enumerate(night(range(1, 7))):
        stream.add([row], stamps=[FIRST + (step + 1) * HALF + 5])
        load = stream.ask("load", until="latest")
        assert (load["kwh"], load["exact"]) == (sum(range(step + 2)), True)
    given = [{"meter_id": "m", "ts": f"2026-10-25T01:00:00+0{hours}:00", "kwh": 2} for hours in (1, 1, 0)]
    load = meters(LONDON).spread(given).ask("load", **WHOLE)
    assert (load["kwh"], load["exact"]) == (4, True)


@each_spacing
@pytest.mark.parametrize("order", [range(6), [0, 3, 4, 1, 2, 5]])
def test_a_register_through_the_repeated_hour(order, between):
    rows = night([100, 101, 103, 106, 110, 115], field="register_kwh")
    stream = meters("block=16", LONDON).spread(with_others([rows[place] for place in order], between))
    assert energies(stream, **WHOLE)[:5] == [1, 2, 3, 4, 5]
    assert stream.ask("status")["corrections"] == 0


def test_the_night_leaves_no_trace_of_batches_and_outlasts_its_readings():
    fleet = [night([1, 2, 3, 2 if meter == 7 else 4, 5, 6], meter=meter) for meter in range(20)]
    rows = [row for at_once in zip(*fleet, strict=True) for row in at_once]
    rows += readings("kwh", [0] * 200, "other", FIRST + DAY)
    calm, rough = (meters("block=16", "meters.keep=1d", LONDON) for _ in range(2))
    calm.spread(rows).checkpoint()
    for start in range(0, len(rows), 7):
        rough.add(rows[start : start + 23])
        rough.crash()
        rough.add(rows[start : start + 7])
        rough.checkpoint()
    assert rough.stores == calm.stores
    assert not any(name.startswith("night/") for name in calm.stores[0])
    load = calm.ask("load", until=FIRST + DAY)
    assert (load["kwh"], "repeated_hour" in warning_codes(load)) == (20 * 21 - 4, True)


def registers(random, count, days):
    """Rows by meter and time, and each meter's watt-hours. Use comes in bursts, so that no even share is right."""
    used = random.integers(0, 9000, (count, 4 * days)) * (random.random((count, days)) < 0.4).repeat(4, axis=1)
    rows = [
        {"meter_id": f"m{meter}", "ts": START + 6 * HOUR * step, "register_kwh": (50_000 + level) / 1000}
        for meter, steps in enumerate(used)
        for step, level in enumerate(np.append(0, steps.cumsum()).tolist())
    ]
    return rows, used.sum(axis=1).tolist()


def watt_hours(rows, count):
    stream = meters("block=64", "interval=6h", "meters.keep=8d").spread(rows)
    loads = [stream.ask("load", key=f"m{meter}") for meter in range(count)]
    return [round(1000 * load["kwh"]) for load in loads], loads


ORDERS = {
    "shuffled": lambda rows, random: list(random.permutation(rows)),
    "newest first": lambda rows, random: sorted(rows, key=lambda row: -row["ts"]),
    "some late": lambda rows, random: sorted(rows, key=lambda row: row["ts"] + random.choice([0, 0, 9, 14]) * DAY),
    "shuffled weeks": lambda rows, random: sorted(rows, key=lambda row: (row["ts"] // (7 * DAY)) * 3 % 5),
    "twice": lambda rows, random: list(random.permutation(rows * 2)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("order", ORDERS)
def test_no_order_of_arrival_invents_energy(order, seed):
    random = np.random.default_rng(seed)
    rows, truth = registers(random, 3, 30)
    found, loads = watt_hours(ORDERS[order](rows, random), 3)
    assert sum(found) > sum(truth) / 2
    for counted, used, load in zip(found, truth, loads, strict=True):
        assert counted <= used
        assert counted == used or (not load["exact"] and "unchecked_readings" in warning_codes(load))


@pytest.mark.parametrize("by", ["meter_id", "ts"])
def test_history_that_is_loaded_behind_live_meters_is_counted_whole(by):
    rows, truth = registers(np.random.default_rng(0), 3, 40)
    live = sorted((row for row in rows if row["ts"] >= START + 25 * DAY), key=lambda row: row["ts"])
    history = sorted((row for row in rows if row["ts"] < START + 25 * DAY), key=lambda row: row[by])
    assert watt_hours(live + history, 3)[0] == truth


@pytest.mark.parametrize(("place", "glitch", "total"), [(15, 4000, 31), (16, 4000, 31), (16, 0, 31), (0, 0, 30)])
def test_a_glitch_at_the_edge_of_a_block_of_history_is_no_energy(place, glitch, total):
    stream = meters("block=16", "meters.keep=1d")
    stream.add(readings("kwh", [0] * 16, "live", START + 90 * DAY))
    stream.add(readings("register_kwh", [glitch if step == place else 20 + step for step in range(32)]))
    assert stream.ask("load")["kwh"] == total


def test_a_register_that_is_far_ahead_of_the_others_keeps_its_energy():
    rows, truth = registers(np.random.default_rng(0), 1, 30)
    others = [[{"meter_id": other, "ts": START, "kwh": 0} for other in "ab"] for _ in rows]
    assert watt_hours([each for row, more in zip(rows, others, strict=True) for each in (row, *more)], 1)[0] == truth


def beside_idle_meters(rows, *settings):
    """Two other meters hold the stream's present at START."""
    idle = [{"meter_id": other, "ts": START, "kwh": 0} for other in "ab"]
    return meters("block=48", "meters.keep=2d", *settings).spread([each for row in rows for each in (row, *idle)])


def test_a_register_that_runs_ahead_for_years_takes_no_more_than_check_prints():
    rows = [{"meter_id": "m", "ts": START + day * DAY, "register_kwh": 10 + 7 * day} for day in range(900)]
    stream = beside_idle_meters(rows, "meters.max_meters=3", "interval=1d")
    stream.checkpoint()
    pages = [blob for name, blob in stream.stores[0].items() if name.startswith("readings/")]
    assert 400 < len(pages) <= 400 + 4
    assert sum(map(len, pages)) <= sum(line.bytes for line in budget_of(stream.topology, 1)[-2:])
    near, far = (stream.ask("load", from_=START + day * DAY, until=START + (day + 9) * DAY) for day in (300, 800))
    assert (near["kwh"], near["exact"]) == (63, True)
    assert (far["exact"], "unchecked_readings" in warning_codes(far)) == (False, True)
    assert stream.ask("load")["kwh"] == 7 * 899
    # The present catches up, and the same readings come again.
    assert stream.spread(rows).ask("load")["kwh"] == 7 * 899


@pytest.mark.parametrize("seed", [3, 7, 33])
def test_a_present_that_goes_back_over_settled_registers_invents_no_energy(seed):
    random = np.random.default_rng(seed)
    rows, truth = registers(random, 2, 40)
    rows.sort(key=lambda row: row["ts"])
    pieces = [rows[random.integers(len(rows)) :][: random.integers(20, 200)] for _ in range(5)]
    sent = [row for piece in (*pieces, rows) for row in piece]
    stream = meters(f"block={random.choice([16, 32, 64])}", "interval=6h", f"meters.keep={random.choice([2, 8])}d")
    stream.add(sent, stamps=[row["ts"] for row in sent])
    assert 0.9 * sum(truth) < round(1000 * stream.ask("load")["kwh"]) <= sum(truth)


def test_a_resend_of_the_first_block_does_not_take_the_present_back():
    rows = readings("kwh", [1] * 400)
    stream, sent = meters("block=400", "meters.keep=1d"), rows + rows[:200] * 2
    stream.add(sent, stamps=[row["ts"] for row in sent])
    load = stream.ask("load")
    assert (load["exact"], warning_codes(load)) == (False, {"unchecked_readings"})


def test_shards_share_the_pages_for_registers_that_are_ahead(monkeypatch):
    monkeypatch.setattr(shards, "SHARD_METERS", 1)
    rows = [{"meter_id": m, "ts": START + day * DAY, "register_kwh": 10 + day} for day in range(300) for m in "xy"]
    idle = [{"meter_id": other, "ts": START, "kwh": 0} for other in "cd"]
    stream = beside_idle_meters([each for row in rows for each in (row, *idle)], "interval=1d", "block=360")
    stream.checkpoint()
    assert 400 < sum(name.startswith("readings/") for name in stream.stores[0]) <= 400 + 4 + 2 * 3


@pytest.mark.parametrize("times", [1, 40])
def test_a_reading_too_far_ahead_to_be_checked_is_not_called_exact(times):
    ahead = [{"meter_id": "m", "ts": START + 5 * DAY, "kwh": 1}] * times
    stream = beside_idle_meters([{"meter_id": "m", "ts": START, "kwh": 1}] * 16 + ahead)
    load = stream.ask("load", from_=START + 4 * DAY, until=START + 6 * DAY)
    assert (load["exact"], "unchecked_readings" in warning_codes(load)) == (False, True)
    assert stream.ask("load", from_=START, until=START + DAY)["exact"]


def test_registers_that_are_forgotten_for_lack_of_room_are_not_counted_again():
    stream = meters("block=16", "meters.max_meters=2", "meters.keep=1d")
    stream.add(readings("kwh", [0] * 16, "live", START + 90 * DAY))
    old = [row for meter in range(9) for row in readings("register_kwh", range(1, 17), meter, START + meter * DAY)]
    assert stream.spread(old * 2).ask("load")["kwh"] == 9 * 15


def test_meters_that_take_turns_leave_the_same_pages(monkeypatch):
    rows = list(np.random.default_rng(0).permutation(registers(np.random.default_rng(0), 5, 6)[0]))
    topology = builtin("smart-meter", "block=40")
    together = Partitions(topology).spread(rows)
    monkeypatch.setattr(shard_pages, "_READINGS_AT_ONCE", 10)
    in_turns = Partitions(topology).spread(rows)
    together.checkpoint()
    in_turns.checkpoint()
    assert in_turns.stores == together.stores
