"""A meter's reading counts once, whether it is in a backfill, in the topic or in both."""

import random

import pytest

from sketchstream_topologies.ingest import backfill as module
from sketchstream_topologies.ingest.backfill import BackfillError
from tests.topologies.backfills import WithBackfills
from tests.topologies.partitions import DAY, MINUTE, START, builtin, warning_codes


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 200)


def readings(first_day, days, meters="ab", kwh=1):
    times = range(START + first_day * DAY, START + (first_day + days) * DAY, 30 * MINUTE)
    return [{"ts": time, "meter_id": meter, "kwh": kwh} for time in times for meter in meters]


def meters(*settings):
    return WithBackfills(builtin("smart-meter", "block=128", "meters.keep=5d", *settings))


def energy(stream, **members):
    found = stream.ask("load", **members)
    return found["kwh"], found["exact"]


def test_repeats_within_the_files_count_once_also_beyond_keep():
    stream, sent = meters(), readings(0, 12) * 2
    random.Random(0).shuffle(sent)
    stream.backfill("b", sent)
    assert energy(stream) == (2 * 12 * 48, True)
    assert stream.ask("status")["accepted"] == 2 * 12 * 48


def test_the_topics_readings_stand_whenever_they_come():
    stream = meters()
    stream.add(readings(2, 1, "a", kwh=2))
    store = stream.backfill("b", readings(0, 3))
    assert energy(stream) == (6 * 48 + 48, True)
    stream.add(readings(1, 1, "bc", kwh=2))
    assert energy(stream) == (6 * 48 + 48 + 48 + 96, True)
    assert energy(stream, key="b") == (4 * 48, True)
    status = stream.ask("status")
    assert (status["accepted"], status["meters"]) == (7 * 48, 3)

    assert stream.update(store, 0)
    assert not stream.update(store, 0)
    stream.add(readings(20, 4, "a", kwh=0))
    assert stream.update(store, 1000 * (START + 23 * DAY))
    assert not [name for name in store if name.startswith("readings/")]
    assert energy(stream)[0] == 10 * 48
    stream.backfills.clear()
    assert energy(stream)[0] == 6 * 48


def test_two_backfills_share_no_reading():
    stream = meters()
    stream.backfill("one", readings(0, 2))
    stream.backfill("two", readings(1, 2))
    assert energy(stream) == (6 * 48, True)


def test_readings_that_can_no_longer_be_compared_are_warned_of():
    stream = meters()
    stream.backfill("b", readings(0, 12))
    stream.add(readings(0, 1, "a"))
    assert "unchecked_readings" in warning_codes(stream.ask("load"))
    assert energy(stream, window="2d", until="latest") == (4 * 48, True)


def test_more_meters_than_the_cap_are_refused():
    with pytest.raises(BackfillError, match="max_meters"):
        meters("meters.max_meters=1").backfill("b", readings(0, 1))
