"""Has real agents count some events, and keeps their export with questions, exact truths and the answers given."""

import gzip
import json
import random
import tempfile
from collections import Counter
from pathlib import Path

from sketchstream.config.settings import Settings
from sketchstream.stack import Stack
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker.outbox import Outbox
from sketchstream_topologies.standing.schedule import Message, Published, Step
from tests.services.deployment import Deployment
from tests.stored.fixtures import recorded_line, write_lines
from tests.topologies import every_kind
from tests.topologies.partitions import DAY, HOUR, START

_MODELS = """
stream = "{model}"
model = "{model}"
block = 64
timezone = "Europe/London"
fields = {{ item = "key", change = {{ type = "number", decimals = 0 }} }}
sketches.items = {{ kind = "{kind}", of = "item", weight = "change" }}
"""
_TOPOLOGIES = {
    "orders": "block = 256" + every_kind.TOPOLOGY,
    "turnstile": _MODELS.format(model="turnstile", kind="count-min"),
    "time-series": _MODELS.format(model="time-series", kind="latest-values"),
}
# Just over a default block, so that a built-in stream has panes as well as a tail.
_EVENTS = 33_500


def _times(draw):
    """Busy minutes on three days, so that hours and days close, and a few stray events that are held back."""
    times = [START + number * 12 // _EVENTS // 4 * DAY + number * 12 // _EVENTS % 4 * HOUR for number in range(_EVENTS)]
    return [time - draw.randrange(HOUR) * (number % 500 == 499) for number, time in enumerate(times)]


def _clicks(draw):
    events = [
        {
            "ts": time,
            "visitor_id": f"v{draw.randrange(9000)}",
            "url": f"/é/{int(3000 ** draw.random() ** 2)}",
            "country": draw.choice(["DE", "FR"]),
            "status": draw.choice([200, 200, 200, 404]),
            "latency_ms": round(draw.lognormvariate(4, 1), 1),
        }
        for time in _times(draw)
    ]
    german = [event for event in events if event["country"] == "DE"]
    slow = [event for event in events if event["latency_ms"] > 100]
    second_day = every_kind.within(events, "ts", START + DAY, START + 2 * DAY)
    return events, [
        ({"ask": "count"}, len(events)),
        ({"ask": "count", "from": START + DAY, "until": START + 2 * DAY}, len(second_day)),
        ({"ask": "distinct", "of": "visitor_id"}, len(_counts(events, "visitor_id"))),
        ({"ask": "distinct", "of": "visitor_id", "where": {"country": "DE"}}, len(_counts(german, "visitor_id"))),
        ({"ask": "top", "of": "url", "k": 3}, dict(_counts(events, "url").most_common(3))),
        (
            {"ask": "frequency", "of": "error_url", "key": "/é/1"},
            sum(e["status"] == 404 for e in events if e["url"] == "/é/1"),
        ),
        (
            {"ask": "quantile", "of": "latency_ms", "q": 0.9},
            every_kind.quantile([e["latency_ms"] for e in events], 0.9),
        ),
        ({"ask": "singletons"}, list(_counts(events, "visitor_id").values()).count(1)),
        ({"ask": "moment", "of": "url"}, sum(count**2 for count in _counts(events, "url").values())),
        ({"ask": "count", "filter": "latency_ms > 100"}, len(slow)),
        ({"ask": "distinct", "of": "visitor_id", "filter": "latency_ms > 100"}, len(_counts(slow, "visitor_id"))),
    ]


def _searches(draw):
    events = [
        {
            "ts": time,
            "query": f"The Part{int(500 ** draw.random())}",
            "user_id": draw.randrange(50),
            "results": time % 7,
        }
        for time in _times(draw)
    ]
    terms = Counter(event["query"].split()[1].lower() for event in events)
    return events, [
        ({"ask": "top", "of": "term", "k": 2}, dict(terms.most_common(2))),
        ({"ask": "distinct", "of": "user_id"}, 50),
        ({"ask": "mean", "of": "zero_results"}, sum(event["results"] == 0 for event in events) / len(events)),
    ]


def _readings(draw):
    """For 64 days, so that the first have expired into sketches. One meter sends a register."""
    events, register = [], 0
    used = Counter()
    for interval in range(64 * 48):
        for meter in range(11):
            event = {"ts": START + 1800 * interval, "meter_id": f"m{meter}", "region": f"r{meter % 2}"}
            used[f"m{meter}"] += (quarters := draw.randrange(1, 3 + meter))
            events.append(event | {"kwh": quarters / 4})
    for day in range(50, 54):
        events.append({"ts": START + day * DAY, "meter_id": "dial", "register_kwh": register})
        register += 24
    # A correction, which replaces a reading that is still kept.
    used["m0"] += 40 - int(4 * events[-15]["kwh"])
    events.append(events[-15] | {"kwh": 10})
    used["dial"] = 4 * 72
    return events, [
        ({"ask": "sum", "of": "kwh"}, used.total() / 4),
        ({"ask": "distinct", "of": "meter_id"}, 12),
        ({"ask": "top", "of": "meter_id", "measure": "kwh", "k": 2}, {m: n / 4 for m, n in used.most_common(2)}),
        ({"ask": "load", "key": "dial", "from": START + 51 * DAY, "until": START + 52 * DAY}, 1),
    ]


def _orders():
    events = every_kind.orders()
    asked = [(request, truth(events)) for request, truth in every_kind.VALUES]
    asked += [(request, lambda item, truth=truth: truth(events, item)) for request, truth in every_kind.ITEMS]
    return events, asked + [(request, None) for request in every_kind.OTHERS]


def _updates(draw, combine, ahead=0):
    """A third of the events come `ahead` of the others, and so end up in early panes."""
    events = [
        {"ts": START + 600 * n + ahead * (n % 3 == 0), "item": f"i{n % 5}", "change": draw.randrange(-2, 9)}
        for n in range(300)
    ]
    return events, [({"ask": "frequency", "key": "i3"}, combine([event["change"] for event in events[3::5]]))]


def _counts(events, field):
    return Counter(event[field] for event in events)


def write_state(folder: Path):
    draw = random.Random(1)
    streams = {
        "clickstream": _clicks(draw),
        "search-query": _searches(draw),
        "smart-meter": _readings(draw),
        "orders": _orders(),
        "turnstile": _updates(draw, sum, 20 * DAY),
        "time-series": _updates(draw, lambda changes: changes[-1]),
    }
    (folder / "topologies").mkdir()
    for stream, text in _TOPOLOGIES.items():
        (folder / "topologies" / f"{stream}.toml").write_text(text.lstrip())
    with tempfile.TemporaryDirectory() as scratch, Stack(Path(scratch)) as stack:
        with Deployment(stack.kafka, stack.redis, "", Path(scratch)) as built_in:
            lines = _counted(built_in, folder, streams)
            built_in.run("state", "export", str(folder / "state.export"), check=True)
        (folder / "ledger.json").write_text(json.dumps(_ledger(stack), indent=1) + "\n")
    write_lines(folder / "state.jsonl", lines)

    orders = streams["orders"][0]
    (folder / "orders.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, orders)).encode(), mtime=0))
    twice = [{"request": _whole("orders", request), "truth": truth(2 * orders)} for request, truth in every_kind.VALUES]
    write_lines(folder / "orders-twice.jsonl", twice)


def _counted(deployment, folder, streams):
    for options in ([], ["--topology", str(folder / "topologies")]):
        deployment.start("agent", *options)
    lines = []
    for options, names in (([], list(streams)[:3]), (["--topology", str(folder / "topologies")], _TOPOLOGIES)):
        worker = deployment.start("worker", *options)
        for stream in names:
            events, asked = streams[stream]
            deployment.produce(stream, events, partition=0)
            lines += [recorded_line(deployment, _whole(stream, request), truth) for request, truth in asked]
        worker.stop()
    return lines


def _whole(stream, request):
    whole = {"stream": stream, "until": "latest", "confidence": every_kind.CONFIDENCE} | request
    return whole | {"with": {"until": "latest"}} if "with" in whole else whole


def _ledger(stack):
    checkpoints = Checkpoints(Settings(stack.kafka, stack.redis, ""))
    step = Step(1_767_225_660_000, {1_767_225_600_000: Published(2**63, 7, 3)}, [Message("key", '{"value": 1}')])
    Outbox(checkpoints, "orders", "revenue", "worker").store(step)
    fields = checkpoints.redis.hgetall("sketch.results:{orders:revenue}:ledger")
    return {name.decode(): value.hex() for name, value in sorted(fields.items())}
