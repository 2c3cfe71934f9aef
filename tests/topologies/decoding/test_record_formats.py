"""The formats of a topic's records."""

import json
import random
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import msgpack
import numpy as np
import pytest

from sketchstream_topologies.decoding.wire_records import Registered, parse_schema, schema_ids
from sketchstream_topologies.errors import TopologyError
from sketchstream_topologies.ingest.decoder import Decoder
from tests.services.files.scanning import plain_rows
from tests.topologies.partitions import NOW, START, topology_from
from tests.topologies.wire import CLICK, avro, framed

MOMENT = datetime.fromtimestamp(START, UTC)
EVENT = {"ts": MOMENT, "url": "/é", "visitor_id": "42", "bytes": 7.0}
LINE = '42 - - [01/Jan/2026:01:00:00 +0100] "GET /é HTTP/1.1" - 7'
TREE = {
    "type": "record",
    "name": "Tree",
    "fields": [
        {"name": "url", "type": "string"},
        {"name": "gaps", "type": {"type": "array", "items": "null"}},
        {"name": "inner", "type": ["null", "Tree"]},
    ],
}
REFERENCED = [Registered("shop.Click", json.dumps(CLICK)), Registered("Tree", json.dumps(TREE))]
SCHEMAS = {
    1: parse_schema("AVRO", json.dumps(CLICK)),
    2: parse_schema("JSON", "{}"),
    3: parse_schema("AVRO", json.dumps(TREE)),
    4: parse_schema("PROTOBUF", "message Click {}"),
    5: parse_schema("AVRO", '{"type": "record"}'),
}
AS_JSON = json.dumps(EVENT | {"ts": START, "visitor_id": 42.0, "more": [{"a": None}]}).encode()
NAMED = '{ type = "csv", separator = ";", columns = ["url", "", "ts", "visitor_id", "bytes"] }'
GOOD = {
    '"json"': AS_JSON,
    '"msgpack"': msgpack.packb(EVENT | {"url": "/é".encode(), "visitor_id": 42, 5: [1]}, datetime=True),
    NAMED: f'/é;"a;""b";{START}; 42 ;7\r\n'.encode("cp1252"),
    '{ type = "tsv", columns = ["x", "ts", "url", "visitor_id", "bytes", "y"] }': f'"\t{START}\t/é\t42\t7'.encode(),
    '"log"': LINE.encode() + b"\n",
    '{ type = "log", inside = "event.original" }': json.dumps({"event": {"original": LINE}, "url": "/no"}).encode(),
    '"avro"': avro(1, CLICK, EVENT | {"visitor_id": 42, "tags": {"a": [1, 2]}}),
    '"json-schema"': framed(2, AS_JSON),
}


def clicks(form):
    return topology_from(f'extends = "clickstream"\nformat = {form}')


def decode(topology, values, schemas=SCHEMAS):
    decoded = Decoder(topology).decode(values, np.full(len(values), NOW), schemas)
    return plain_rows(decoded, topology), {row: why.reason for row, why in decoded.rejected.items()}


@pytest.mark.parametrize("form", GOOD)
def test_one_event_in_every_format(form):
    assert decode(clicks(form), [None, GOOD[form], b""]) == ([EVENT], {0: "empty_record", 2: "empty_record"})


