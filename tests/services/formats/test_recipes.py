"""Every recipe in docs/recipes.md, run as it is printed: on a topic, on a file, with flags, and through `send`."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from sketchstream.files.choices import Choices
from sketchstream.files.events import read_events
from sketchstream.files.tally import Tally
from sketchstream.files.topic_formats import topic_values
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.ingest.decoder import Decoder
from tests.services.files.scanning import run, topology_from
from tests.services.formats.recipes import RECIPES
from tests.topologies.partitions import NOW

VIEWS = [
    ({"ask": "count"}, 2),
    ({"ask": "count", "from": "2026-01-01T10:00:00Z", "until": "2026-01-01T10:01:00Z"}, 2),
    ({"ask": "top", "of": "url"}, {"/pricing": 2}),
    ({"ask": "top", "of": "referrer"}, {"https://example.org/": 1}),
]
LOGGED = [
    *VIEWS,
    ({"ask": "top", "of": "visitor_id"}, {"203.0.113.7": 1, "203.0.113.9": 1}),
    ({"ask": "mean", "of": "bytes"}, 512),
]
TRACKED = [*VIEWS, ({"ask": "top", "of": "visitor_id"}, {"u1": 1, "a2": 1})]
EXPECTED = {
    "Segment": TRACKED,
    "Snowplow": [*TRACKED, ({"ask": "count", "by": "country"}, {"DE": 2})],
    "nginx or Apache": LOGGED,
    "nginx as JSON": [*LOGGED, ({"ask": "sum", "of": "latency_ms"}, 1007)],
    "Filebeat": LOGGED,
    "OpenSearch UBI": [
        ({"ask": "top", "of": "query"}, {"red shoes": 1, "rde shoes": 1}),
        ({"ask": "top", "of": "zero_result_query"}, {"rde shoes": 1}),
        ({"ask": "mean", "of": "zero_results"}, 0.5),
        ({"ask": "distinct", "of": "user_id", "from": "2026-01-01T10:00:00Z", "until": "2026-01-01T10:01:00Z"}, 2),
    ],
    "DSMR meters": [
        ({"ask": "top", "of": "meter_id"}, {"E0026": 0.75}),
        ({"ask": "load", "from": "2026-01-01T10:15:00Z", "until": "2026-01-01T10:30:00Z"}, 2),
    ],
    "Utility exports": [
        ({"ask": "count"}, 3),
        ({"ask": "top", "of": "meter_id"}, {"MAC000003": 1.25, "MAC000002": 0.5}),
        ({"ask": "sum", "of": "kwh", "by": "region"}, {"Adversity": 1.25, "Affluent": 0.5}),
    ],
}
every_recipe = pytest.mark.parametrize("name", EXPECTED)


def brief(answer):
    assert answer["exact"], answer
    return {item["key"]: item["value"] for item in answer["items"]} if "items" in answer else answer["value"]


def assert_scanned(name, *arguments):
    asked = [part for request, _ in EXPECTED[name] for part in ("--request", json.dumps(request))]
    result = run(*arguments, "--json", *asked)
    assert result.exit_code == 0, result.output
    assert [brief(json.loads(line)) for line in result.stdout.splitlines()] == [value for _, value in EXPECTED[name]]


def assert_counted(name, topology, values):
    stream = InMemoryStream(topology)
    assert not stream.add(Decoder(topology).decode(values, np.full(len(values), NOW)))
    for request, value in EXPECTED[name]:
        assert brief(stream.ask({"stream": topology.stream} | request, NOW)) == value


@pytest.fixture
def sample(name, tmp_path):
    (tmp_path / "sample").write_text(RECIPES[name].events)
    return tmp_path / "sample"


def test_every_recipe_has_its_answers():
    assert RECIPES.keys() == EXPECTED.keys()


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "Utility exports"])
def test_on_a_topic(name):
    assert_counted(name, topology_from(RECIPES[name].topology), RECIPES[name].events.encode().splitlines())


@every_recipe
def test_on_a_file(name, sample):
    Path(f"{sample}.toml").write_text(RECIPES[name].topology)
    assert_scanned(name, "scan", topology_from(RECIPES[name].topology).stream, sample, "--topology", f"{sample}.toml")


@every_recipe
def test_with_flags_alone(name, sample):
    assert_scanned(name, *shlex.split(RECIPES[name].command.replace("\\\n", "").replace("FILE", str(sample)))[1:])


@every_recipe
def test_what_send_produces(name, sample):
    topology = topology_from(RECIPES[name].topology)
    with sample.open("rb") as file:
        [events] = [events for events in read_events(file, topology, Choices(), Tally("")) if len(events.times)]
    assert_counted(name, topology, topic_values(events, topology))


@every_recipe
def test_init_finds_the_recipe(name, sample):
    result = run("init", sample, "--stream", "found", "-o", f"{sample}.toml")
    assert result.exit_code == 0, result.output
    # No sample says that a query string is to be dropped, or that Acorn_grouped is a region.
    extra = {"nginx as JSON": ["--field", "url=path(request_uri)"], "Utility exports": ["--field", "region=5"]}
    # It keeps every kind of event, and names the filter that leaves only the page views.
    hints = [f"--set={hint}" for hint in re.findall(r'For page views alone, add (filter = ".*")', result.stderr)]
    assert len(hints) == (name in ("Segment", "Snowplow"))
    following = shlex.split(re.search("Next: .*? (scan .*)", result.stderr)[1])
    assert_scanned(name, *following, *extra.get(name, []), *hints)


def test_a_log_line_and_json_inside_a_member():
    line = json.loads(RECIPES["Filebeat"].events.splitlines()[0]) | {"body": '{"who": {"id": 7}}'}
    fields = ["--field", "url=log(message).url", "--field", "visitor_id=json(body).who.id"]
    asked = [part for of in ("url", "visitor_id") for part in ("--request", json.dumps({"ask": "top", "of": of}))]
    result = run("scan", "clickstream", "-", "--json", *fields, *asked, data=json.dumps(line))
    assert [brief(json.loads(answer)) for answer in result.stdout.splitlines()] == [{"/pricing": 1}, {"7": 1}]


@pytest.mark.parametrize(
    ("condition", "status", "expected"),
    [
        ("bytes > 100", 0, "read 1 row, skipped 0, and the filter left out 1"),
        ("Seconds<=0.5", 0, "read 1 row, skipped 0, and the filter left out 1"),
        ("lower(kind) not in ['a', 'c']", 0, "read 1 row, skipped 0, and the filter left out 1"),
        ("kidn == 'A'", 1, "Did you mean 'kind'"),
        ("kind is A", 2, "type == 'page'"),
        ("url > 3", 2, "only numbers"),
    ],
)
def test_a_filter_on_the_command_line(condition, status, expected):
    data = "url,bytes,seconds,kind\n/a,50,0.25,A\n/b,500,2,B\n"
    result = run("scan", "clickstream", "-", "--filter", condition, "--request", '{"ask": "count"}', data=data)
    assert (result.exit_code, expected in " ".join(result.stderr.split())) == (status, True), result.stderr
