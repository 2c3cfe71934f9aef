"""The published schemas are current, and fit what is really accepted and answered."""

import json

import pytest
from click.testing import CliRunner
from jsonschema import Draft202012Validator

from sketchstream.cli import main
from sketchstream.http.streams import describe
from sketchstream_topologies.adhoc.matching import ROW_ASKS
from sketchstream_topologies.answers.catalogue import ASK_NAMES
from sketchstream_topologies.in_memory import InMemoryStream
from tests.services.http.serving import SCHEMAS, validator
from tests.topologies import every_kind
from tests.topologies.partitions import HOUR, NOW, START, Partitions, builtin, topology_from
from tests.topologies.standing.test_standing_queries import publisher


def generated(folder, *flags):
    assert CliRunner().invoke(main, ["schemas", str(folder), *flags]).exit_code == 0
    return contents(folder)


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_text() for file in folder.rglob("*.json")}


def test_the_committed_files_are_current(tmp_path):
    fresh, committed = generated(tmp_path), contents(SCHEMAS)
    stale = sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name))
    assert not stale, "Renew them with `./run schemas`, and delete any that it no longer writes."


def meters():
    readings = [
        {"ts": START + half * HOUR // 2, "meter_id": f"m{meter}", "region": "north", "kwh": 1 + (half + meter) % 5 / 50}
        for half in range(16 * 48)
        for meter in range(3)
    ]
    for reading in readings[-24::3]:
        reading["kwh"] = 30
    return Partitions(builtin("smart-meter")).spread(readings)


def test_every_ask_answers_as_declared():
    """A failure may mean that an ask has a new member: declare it in answers/members.py, and run `./run schemas`."""
    orders = Partitions(topology_from(every_kind.TOPOLOGY), 2).spread(every_kind.orders(300))
    members_of = {request["ask"]: request for request in every_kind.REQUESTS}
    answered = set()
    for stream, group in ((orders, "shop"), (meters(), "region"), (Partitions(builtin("search-query")), "country")):
        [described] = describe({stream.topology.stream: stream.topology}, live=True).streams
        for offer in {(each.ask, each.sketch): each for each in described.asks}.values():
            needed = {name: value for name, value in members_of.get(offer.ask, {}).items() if name == "with"}
            needed |= {"key": "7"} if offer.ask == "frequency" else {}
            plain = {"stream": described.stream, "ask": offer.ask, "sketch": offer.sketch, "until": "latest"} | needed
            for more in ({}, {"by": group, "window": "2h", "every": "1h"}, {"window": "2h", "compare": "2h"}):
                request = plain | more
                answer = stream.request(**request)
                validator("request").validate(request)
                validator("answer").validate(answer)
                answered |= {offer.ask} if answer["ok"] and answer.get("items", True) else set()
    clicks = [{"ts": START + 900 * n, "url": f"/{n % 2}", "visitor_id": n % 5, "status": 200} for n in range(40)]
    stream = Partitions(builtin("clickstream")).spread(clicks)
    [described] = describe({"clickstream": stream.topology}, live=True).streams
    needed = {"funnel": {"steps": ["true", "url = '/1'"]}, "retention": {"every": "1h"}, "frequency": {"key": "200"}}
    needed |= {"range": {"at_least": 1}, "overlap": {"with": {"earlier": "1h"}}}
    for offer in described.rows.asks:
        ask = ROW_ASKS[offer.ask]
        plain = {"stream": "clickstream", "ask": ask.name, "filter": "status < 500", "window": "2h", "until": "latest"}
        plain |= {"of": {"nothing": None, "key": "visitor_id"}.get(ask.takes, "status")} | needed.get(ask.name, {})
        for more in ({}, {"by": ["url", "status"], "every": "1h"}, {"compare": "2h"}):
            answer = stream.request(**plain | more)
            validator("request").validate(plain | more)
            validator("answer").validate(answer)
            assert answer["ok"] or more, answer
            answered |= {ask.name} if answer["ok"] and answer.get("items", True) else set()
    assert answered == set(ASK_NAMES)


def test_results_alerts_and_gaps_are_as_declared():
    alert = publisher('ask = "count", by = "country", alert_above = 0')
    alert.at(40)
    alert.stream.add([{"ts": START + 41, "country": "DE"}])
    alert.at(90)
    alert.stream.add([{"ts": START + second} for second in range(0, 6 * HOUR, 15)])
    alert.at(6 * HOUR)
    assert {(each["ok"], each.get("firing")) for each in alert.published} >= {(True, True), (False, None)}
    for result in {(each["ok"], each.get("firing")): each for each in alert.published}.values():
        del result["key"]
        validator("result").validate(result)


@pytest.mark.parametrize(
    "change", [{"lower": "1"}, {"surprise": 1}, {"items": [{"key": "a", "value": 1}]}, {"from": "today"}, {"ok": False}]
)
def test_a_wrong_answer_is_noticed(change):
    assert not validator("answer").is_valid(Partitions(builtin("clickstream")).ask("count") | change)


@pytest.mark.parametrize(
    ("request_", "valid"),
    [
        ({"ask": "count", "window": None, "q": None, "k": 3}, True),
        ({"ask": "quantile", "of": "bytes", "q": 1}, True),
        ({"ask": "quantile", "of": "bytes", "q": 2}, False),
        ({"ask": "count", "windw": "1h"}, False),
        ({"ask": "count", "phi": 0.1}, False),
        ({"ask": "frequency", "of": "url"}, False),
        ({"ask": "overlap", "of": "visitor_id", "with": {"earlier": "1d"}}, True),
        ({"ask": "overlap", "of": "visitor_id", "with": {"later": "1d"}}, False),
        ({"ask": "count", "filter": "status > 1", "by": ["url", "status"]}, True),
        ({"ask": "funnel", "steps": ["true"], "within": "1h"}, True),
        ({"ask": "funnel"}, False),
        ({"ask": "count", "gap": "1h"}, False),
        ({"sql": "SELECT count(*) FROM clickstream", "confidence": 0.9, "timeout": None}, True),
        ({"sql": "SELECT 1", "ask": "count"}, False),
        ({"sql": "SELECT 1", "window": "1h"}, False),
        ({"sql": 1}, False),
    ],
)
def test_the_request_schema_agrees_with_the_worker(request_, valid):
    assert validator("request").is_valid({"stream": "clickstream"} | request_) == valid
    assert InMemoryStream(builtin("clickstream")).ask({"stream": "clickstream"} | request_, NOW)["ok"] == valid


@pytest.mark.parametrize(
    ("stream", "event", "valid"),
    [
        ("clickstream", {"url": "/", "visitor_id": 42, "bytes": "12", "other": []}, True),
        ("clickstream", {"url": ""}, False),
        ("search-query", {"query": "a", "ts": "2026-01-01T00:00:00Z"}, True),
        ("search-query", {"query": ["a"]}, False),
        ("smart-meter", {"meter_id": "m", "kw": 1}, True),
        ("smart-meter", {"meter_id": "m", "kwh": None}, False),
    ],
)
def test_the_event_schemas_agree_with_the_agent(stream, event, valid):
    assert validator(f"events/{stream}").is_valid(event) == valid
    assert (not Partitions(builtin(stream)).add([event])) == valid


def test_a_topology_of_ones_own(tmp_path):
    (file := tmp_path / "own.toml").write_text(
        'stream = "own"\ntopic = "raw"\nfields.page = { type = "key", from = "context.page", required = true }'
    )
    files = generated(tmp_path / "out", "--topology", str(file), "--prefix", "a.")
    events = Draft202012Validator(json.loads(files["events/own.schema.json"]))
    tried = [{"context": {"page": "/"}}, {"context.page": "/"}, {"context": {}}, {"context": 1}, {"page": "/"}]
    assert list(map(events.is_valid, tried)) == [True, True, False, False, False]
    assert {channel["address"] for channel in json.loads(files["asyncapi.json"])["channels"].values()} == {
        "a.raw",
        "a.sketch.results.own",
        "a.sketch.requests",
        "a.sketch.replies",
        "a.sketch.dead-letters",
    }


LOG_LINE = '203.0.113.7 - - [01/Jan/2026:11:00:00 +0100] "GET /pricing HTTP/1.1" 200 512'


@pytest.mark.parametrize(
    ("form", "content_type", "valid", "invalid"),
    [
        ('"msgpack"', "application/vnd.msgpack", {"url": "/"}, {"page": "/"}),
        ('"avro"', "application/octet-stream", {"url": "/"}, "/"),
        ('{ type = "csv", columns = ["ts", "url"] }', "text/csv", "2026-01-01,/", {"url": "/"}),
        ('"log"', "text/plain", LOG_LINE, {"url": "/"}),
        ('{ type = "log", inside = "message" }', "application/json", {"message": LOG_LINE, "url": []}, {"url": "/"}),
    ],
)
def test_an_events_schema_follows_the_format(tmp_path, form, content_type, valid, invalid):
    (file := tmp_path / "own.toml").write_text(f'stream = "own"\nformat = {form}\nfields.url.required = true')
    files = generated(tmp_path / "out", "--topology", str(file))
    events = Draft202012Validator(json.loads(files["events/own.schema.json"]))
    assert (events.is_valid(valid), events.is_valid(invalid)) == (True, False)
    message = json.loads(files["asyncapi.json"])["channels"]["events-own"]["messages"]["message"]
    assert message["contentType"] == content_type
