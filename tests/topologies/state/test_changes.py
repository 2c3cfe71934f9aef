"""Changing a topology on stored state, and gaps in the log."""

import pytest

from sketchstream_topologies.errors import StateMismatchError
from tests.topologies.partitions import DAY, HOUR, MINUTE, START, Partitions, builtin, topology_from, warning_codes

FIRST = """
stream = "s"
block = 64
[fields]
user = "key"
[sketches]
users = { kind = "ultraloglog", of = "user" }
"""
MORE = FIRST.replace("[sketches]", 'country = "key"\nsize = "number"\n[groups]\nby = "country"\n[sketches]') + (
    'sizes = { kind = "summary", of = "size", grouped = true }\n'
    'top = { kind = "misra-gries", of = "user", tier = "1h" }'
)


def events(hour, count=150):
    return [{"ts": START + hour * HOUR + 20 * n, "user": n % 9, "country": "DE", "size": 2} for n in range(count)]


def changed(stream, topology):
    stream.checkpoint()
    stream.topology = topology
    later = Partitions(topology)
    later.stores = stream.stores
    later.crash()
    return later


def test_new_sketches_and_groups_start_from_then_on_and_say_so():
    stream = changed(Partitions(topology_from(FIRST)).spread(events(0)), topology_from(MORE)).spread(events(1))
    stream.add(events(2))
    assert [stream.ask(*ask, of=of)["value"] for ask, of in ((["count"], None), (["distinct"], "user"))] == [450, 9]
    assert stream.ask("distinct", of="user")["complete"]

    for ask, members, value in [("sum", {"of": "size"}, 600), ("count", {"where": {"country": "DE"}}, 300)]:
        since = stream.ask(ask, from_=START + HOUR, **members)
        assert (since["value"], since["complete"], since["warnings"]) == (value, True, [])
    for ask, members in [("sum", {"of": "size"}), ("count", {"by": "country"}), ("top", {"of": "user"})]:
        for reach in ({}, {"from": START, "every": "1h"}, {"from": START + HOUR, "compare": "1h"}):
            earlier = stream.ask(ask, **members, **reach)
            assert (earlier["complete"], warning_codes(earlier) - {"range_widened"}) == (False, {"started_later"})
    assert "2026-01-01T00:50:00Z" in stream.ask("sum", of="size")["warnings"][0]["message"]


def test_a_worker_and_an_agent_may_be_a_roll_out_apart():
    stream = Partitions(topology_from(FIRST)).spread(events(0))
    stream.topology = topology_from(MORE)
    assert stream.ask("distinct", of="user")["value"] == 9
    for members in ({"of": "size"}, {"of": "size", "every": "1h"}, {"of": "size", "by": "country"}):
        assert "not in the agents' state" in stream.request("sum", **members)["error"]["message"]

    stream = changed(stream, topology_from(MORE)).spread(events(1))
    stream.topology = topology_from(FIRST)
    assert stream.ask("count")["value"] == 300


def test_dropping_deletes_only_when_told_to_and_leaves_nothing_behind():
    stream = Partitions(topology_from(MORE)).spread(events(0) + events(30))
    with pytest.raises(StateMismatchError, match=r'groups by country.*dropped = \["country"\]'):
        changed(stream, topology_from(FIRST))

    stream = changed(stream, topology_from(FIRST, 'dropped=["country", "sizes", "top"]')).spread(events(31))
    assert stream.ask("count")["value"] == 450
    assert {name.split("/")[-1] for name in stream.stores[0] if name.startswith("pane/")} == {"users"}


