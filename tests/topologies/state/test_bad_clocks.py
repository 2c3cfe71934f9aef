"""A sender's bad clock expires nothing, or is undone, while pauses and replays still move the stream's present."""

import numpy as np
import pytest

from tests.topologies.partitions import DAY, HOUR, MINUTE, START, Partitions, builtin, holds, seconds, topology_from
from tests.topologies.standing.test_standing_queries import publisher
from tests.topologies.state.test_panes import SMALL

YEARS = 3000 * DAY


def run(counts, minutes, bad_share, offset, stamp):
    """A block a minute. `stamp` gives a record's timestamp from the true time and the event's own."""
    truth = {}
    for minute in minutes:
        now = START + minute * MINUTE + 10
        bad = np.random.default_rng(minute).permutation(64) < 64 * bad_share
        times = (now + offset * bad).tolist()
        counts.stream.add([{"ts": ts, "country": "DE"} for ts in times], stamps=[stamp(now, ts) for ts in times])
        truth[minute] = int((~bad).sum())
        counts.at(minute * MINUTE + 50)
    return truth


def published(counts, minutes):
    """Each minute's count, or what is wrong with it."""
    found = {(seconds(message["from"]) - START) // MINUTE: message for message in counts.latest().values()}
    return {
        minute: sum(item["value"] for item in found[minute]["items"]) if found.get(minute, {}).get("exact") else "lost"
        for minute in minutes
    }


def true_stamp(now, ts):
    return now


def own_stamp(now, ts):
    return ts


def replay_stamp(now, ts):
    return now + 300 * DAY


@pytest.mark.parametrize(
    ("stamp", "share", "offset"),
    [
        (true_stamp, 0.6, 20 * HOUR),
        (true_stamp, 1, 20 * HOUR),
        (own_stamp, 0.6, 20 * HOUR),
        (own_stamp, 0.95, YEARS),
        (replay_stamp, 0.6, 20 * HOUR),
    ],
)
def test_a_bad_clock_in_most_of_several_blocks_costs_no_window(stamp, share, offset):
    counts = publisher('ask = "count", by = "country", updates = false')
    counts.at(40)
    truth = run(counts, range(4), 0, 0, stamp) | run(counts, range(4, 10), share, offset, stamp)
    truth |= run(counts, range(10, 14), 0, 0, stamp)
    counts.at(15 * MINUTE)
    assert published(counts, truth) == truth
    first = counts.stream.ask("count", by="country", from_=START, until=START + MINUTE)
    assert (first["items"][0]["value"], first["warnings"]) == (64, [])


@pytest.mark.parametrize(("stamp", "offset"), [(own_stamp, 20 * HOUR), (own_stamp, YEARS), (true_stamp, 20 * HOUR)])
@pytest.mark.parametrize("before", [0, 4])
def test_whole_blocks_that_cannot_be_told_from_a_pause_do_not_outlast_their_events(stamp, offset, before):
    counts = publisher('ask = "count", by = "country", updates = false')
    counts.at(40)
    run(counts, range(before), 0, 0, stamp)
    run(counts, range(before, 8), 1, offset, stamp)
    counts.stream.checkpoint()
    counts.stream.crash()
    truth = run(counts, range(8, 14), 0, 0, stamp)
    counts.at(15 * MINUTE)
    assert published(counts, truth) == truth
    assert counts.stream.ask("count", until=START + DAY + YEARS)["value"] == 14 * 64


def test_a_burst_at_the_end_of_a_block_waits_for_the_next():
    stream = Partitions(builtin("clickstream", "block=64"))
    times = [START] * 80 + [START + 20 * HOUR] * 90 + [START + MINUTE] * 86
    stream.add([{"ts": ts, "url": "/"} for ts in times], stamps=times)
    series = stream.ask("count", where={"country": "(none)"}, every="1m", from_=START, until=START + 2 * MINUTE)
    assert ([point["value"] for point in series["series"]], series["warnings"]) == ([80, 86], [])


@pytest.mark.parametrize("stamp", [own_stamp, replay_stamp, lambda now, ts: now - 9 * HOUR])
@pytest.mark.parametrize("first_after", [640, 650, 690])
def test_the_present_follows_a_pause_and_a_replay_and_a_stream_that_is_all_ahead(stamp, first_after):
    times = [START + 30 * number + 2 * DAY * (number >= first_after) for number in range(1500)]
    stream = Partitions(builtin("clickstream", "block=64"))
    stream.add([{"ts": ts, "url": "/"} for ts in times], stamps=[stamp(ts, ts) for ts in times])
    series = stream.ask("count", every="1m", from_=times[first_after], until=times[-1])
    assert ({point["value"] for point in series["series"]}, series["warnings"]) == ({2}, [])
    assert seconds(stream.ask("count", from_=START, until=START + MINUTE)["until"]) == START + HOUR


def test_live_events_take_the_present_from_a_backfill_that_goes_on():
    stream, now = Partitions(builtin("clickstream", "block=64")), START + 9 * DAY
    times = [now if number >= 128 and number % 4 else START + number for number in range(640)]
    stream.add([{"ts": ts, "url": "/"} for ts in times], stamps=[now] * 640)
    live = stream.ask("count", from_=now, until=now + MINUTE)
    assert (live["value"], live["exact"]) == (384, True)
    assert stream.ask("count", from_=now + MINUTE, until=now + 2 * MINUTE)["exact"]


@pytest.mark.parametrize("seed", range(6))
def test_leaps_there_and_back_lose_and_double_nothing_whatever_the_batches(seed):
    random, times, now = np.random.default_rng(seed), [], START
    for _ in range(24):
        offset, share = random.choice([0, 0, 7 * HOUR, 3 * DAY, 400 * DAY]), random.choice([0.6, 1, 1])
        true = now + np.sort(random.integers(0, HOUR, random.integers(100, 700)))
        times += (true + offset * (random.random(len(true)) < share)).tolist()
        now += HOUR
    events = [{"ts": ts, "group": "g"} for ts in times]
    calm, rough = Partitions(topology_from(SMALL)), Partitions(topology_from(SMALL))
    calm.add(events, stamps=times)
    for start in range(0, len(events), 333):
        rough.add(events[start : start + 333], stamps=times[start : start + 333])
        rough.checkpoint()
        rough.crash()
    calm.checkpoint()
    assert calm.stores == rough.stores
    assert calm.ask("count", until=START + 500 * DAY)["value"] == len(times)
    for start in random.choice(times, 60).tolist():
        where = {"where": {"group": "g"}} if start % 2 else {}
        count = calm.ask("count", from_=start, until=start + int(random.choice([600, 4 * HOUR, 3 * DAY])), **where)
        low, high = seconds(count["from"]), seconds(count["until"])
        assert holds(count, sum(low <= ts < high for ts in times))


@pytest.mark.parametrize(("stamp", "offset"), [(true_stamp, 20 * HOUR), (own_stamp, 20 * HOUR), (own_stamp, YEARS)])
def test_meters_with_a_bad_clock_expire_no_readings(stamp, offset):
    stream = Partitions(builtin("smart-meter", "block=20", "meters.keep=1d"))
    for step in range(20):
        now = START + 20 * HOUR + step * 30 * MINUTE
        times = [now + offset * (step >= 10 and meter % 5 < 3) for meter in range(20)]
        rows = [{"meter_id": meter, "ts": ts, "kwh": 1} for meter, ts in enumerate(times)]
        stream.add(rows, stamps=[stamp(now, ts) for ts in times])
    stream.add([{"meter_id": 4, "ts": START + 20 * HOUR, "kwh": 3}])
    load = stream.ask("load", from_=START + 20 * HOUR, until=START + 21 * HOUR)
    assert (load["kwh"], load["exact"]) == (42, True)


def test_meters_are_checked_again_after_whole_blocks_from_years_ahead():
    stream = Partitions(builtin("smart-meter", "block=16"))
    steps = [START + step * 30 * MINUTE for step in range(144)]
    times = steps[:16] + [ts + YEARS for ts in steps[:32]] + steps[16:] + steps[-48:]
    stream.add([{"meter_id": "m", "ts": ts, "kwh": 1} for ts in times], stamps=times)
    load = stream.ask("load", from_=START + 2 * DAY, until=START + 3 * DAY)
    assert (load["kwh"], load["exact"]) == (48, True)
    assert stream.ask("load", until=START + 3 * DAY)["kwh"] == 144
