"""When a standing query's results are published, on a clock that the test moves."""

import json

import pytest

from sketchstream_topologies.answers.answering import answer
from sketchstream_topologies.errors import TopologyError
from sketchstream_topologies.reading.snapshots import PartitionStatus
from sketchstream_topologies.standing.query import standing_queries
from sketchstream_topologies.standing.schedule import Schedule
from tests.topologies.partitions import DAY, HOUR, MINUTE, START, Partitions, builtin, seconds, topology_from

CLICKS = """
stream = "clicks"
block = 64
fields = { user = "key", country = "key" }
groups.by = "country"
sketches.users = { kind = "ultraloglog", of = "user", error = 0.1 }
"""


class Publisher:
    def __init__(self, topology, name="q"):
        self.stream, self._topologies = Partitions(topology, 2), {topology.stream: topology}
        self.query = next(query for query in standing_queries(topology, self._topologies) if query.name == name)
        self._schedule, self.published = Schedule(self.query, None, {}), []

    def at(self, second, confirmed=None):
        """The messages that are due that many seconds after START, when partition 1's agent last confirmed its own."""
        now, found = 1000 * (START + second), []
        lagging = now if confirmed is None else 1000 * (START + confirmed)
        statuses = [PartitionStatus(0, 0, now, now, 0), PartitionStatus(1, 0, lagging, lagging, 0)]
        reading = self.stream.session(now, statuses)

        def ask(question):
            return answer(question, reading)

        while True:
            step = self._schedule.plan(reading, ask, iter([True] * 40 + [False]).__next__)
            self._schedule.apply(step, now)
            found += [json.loads(message.value) | {"key": message.key} for message in step.messages]
            if not step.unfinished:
                self.published += found
                return found

    def latest(self):
        return {message["key"]: message for message in sorted(self.published, key=lambda message: message["revision"])}


def publisher(query):
    return Publisher(topology_from(f"{CLICKS}\nqueries.q = {{ {query} }}"))


def brief(messages):
    return [(seconds(message["from"]) - START, message["value"], message["final"]) for message in messages]


def test_updates_then_a_final_then_a_revision_though_one_partition_is_idle():
    counts = publisher('ask = "count"')
    assert counts.at(40) == []
    counts.stream.add([{"ts": START + 41}])
    assert counts.at(45) == []
    [update] = counts.at(50)
    assert (update["key"], update["name"]) == ("q|2026-01-01T00:00:00Z|2026-01-01T00:01:00Z", "q")
    assert brief([update]) == [(0, 1, False)]
    assert counts.at(89) == []
    [final] = counts.at(90)
    assert brief([final]) == [(0, 1, True)]

    counts.stream.add([{"ts": START + 2}])
    [revised] = counts.at(95)
    assert brief([revised]) == [(0, 2, True)]
    assert update["revision"] < final["revision"] < revised["revision"]
    assert brief(counts.at(150)) == [(60, 0, True)]


def test_no_window_closes_while_an_agent_is_silent_and_none_is_skipped():
    counts = publisher('ask = "count", updates = false')
    counts.at(40)
    assert counts.at(5 * HOUR, confirmed=41) == []
    assert brief(counts.at(5 * HOUR + 30)) == [(minute * MINUTE, 0, True) for minute in range(300)]


def test_the_highest_revision_is_the_present_answer_also_after_rows_become_sketches():
    users = publisher('ask = "distinct", of = "user", span = "3m", compare = "2m"')
    for second in range(40, 900, 10):
        users.stream.add([{"ts": START + second - late, "user": f"u{second}-{late}"} for late in (0, 1, 2, 3, 200)])
        users.at(second)
    users.at(1200)
    assert {message["exact"] for message in users.latest().values()} == {True, False}
    for message in users.latest().values():
        present = users.stream.ask("distinct", of="user", from_=message["from"], until=message["until"], compare="2m")
        assert message["final"]
        assert {name: message[name] for name in present} == present


def test_windows_whose_panes_expired_are_published_as_gaps():
    counts = publisher('ask = "count", updates = false')
    counts.at(40)
    counts.stream.add([{"ts": START + second} for second in range(0, 28 * HOUR, 45)])
    counts.at(28 * HOUR + 30)
    gaps = [message for message in counts.published if not message["ok"]]
    assert [(gap["error"]["code"], seconds(gap["from"]) - START) for gap in gaps] == [("gap", 0), ("gap", HOUR)]
    edges = sorted((seconds(message["from"]), seconds(message["until"])) for message in counts.latest().values())
    assert [start for start, _ in edges] == [START, *(end for _, end in edges[:-1])]
    assert edges[-1][1] == START + 28 * HOUR


def test_a_replay_publishes_only_the_windows_within_the_panes_reach():
    counts = publisher('ask = "count"')
    counts.at(40)
    counts.stream.add([{"ts": START - 2 * HOUR}, {"ts": START - 2 * DAY}])
    assert brief(counts.at(45)) == [(-2 * HOUR, 1, True)]