@pytest.mark.parametrize(
    ("form", "value", "reason"),
    [
        ('"json"', AS_JSON * 2, "invalid_json"),
        ('"msgpack"', GOOD['"msgpack"'] * 2, "invalid_msgpack"),
        ('"msgpack"', b"\xdd\xff\xff\xff\xff", "invalid_msgpack"),
        ('"msgpack"', msgpack.packb([1]), "not_an_object"),
        (NAMED, b"/a;;1;2;3;4", "too_many_cells"),
        (NAMED, b"/a;;1;2;3\n/b", "several_lines"),
        (NAMED, b'"/a";;1\n"/b";;1', "invalid_quotes"),
        (NAMED, b"url;;ts;visitor_id;bytes", "header_row"),
        (NAMED, b"/a,,1,2,3", "not_a_row"),
        ('"log"', f"{LINE}\n{LINE}".encode(), "several_lines"),
        ('"log"', AS_JSON, "invalid_log_line"),
        ('{ type = "log", inside = "message" }', AS_JSON, "invalid_log_line"),
        ('"avro"', AS_JSON, "no_schema_id"),
        ('"avro"', GOOD['"avro"'][:-1], "invalid_avro"),
        ('"avro"', GOOD['"avro"'] + b"\0", "invalid_avro"),
        ('"avro"', framed(4, b"\0"), "unusable_schema"),
        ('"avro"', framed(5, b"\0"), "unusable_schema"),
        ('"avro"', framed(6, b"\0"), "unknown_schema"),
        # Half a million levels, and 2**62 nulls.
        ('"avro"', framed(3, b"\0\0\2" * 500_000), "too_deep"),
        ('"avro"', framed(3, b"\0" + b"\x80" * 9 + b"\1"), "too_large"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_record_that_is_not_in_the_format(form, value, reason):
    assert decode(clicks(form), [value]) == ([], {0: reason})


def test_columns_by_number():
    topology = topology_from('stream = "s"\nformat = "csv"\nfields = { ts.from = "2", a.from = "3 | 1" }')
    events = [{"ts": MOMENT, "a": "x,y"}, {"ts": MOMENT, "a": "z"}]
    assert decode(topology, [f'"x,y",{START}'.encode(), f"x,{START},z,more".encode()]) == (events, {})


def test_a_name_matches_however_its_accents_are_encoded():
    topology = topology_from('stream = "s"\nformat = { type = "csv", columns = ["\u00e9"] }\nfields.a.from = "e\u0301"')
    assert decode(topology, [b"x"])[0][0]["a"] == "x"


def test_only_possible_ids_are_asked_for_and_the_commonest_first():
    assert schema_ids([framed(7, b""), None, b"\0", framed(2**31, b""), framed(9, b""), framed(9, b""), b"{}"]) == [
        9,
        7,
    ]


def test_logical_types():
    def logical(stored, name, **more):
        return {"type": stored, "logicalType": name, **more}

    types = {
        "local": logical("long", "local-timestamp-millis"),
        "early": logical("long", "timestamp-millis"),
        "day": logical("int", "date"),
        "price": logical("bytes", "decimal", precision=9, scale=2),
        "id": logical("string", "uuid"),
        "absurd": ["null", logical("long", "timestamp-millis")],
    }
    schema = {"type": "record", "name": "R", "fields": [{"name": name, "type": t} for name, t in types.items()]}
    record = {"local": (START + 3600) * 1000, "early": 86_400_000, "day": date(2026, 1, 1), "absurd": 2**62}
    value = avro(1, schema, record | {"price": Decimal("-12.30"), "id": UUID(int=5)})
    fields = 'stream = "s"\nformat = "avro"\n[fields]\nday = "key"\nprice = "number"\nid = "key"\nabsurd = "number"\n'
    event = {"day": "2026-01-01", "price": -12.3, "id": str(UUID(int=5))}
    for source, moment in (("local", MOMENT), ("early", datetime(1970, 1, 2, tzinfo=UTC))):
        topology = topology_from(f'{fields}ts = {{ from = "{source}", timezone = "Europe/Berlin" }}')
        assert decode(topology, [value], {1: parse_schema("AVRO", json.dumps(schema))}) == (
            [event | {"ts": moment}],
            {},
        )


def test_a_union_of_referenced_records_and_a_recursive_one():
    schemas = {1: parse_schema("AVRO", '["shop.Click", "Tree"]', REFERENCED)}
    tree = {"url": "/t", "gaps": [None] * 3, "inner": {"url": "", "gaps": [], "inner": None}}
    values = [avro(1, [CLICK, TREE], record) for record in (EVENT, tree)]
    events, rejected = decode(clicks('"avro"'), values, schemas)
    assert (events[0], events[1]["url"], rejected) == (EVENT, "/t", {})


@pytest.mark.parametrize(
    ("written", "value", "path"),
    [
        (lambda kind: kind, EVENT, "url"),
        (lambda kind: ["null", kind], EVENT, "url"),
        (lambda kind: holding(kind), {"a": EVENT}, "a.url"),
        (lambda kind: holding(["null", kind]), {"a": EVENT}, "a.url"),
        (lambda kind: holding({"type": "array", "items": kind}), {"a": [EVENT]}, "a.0.url"),
        (lambda kind: holding({"type": "map", "values": kind}), {"a": {"b": EVENT}}, "a.b.url"),
    ],
)
def test_a_reference_written_as_an_object(written, value, path):
    topology = topology_from(f'stream = "s"\nformat = "avro"\nfields.url.from = "{path}"')
    for reference in ("shop.Click", {"type": "shop.Click"}, {"type": "shop.Click", "doc": "A page view"}):
        schemas = {1: parse_schema("AVRO", json.dumps(written(reference)), REFERENCED)}
        [event], rejected = decode(topology, [avro(1, written(CLICK), value)], schemas)
        assert (event["url"], rejected) == ("/é", {})


def holding(kind):
    return {"type": "record", "name": "Holder", "fields": [{"name": "a", "type": kind}]}


def mutated(rng, value):
    value = bytearray(value)
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(len(value) + 1)
        piece = rng.choice([rng.randbytes(rng.randint(0, 3)), b"\xff" * 10, b'"', b"\n", b"\0", value[:9], b"9" * 30])
        value[place : place + rng.choice([0, 1, 1, 4])] = piece
    return bytes(value)


@pytest.mark.parametrize("form", GOOD)
def test_damaged_records_are_events_or_named_and_leave_their_neighbours_alone(form):
    rng, topology = random.Random(form), clicks(form)
    seeds = [GOOD[form], *([avro(3, TREE, {"url": "/", "gaps": [None], "inner": None})] if "avro" in form else [])]
    damaged = [mutated(rng, rng.choice(seeds)) for _ in range(600)]
    values = [value for bad in damaged for value in (bad, GOOD[form])]
    decoded = Decoder(topology).decode(values, np.full(len(values), NOW), SCHEMAS)
    events = dict(zip(decoded.records.tolist(), plain_rows(decoded, topology), strict=True))
    assert sorted([*events, *decoded.rejected]) == list(range(len(values)))
    assert all(events[row] == EVENT for row in range(1, len(values), 2))
    assert all(re.fullmatch("[a-z_]+", why.reason) and len(why.detail) < 300 for why in decoded.rejected.values())
    for row in range(0, 80, 2):
        assert decode(topology, [values[row]])[0] == ([events[row]] if row in events else [])


def test_extends_merges_tables_and_the_file_wins():
    topology = topology_from("""
        extends = "clickstream"
        stream = "web"
        fields = { url.from = "page", status = "key", plan = "key" }
        derived.error_url = { when = "status == 'failed'" }
        tiers = [{ pane = "1h", keep = "1d" }]
        queries = { page_views = false, latency_p99 = false, visitors.every = "1h", top_pages = { ask = "count" } }
        [sketches]
        top_routes = false
        visitors.error = 0.02
        urls = { kind = "flajolet-martin", of = "url" }
    """)
    sketches = topology.totals.sketches
    assert (topology.topic, topology.key, len(topology.totals.tiers)) == ("web", "visitor_id", 1)
    assert topology.fields["url"].required and topology.sources[:3] == ["ts", "visitor_id", "page"]
    assert "top_routes" not in sketches and "top_urls" in sketches
    assert (sketches["visitors"].of, sketches["visitors"].empty.like.parameters["error"]) == (("visitor_id",), 0.02)
    assert topology.queries == {
        "visitors": {"ask": "distinct", "of": "visitor_id", "every": "1h"},
        "top_pages": {"ask": "count"},
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('extends = "clicks"', "extends: there is no built-in topology 'clicks'. Did you mean 'clickstream'"),
        ('extends = "clickstream"\nsketches.top_route = false', "sketches.top_route: .* Did you mean 'top_routes'"),
        ('stream =\u00a0"s"', "this is not valid TOML: .* retype the no-break space"),
        ("stream = “s”", "this is not valid TOML: .* retype the left double quotation mark"),
        ('```toml\nstream = "s"', "this is not valid TOML: .* That line is '```toml'"),
        ('stream = "s"\nformat = "arvo"', "format.type: .* Did you mean 'avro'"),
        ('stream = "s"\nformat = { type = "csv", seperator = ";" }', "format: .* Did you mean 'separator'"),
        ('stream = "s"\nformat = { type = "csv", separator = "||" }', "format.separator: .* one character"),
        ('stream = "s"\nformat = { type = "json", inside = "a" }', "format.inside: this is for the type log"),
        ('stream = "s"\nformat = { type = "csv", columns = ["a", "a"] }', "format.columns: 'a' is there twice"),
        ('extends = "clickstream"\nformat = "tsv"', "fields.url.from: .* Give its number"),
        ('stream = "s"\nformat = "log"\nfields.a.from = "referer"', "fields.a.from: .* Did you mean 'referrer'"),
        ('stream = "s"\nfields.a.from = "log(m).uri"', "fields.a.from: .* Did you mean 'url'"),
        ('stream = "s"\nfields.a.from = "json(m)"', "fields.a.from: .* needs the part"),
        ('stream = "s"\nfields.a.from = "b * c"', "fields.a.from: cannot read"),
    ],
)
def test_mistakes(text, expected):
    with pytest.raises(TopologyError, match=f"^test.toml: {expected}"):
        topology_from(text)