def test_meter_readings_follow_a_new_field():
    def readings(day):
        return [{"meter_id": "m", "ts": START + day * DAY + n * HOUR // 2, "kwh": 1, "tariff": "t"} for n in range(48)]

    settings = ["block=20", "meters.keep=2d"]
    stream = Partitions(builtin("smart-meter", *settings)).spread(readings(0))
    more = [*settings, "smart-meter.fields.tariff=key", 'smart-meter.groups.by=["region", "tariff"]']
    stream = changed(stream, builtin("smart-meter", *more)).spread(
        [row for day in range(1, 6) for row in readings(day)]
    )
    by_tariff = stream.ask("load", by="tariff")["items"]
    assert [(item["key"], item["kwh"]) for item in by_tariff] == [("t", 240), ("(none)", 48)]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("sketches.users.error=0.05", "sketch users was built with error = 0.01, and now has 0.05.*another name"),
        ("sketches.users.tier=1h", "sketch users was built with tier"),
        ("timezone=Asia/Tokyo", 'timezone was "UTC".*state rebuild s'),
        ("fields.user.normalize=true", "field user"),
        ('tiers=[{ pane = "5m", keep = "1d" }]', "sketch users|the tiers' panes"),
    ],
)
def test_a_change_that_does_not_fit_is_refused(setting, expected):
    with pytest.raises(StateMismatchError, match=expected):
        changed(Partitions(topology_from(FIRST)).spread(events(0)), topology_from(FIRST, setting))


def test_answers_that_span_a_gap_say_so():
    stream = Partitions(topology_from(FIRST)).spread(events(0))
    stream.states[0].note_gap("deleted", 1234)
    assert not stream.ask("count", from_=START + 9 * DAY, until=START + 10 * DAY)["complete"]
    stream.add(events(3))

    def complete(start, end):
        return stream.ask("count", from_=START + start, until=START + end)["complete"]

    assert [complete(0, 40 * MINUTE), complete(HOUR, 2 * HOUR), complete(3 * HOUR + MINUTE, DAY)] == [True, False, True]
    [warning] = stream.ask("count")["warnings"]
    assert "1,234 records" in warning["message"]
    assert "from 2026-01-01T00:49:40Z to 2026-01-01T03:00:00Z" in warning["message"]


def test_what_kafka_deleted_before_the_first_start_is_missing_only_from_ranges_that_ask_for_it():
    stream = Partitions(topology_from(FIRST))
    stream.states[0].note_gap("deleted", 5)
    stream.add(events(1))
    assert [stream.ask("count", **members)["complete"] for members in ({}, {"window": "30d"})] == [True, False]
    assert warning_codes(stream.ask("count")) == {"history_begins"}


def test_a_partition_that_begins_later_than_the_others_leaves_all_time_incomplete():
    stream = Partitions(topology_from(FIRST), 2)
    stream.add(events(0), 0)
    stream.states[1].note_gap("deleted", 5)
    stream.add(events(1), 1)
    assert warning_codes(stream.ask("count")) == {"gap"}


def test_a_new_sketch_starts_after_the_newest_event_though_a_late_one_came_last():
    stream = changed(
        Partitions(topology_from(FIRST)).spread(events(0) + events(5, 10) + events(0, 1)), topology_from(MORE)
    )
    assert not stream.ask("sum", of="size", from_=START + 5 * HOUR, until=START + 6 * HOUR)["complete"]


def test_a_removed_field_cannot_come_back_with_another_type():
    stream = changed(Partitions(topology_from(FIRST, "fields.size=number")).spread(events(0)), topology_from(FIRST))
    with pytest.raises(StateMismatchError, match="field size"):
        changed(stream, topology_from(FIRST, "fields.size=key"))


def test_a_new_sketch_that_has_every_event_of_the_range_is_complete():
    top = FIRST + 'top = { kind = "misra-gries", of = "user" }'
    unfolded = changed(Partitions(topology_from(FIRST)).spread(events(0, 45)), topology_from(top)).ask("top", of="user")
    assert (unfolded["total"], unfolded["complete"], unfolded["warnings"]) == (45, True, [])

    stream = changed(Partitions(topology_from(FIRST)).spread(events(0, 64) + events(5, 9)), topology_from(top))
    ranges = {(-DAY, 0): 0, (HOUR, DAY): 9, (0, DAY): None}
    for (start, end), total in ranges.items():
        result = stream.ask("top", of="user", from_=START + start, until=START + end)
        assert (result["total"] if result["complete"] else None) == total


def test_rows_from_before_a_field_was_added_do_not_count_as_having_it():
    stream = changed(Partitions(topology_from(FIRST)).spread(events(0, 9)), topology_from(FIRST, "fields.size=number"))
    stream = changed(stream.spread(events(1, 9)), topology_from(MORE))
    assert warning_codes(stream.ask("sum", of="size")) == {"started_later"}
    later = stream.ask("sum", of="size", from_=START + HOUR)
    assert (later["value"], later["complete"]) == (18, True)
