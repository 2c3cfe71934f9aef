import numpy as np
import pytest

from sketchstream_topologies.answers.answering import answer
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.reading.snapshots import PartitionStatus
from tests.topologies.partitions import DAY, HOUR, MINUTE, START, Partitions, builtin, seconds, warning_codes
from tests.topologies.patterns.loads import noisy, stream_of, times_of, usual_kw

TIMES = times_of(14)


def listed(result, length=HOUR // 2):
    """Each episode's key and kind, and its edges as numbers of intervals."""
    return sorted(
        (item["key"], item["kind"], *((seconds(item[edge]) - START) / length for edge in ("at", "until")))
        for item in result["items"]
    )


def of_meters(result):
    return [episode for episode in listed(result) if episode[0] != "(total)"]


def live(stream, now, caught_up, **members):
    request = {"stream": stream.topology.stream, "ask": "anomalies", **members}
    statuses = [PartitionStatus(number, 1, 1000 * now, 1000 * at, 1) for number, at in enumerate(caught_up)]
    return answer(parse_question(request, {request["stream"]: stream.topology}), stream.session(1000 * now, statuses))


@pytest.fixture(scope="module")
def faulty():
    kw = noisy(TIMES, 12)
    kw[0, 640:646] *= 10
    kw[1, 300:312] /= 10
    kw[2, 100:148] = np.nan
    kw[3, 400:448] = kw[3, 400]
    kw[4, 630:] = np.nan
    return kw, stream_of(TIMES, kw, partitions=3)


FAULTS = [
    ("m0", "surge", 640, 646),
    ("m1", "drop", 300, 312),
    ("m2", "silent", 100, 148),
    ("m3", "stuck", 400, 448),
    ("m4", "silent", 630, 672),
]


def test_each_fault_is_one_episode_and_missing_meters_do_not_lower_the_total(faulty):
    kw, stream = faulty
    result = stream.ask("anomalies")
    assert listed(result) == [("(total)", "surge", 640, 646), *FAULTS]
    items = {item["key"]: item for item in result["items"]}
    assert items["m0"]["lower"] == items["m0"]["value"] == items["m0"]["upper"]
    assert items["m0"]["value"] == pytest.approx(kw[0, 640:646].mean(), abs=1e-5)
    assert items["m0"]["expected"] == pytest.approx(usual_kw(TIMES[640:646]).mean(), rel=0.1)
    assert items["(total)"]["value"] == pytest.approx(np.nansum(kw[:, 640:646]) / 6, abs=1e-4)
    assert items["(total)"]["expected"] == pytest.approx(11 * usual_kw(TIMES[640:646]).mean(), rel=0.05)
    assert items["m2"]["value"] is None


def test_a_window_a_meter_a_region_and_k_narrow_the_list(faulty):
    _, stream = faulty
    assert of_meters(stream.ask("anomalies", window="24h")) == [FAULTS[0], FAULTS[4]]
    assert listed(stream.ask("anomalies", key="m4")) == [FAULTS[4]]
    assert of_meters(stream.ask("anomalies", where={"region": "south"})) == [FAULTS[1], FAULTS[3]]
    regions = {item["key"]: of_meters(item) for item in stream.ask("anomalies", by="region")["items"]}
    assert regions == {"north": FAULTS[::2], "south": FAULTS[1::2]}
    everything, two = stream.ask("anomalies")["items"], stream.ask("anomalies", k=2)
    assert two["items"] == sorted(everything, key=lambda item: -item["severity"])[:2]
    assert (two["episodes"], warning_codes(two)) == (6, {"more_episodes"})
    assert warning_codes(stream.ask("anomalies", key="nobody")) == {"unknown_meter"}


def test_the_answer_does_not_depend_on_partitions_or_batches(faulty, monkeypatch):
    kw, stream = faulty
    expected = stream.ask("anomalies")
    monkeypatch.setattr("sketchstream_topologies.meters.asks.matrices._CELLS_READ", 5 * len(TIMES))
    monkeypatch.setattr("sketchstream_topologies.meters.asks.matrices._CELLS_A_BATCH", 2 * len(TIMES))
    assert stream_of(TIMES, kw).ask("anomalies") == expected


@pytest.mark.parametrize("factor", [1.4, 0.7])
def test_a_change_too_small_in_any_meter_shows_in_the_total(factor):
    kw = noisy(TIMES, 20)
    kw[:, 500:508] *= factor
    assert listed(stream_of(TIMES, kw).ask("anomalies")) == [("(total)", "surge" if factor > 1 else "drop", 500, 508)]


def test_habits_are_not_episodes():
    times = times_of(28)
    kw = noisy(times, 6)
    weekend = np.isin((times - START) // DAY % 7, (2, 3))
    kw[0] = 0.5
    kw[1] = np.minimum(0, 1 - usual_kw(times)) * kw[1]
    kw[2, weekend] = 0
    kw[3] -= 1
    kw[4] = np.where(np.random.default_rng(1).random(len(times)) < 0.15, kw[4], 0)
    kw[5, : 10 * 48] = np.nan
    assert of_meters(stream_of(times, kw).ask("anomalies")) == []


def test_a_gap_in_registers_is_silent_and_neither_stuck_nor_a_drop():
    registers = noisy(TIMES, 4).cumsum(1) / 2
    registers[0, 200:248] = np.nan
    registers[1, np.arange(len(TIMES)) % 24 > 0] = np.nan
    assert listed(stream_of(TIMES, registers, field="register_kwh").ask("anomalies")) == [("m0", "silent", 200, 248)]


def test_readings_that_are_not_in_yet_are_no_episode_until_they_are_overdue():
    kw, end = noisy(TIMES, 10), START + 14 * DAY
    kw[2:, -40:] = np.nan
    stream = stream_of(TIMES, kw)
    assert stream.ask("anomalies", window="24h")["items"] == []
    assert live(stream, end + 600, [end + 600], window="24h")["items"] == []
    overdue = live(stream, end + 3 * DAY, [end + 3 * DAY], window="7d")
    assert [episode[:2] for episode in of_meters(overdue)] == [(f"m{number}", "silent") for number in range(10)]


def test_the_meters_of_a_lagging_partition_are_not_silent():
    kw, end = noisy(TIMES, 9), START + 14 * DAY
    kw[::3, -24:] = np.nan
    stream = stream_of(TIMES, kw, partitions=3)
    assert live(stream, end, [end - 12 * HOUR, end, end], window="24h")["items"] == []
    assert len(of_meters(live(stream, end, [end] * 3, window="24h"))) == 3


def test_only_the_total_is_searched_where_readings_have_expired():
    kw = noisy(TIMES, 6)
    kw[:, 200:208] *= 3
    result = stream_of(TIMES, kw, "meters.keep=4d", "block=256").ask("anomalies")
    assert (listed(result), warning_codes(result)) == ([("(total)", "surge", 200, 208)], {"readings_expired"})


def test_a_long_range_is_cut_to_eight_weeks():
    times = times_of(70, DAY)
    result = stream_of(times, noisy(times, 2), "interval=1d").ask("anomalies")
    assert (seconds(result["from"]), seconds(result["until"])) == (START + 14 * DAY, START + 70 * DAY)
    assert "range_shortened" in warning_codes(result)


def clicks(counts, length=MINUTE):
    random = np.random.default_rng(0)
    times = np.sort(START + (np.repeat(np.arange(len(counts)), counts) + random.random(counts.sum())) * length)
    stream = Partitions(builtin("clickstream"))
    stream.add([{"ts": time, "url": "/", "country": "DE"} for time in (np.floor(times * 1000) / 1000).tolist()])
    return stream


def test_a_spike_and_an_outage_in_the_event_rate():
    counts = np.random.default_rng(0).poisson(30, 600)
    counts[200:205], counts[400:420] = 300, 0
    stream = clicks(counts)
    result = stream.ask("anomalies")
    assert listed(result, length=MINUTE) == [("(total)", "drop", 400, 420), ("(total)", "surge", 200, 205)]
    spike = next(item for item in result["items"] if item["kind"] == "surge")
    assert (spike["value"], spike["unit"], spike["expected"]) == (5, "events/s", pytest.approx(0.5, rel=0.1))
    assert stream.ask("anomalies", window="1h")["items"] == []


def test_a_quiet_stream_drops_only_once_its_agent_has_seen_it_stay_quiet():
    stream, end = clicks(np.random.default_rng(0).poisson(100, 120)), START + 120 * MINUTE
    assert live(stream, end + 5 * MINUTE + 1, [end + 5 * MINUTE], window="1h")["items"] == []
    assert live(stream, end + 30 * MINUTE, [end], window="1h")["items"] == []
    quiet = live(stream, end + 30 * MINUTE, [end + 30 * MINUTE], window="1h")
    assert listed(quiet, length=MINUTE) == [("(total)", "drop", 120, 148)]


def test_an_hour_is_judged_against_its_time_of_day():
    counts = np.random.default_rng(0).poisson(np.tile([20] * 8 + [200] * 16, 7))
    counts[3 * 24 + 2] = 200
    assert listed(clicks(counts, HOUR).ask("anomalies", until=START + 5 * DAY), length=HOUR) == [
        ("(total)", "surge", 74, 75)
    ]


@pytest.mark.parametrize("stream", ["smart-meter", "search-query"])
def test_an_empty_stream_says_that_it_cannot_tell_and_series_are_refused(stream):
    empty = Partitions(builtin(stream))
    result = empty.ask("anomalies")
    assert (result["items"], warning_codes(result)) == ([], {"short_history"})
    for member in ("every", "compare"):
        assert f"{member}: anomalies has no use" in empty.request("anomalies", **{member: "1d"})["error"]["message"]


def test_pages_that_are_read_again_in_place_of_being_held_give_the_same_answers(faulty, monkeypatch):
    kw, stream = faulty
    asked = {"window": "30h", "until": START + 13 * DAY + 12 * HOUR}
    held = stream.ask("anomalies", by="region", **asked)
    monkeypatch.setattr("sketchstream_topologies.meters.unfolded._HELD_SHARDS", 0)
    assert stream.ask("anomalies", by="region", **asked) == held
    load = stream.ask("load", **asked)
    assert load["kwh"] == pytest.approx(np.nansum(kw[:, 588:648]) / 2, abs=1e-3)
    assert load["events"] == np.count_nonzero(~np.isnan(kw[:, 588:648]))


def test_a_region_that_sent_nothing_in_the_range_is_still_searched():
    kw = noisy(TIMES, 3)
    kw[1, -60:] = np.nan
    regions = stream_of(TIMES, kw).ask("anomalies", window="24h", by="region")["items"]
    assert {item["key"]: of_meters(item) for item in regions} == {"north": [], "south": [("m1", "silent", 612, 672)]}
