"""A fold holds up its agent's other partitions, so it reads stored panes several at a time."""

from tests.topologies.partitions import HOUR, START, Partitions, Store, topology_from

GROUPED = """
stream = "shop"
block = 600
fields = { n = "number", land = "key" }
groups.by = "land"
sketches.sizes = { kind = "summary", of = "n", grouped = true }
tiers = [{ pane = "1m", keep = "3h" }, { pane = "1h", keep = "14d" }]
"""


def test_an_hour_is_built_from_its_stored_minutes_in_few_round_trips(monkeypatch):
    events = [{"ts": START + 6 * number, "n": number, "land": "ab"[number % 2]} for number in range(1200)]
    stream, trips, get = Partitions(topology_from(GROUPED)), [], Store.get
    stream.add(events[:600])
    stream.checkpoint()
    monkeypatch.setattr(Store, "get", lambda store, names: trips.append(len(names)) or get(store, names))
    stream.add(events[600:])

    # Each minute has a total, its groups' sketches and their labels.
    assert sum(trips) >= 3 * 60 and len(trips) <= sum(trips) / 4
    assert stream.ask("sum", of="n", window="1h", until=START + HOUR)["value"] == sum(range(600))