def test_a_gap_revises_the_windows_that_it_touches():
    counts = publisher('ask = "count"')
    counts.stream.add([{"ts": START + 5}])
    counts.at(40)
    assert [message["complete"] for message in counts.at(90)] == [True]
    counts.stream.states[0].note_gap("deleted", 3)
    assert [(message["value"], message["complete"]) for message in counts.at(95)] == [(1, False)]


def test_alerts():
    alert = publisher('ask = "count", by = "country", alert_above = 2, alert_below = 2')
    alert.at(40)
    alert.stream.add([{"ts": START, "country": country} for country in "AABBBC"])
    firing = [{item["key"]: item["firing"] for item in alert.at(second)[0]["items"]} for second in (50, 90)]
    assert firing == [{"A": False, "B": True, "C": False}, {"A": False, "B": True, "C": True}]
    alert.at(150)
    assert [message["firing"] for message in alert.published] == [True, True, True]


@pytest.mark.parametrize("ask", ['ask = "count"', 'ask = "load"', 'ask = "mean", of = "size"'])
def test_a_group_that_goes_silent_fires_for_the_stated_time(ask):
    sizes = 'sketches.sizes = { kind = "summary", of = "size", grouped = true }'
    query = f'{ask}, by = "country", alert_below = 0.001, remember_groups = "3m", updates = false'
    alert = Publisher(topology_from(f"{CLICKS}{sizes}\nqueries.q = {{ {query} }}", "fields.size=number"))
    alert.at(40)
    alert.stream.add([{"ts": START, "country": "B", "size": 1}])
    alert.stream.add([{"ts": START + second, "country": "A", "size": 1} for second in range(0, 6 * MINUTE, 2)])
    firing = [[item["key"] for item in message["items"] if item["firing"]] for message in alert.at(6 * MINUTE + 30)]
    assert firing == [[], ["B"], ["B"], ["B"], [], []]


@pytest.mark.parametrize(
    ("query", "member", "before", "after"),
    [
        ('ask = "trending", of = "url"', lambda result: result["items"][0]["before"], 0, 2),
        ('ask = "overlap", of = "url", with = { earlier = "1m" }', lambda result: result["value"], 0, 1),
        ('ask = "overlap", of = "url", with = { window = "2m" }', lambda result: result["with_distinct"], 1, 2),
    ],
)
def test_late_events_in_the_range_that_a_window_is_set_against_revise_it(query, member, before, after):
    sketches = (
        'sketches.top = { kind = "misra-gries", of = "url" }\nsketches.set = { kind = "k-minimum-values", of = "url" }'
    )
    status = Publisher(topology_from(f"{CLICKS}{sketches}\nqueries.q = {{ {query} }}", "fields.url=key"))
    status.at(100)
    status.stream.add([{"ts": START + MINUTE, "url": "/"}] * 50)
    key = "q|2026-01-01T00:01:00Z|2026-01-01T00:02:00Z"
    status.at(150)
    assert member(status.latest()[key]) == before
    status.stream.add([{"ts": START, "url": url} for url in ("/", "/", "/other")])
    status.at(160)
    assert member(status.latest()[key]) == after


@pytest.mark.parametrize("by", ["", ', by = "region"'])
def test_a_forecast_cannot_stand(by):
    with pytest.raises(TopologyError, match=r"queries\.q\.ask: forecast is about the time to come"):
        builtin("smart-meter", f'smart-meter.queries.q={{ask = "forecast"{by}}}')


def test_above_is_the_requests_own_member_and_no_threshold():
    heavy = Publisher(builtin("clickstream", 'clickstream.queries.q={ask = "heavy", of = "url", above = 2}'))
    heavy.at(40)
    heavy.stream.add([{"ts": START, "url": url} for url in "aabbbc"])
    [result] = heavy.at(90)
    assert [item["key"] for item in result["items"]] == ["b"] and "firing" not in result


def test_a_corrected_reading_revises_only_its_interval():
    load = Publisher(builtin("smart-meter", "block=16"), "load")
    load.stream.add([{"meter_id": "m", "ts": START + step * 30 * MINUTE, "kwh": 1} for step in range(20)])
    assert len(load.at(10 * HOUR + MINUTE)) == 20
    load.stream.add([{"meter_id": "m", "ts": START + HOUR, "kwh": 3}, {"meter_id": "m", "ts": START, "kwh": 1}])
    assert brief(load.at(10 * HOUR + 2 * MINUTE)) == [(HOUR, 6, True)]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ('ask = "distinct", of = "usr"', "queries.q: .*Did you mean 'user'"),
        ('ask = "count", window = "1h"', "queries.q.window: .*`every`"),
        ('ask = "count", every = "7m"', "queries.q.every: .*divides a day"),
        ('ask = "count", by = "country", span = "6h"', "queries.q.span: .*kept for 3h"),
        ('ask = "count", grace = "soon"', "queries.q.grace: "),
        ('ask = "count", abve = 1', "'abve'"),
        ('ask = "count", remember_groups = "1h"', "queries.q.remember_groups: .*`by` and `alert_below`"),
        ('ask = "status"', "queries.q: status is about the whole stream"),
    ],
)
def test_mistakes(query, expected):
    with pytest.raises(TopologyError, match=expected):
        publisher(query)
