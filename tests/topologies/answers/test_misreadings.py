"""Answers that would be true by definition, and that their reader would take for something else."""

import pytest

from sketchstream_topologies.answers.answering import answer
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.reading.snapshots import PartitionStatus
from tests.topologies.partitions import DAY, HOUR, MINUTE, START, Partitions, builtin, topology_from, warning_codes


def live(stream, now, ask, caught_up=None, **members):
    """As a worker answers at that second after START."""
    reached = [1000 * (START + second) for second in caught_up or [now] * len(stream.stores)]
    statuses = [PartitionStatus(number, 0, 1000 * (START + now), at, 0) for number, at in enumerate(reached)]
    request = {"stream": stream.topology.stream, "ask": ask} | members
    question = parse_question(request, {stream.topology.stream: stream.topology})
    return answer(question, stream.session(1000 * (START + now), statuses))


def steady(first, last, rate=10):
    return [{"ts": START + tick / rate, "url": "/", "country": "DE"} for tick in range(first * rate, last * rate)]


@pytest.mark.parametrize("members", [{"window": "1m"}, {"window": "30d"}, {}, {"window": "1h", "until": "latest"}])
def test_a_steady_stream_has_its_rate_over_any_range(members):
    stream = Partitions(builtin("clickstream", "block=512"), 2).spread(steady(17, 205))
    assert live(stream, 205, "load", **members)["value"] == pytest.approx(10)
    assert stream.ask("load", **members)["value"] == pytest.approx(10)


def test_each_point_and_group_has_the_rate_and_says_over_how_long():
    stream = Partitions(builtin("clickstream"), 2).spread(steady(17, 205))
    [group] = live(stream, 205, "load", window="4m", every="1m", by="country")["items"]
    points = [(point["value"], point.get("seconds")) for point in group["series"]]
    assert points == [(0, 0), (10, 43), (10, None), (10, None), (10, 25)]


def test_silence_lowers_the_rate_and_a_backlog_does_not():
    stream = Partitions(builtin("clickstream"), 2).spread(steady(0, 90))
    assert live(stream, 100, "load", window="30s")["value"] == 300 / 40
    assert live(stream, 100, "load", caught_up=[50, 50], window="30s")["value"] == pytest.approx(10, rel=0.01)


def test_a_file_of_whole_seconds_or_minutes_has_its_rate():
    for times, rate in ([second // 150 for second in range(1500)], 150), (range(0, 600, 60), 1 / 60):
        stream = Partitions(builtin("clickstream")).spread([{"ts": START + ts, "url": "/"} for ts in times])
        assert stream.ask("load", window="1d")["value"] == pytest.approx(rate)


@pytest.mark.parametrize("keep", ["8w", "3d"])
@pytest.mark.parametrize("reading", [lambda step: {"kwh": 1}, lambda step: {"register_kwh": 100 + step}])
def test_meters_have_their_load_over_the_time_that_they_were_read(reading, keep):
    stream = Partitions(builtin("smart-meter", "block=96", f"meters.keep={keep}"))
    began = {"old": 0, "new": 13 * 48}
    for step in range(14 * 48):
        stream.add(
            [{"meter_id": m, "ts": START + step * 30 * MINUTE, **reading(step)} for m in began if step >= began[m]]
        )
    total = live(stream, 15 * DAY, "load", window="30d")
    assert total["value"] == pytest.approx(2 + 2 / 14, rel=0.002)
    assert total["seconds"] == pytest.approx(14 * DAY, abs=HOUR)
    assert live(stream, 15 * DAY, "load", window="30d", key="old")["value"] == 2
    new = live(stream, 15 * DAY, "load", window="2d", key="new")
    assert new["value"] == 2
    assert new["missing_readings"] == 96 - new["kwh"]


@pytest.mark.parametrize(
    ("value", "advice"),
    [(">=500", "no comparison"), ("de", "Did you mean 'DE'"), (["DE", "Spain"], "`by` country"), ([], "no value")],
)
def test_a_group_that_never_was_is_named(value, advice):
    stream = Partitions(builtin("clickstream", "block=64"), 2).spread(steady(0, 30))
    for ask, members in [
        ("count", {"where": {"country": value}}),
        ("overlap", {"with": {"where": {"country": value}}}),
    ]:
        of = {"of": "visitor_id", "window": "1h", "until": START + HOUR} if ask == "overlap" else {}
        [warning] = stream.ask(ask, **of, **members)["warnings"]
        assert warning["code"] == "unknown_group" and advice in warning["message"]


def test_a_known_group_with_no_events_in_the_range_is_a_plain_zero():
    stream = Partitions(builtin("clickstream", "block=64")).spread(steady(0, 30))
    result = stream.ask("count", where={"country": "DE"}, from_=START + HOUR, until=START + DAY)
    assert (result["value"], result["warnings"]) == (0, [])


def test_a_stream_whose_records_are_rejected_says_so_until_one_is_accepted():
    stream, bad = Partitions(builtin("clickstream"), 2), {"ts": START, "path": "/"}
    stream.add([bad])
    [warning] = stream.ask("count")["warnings"]
    assert warning["code"] == "records_rejected" and "missing_url" in warning["message"]
    stream.add([*steady(0, 90), bad])
    assert warning_codes(stream.ask("count")) == set()
    stream.add([bad] * 20)
    assert warning_codes(live(stream, 600, "count", window="5m")) == {"records_rejected"}
    assert warning_codes(live(stream, 600, "count", until=START + MINUTE)) == set()
    stream.add(steady(600, 601))
    assert warning_codes(live(stream, 601, "count", window="5m")) == set()


def test_a_filter_that_drops_everything_is_named():
    stream = Partitions(topology_from('stream = "s"\nfields.kind = "key"\nfilter = "kind == \'page\'"'))
    stream.add([{"ts": START, "kind": "Page"}])
    assert warning_codes(stream.ask("count")) == {"records_filtered"}
