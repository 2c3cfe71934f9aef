"""The same value means the same in a CSV, in a JSON file, and on a topic of either format."""

import json

import numpy as np
import pytest

from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.decoding.sources import parse_source
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.times.instants import as_time_value, parse_instant
from tests.services.files.scanning import answers, plain_rows, read, topology_from, utc
from tests.topologies.partitions import NOW

FIELDS = 'stream = "s"\nfields = { ts.timezone = "Europe/London", key.missing = ["-"], kwh = "number" }\n'
AS_JSON = topology_from(FIELDS)
AS_CSV = topology_from(FIELDS + 'format = { type = "csv", columns = ["ts", "key", "kwh"] }')
USUAL = {"ts": "2026-03-14T10:00:00Z", "key": "k", "kwh": 1}
# Enough for the shortcuts that whole columns take.
COPIES = 60


def on_topic(topology, text):
    return Decoder(topology).decode([text.encode()] * COPIES, np.full(COPIES, NOW))


@pytest.mark.parametrize(
    ("name", "value", "meaning"),
    [
        *(("key", padded, "m1") for padded in ("m1 ", " m1", "\tm1", "m1\u00a0", "\u3000m1")),
        ("key", "voilà", "voilà"),
        ("key", " - ", None),
        ("key", "  ", None),
        ("kwh", " 1.50 ", 1.5),
        ("kwh", "0,5", 0.5),
        ("kwh", "1,234.5", 1234.5),
        ("kwh", "1 234", 1234),
        ("kwh", "(2)", -2),
        ("kwh", "3 kWh", 3),
        ("kwh", "3 MWh", None),
        ("ts", 20260314, utc(2026, 3, 14)),
        ("ts", 202607141030, utc(2026, 7, 14, 9, 30)),
        ("ts", 20260314103005, utc(2026, 3, 14, 10, 30, 5)),
        ("ts", 1773482400, utc(2026, 3, 14, 10)),
        ("ts", "2026-03-14 14.30", utc(2026, 3, 14, 14, 30)),
        ("ts", "2026/07/14 2:30 PM", utc(2026, 7, 14, 13, 30)),
        ("ts", "Sat, 14 Mar 2026 09:30:00 -0500", utc(2026, 3, 14, 14, 30)),
        ("ts", "25 October 2026 01:30 BST", utc(2026, 10, 25, 0, 30)),
        ("ts", "2026-03-29T01:30:00Z", utc(2026, 3, 29, 1, 30)),
        ("ts", "2026-03-29 02:00", utc(2026, 3, 29, 1)),
        ("ts", 20260231, "rejected"),
    ],
)
def test_a_value_means_the_same_everywhere(name, value, meaning):
    event = USUAL | {name: value}
    record, row = json.dumps(event), ", ".join(f'"{cell}"' for cell in event.values())
    readings = [
        read(AS_JSON, "ts,key,kwh\n" + f"{row}\n" * COPIES)[0],
        read(AS_JSON, f"{record}\n" * COPIES)[0],
        plain_rows(on_topic(AS_JSON, record), AS_JSON),
        plain_rows(on_topic(AS_CSV, row), AS_CSV),
    ]
    expected = [] if meaning == "rejected" else [meaning] * COPIES
    assert [[each.get(name) for each in events] for events in readings] == [expected] * 4


def test_a_topic_takes_nothing_that_only_other_rows_could_decide():
    assert on_topic(AS_JSON, json.dumps(USUAL | {"kwh": "1,234"})).invalid == {"kwh": COPIES}
    assert "give the field a format" in on_topic(AS_JSON, json.dumps(USUAL | {"ts": "13/03/2026"})).rejected[0].detail


def test_a_typed_time_whose_digits_spell_a_date_keeps_its_instant():
    assert parse_instant(as_time_value(202603141030)) == 202603141030


@pytest.mark.parametrize(
    ("condition", "count"),
    [("price == 1.50", 2), ("price == 2", 1), ("price in [1.5, 2.0]", 3), ("price != 1.5", 2), ("price == '1.50'", 1)],
)
@pytest.mark.parametrize("flags", [[], ["--set", "fields.price=key"]], ids=["a column", "a key field"])
def test_a_number_in_a_filter_matches_however_it_is_written(condition, count, flags):
    data = "url,price\n/,1.50\n/,1.5\n/,2.00\n/,15\n"
    assert answers("clickstream", data, {"ask": "count"}, flags=["--filter", condition, *flags])[0]["value"] == count


def test_long_ids_in_a_filter_are_not_rounded():
    data, flags = "url,id\n/,9007199254740993\n/,9007199254740992\n", ["--filter", "id == 9007199254740993"]
    assert answers("clickstream", data, {"ask": "count"}, flags=flags)[0]["value"] == 1


@pytest.mark.parametrize(
    ("source", "value", "expected"),
    [
        (r"extract(a, '^/shop/(\d+)')", "/shop/42/é", "42"),
        ("extract(a, '[é|]+')", "aé|b", "é|"),
        ("extract(lower(b | a), 'id=(x+)|no=(y+)') | 'none'", "NO=YY", "yy"),
        ("extract(`a`, 'z') | 'none'", "a", "none"),
        ("extract(a, 'rt=([0-9.]+)') * 1000", "rt=0.25 uct=1", 250),
        # A backtracking engine would never finish this.
        ("extract(a, '^(a+)+$')", "a" * 100_000 + "b", ""),
        ("a * 1000", "3.000, 0.020 : 0.005", 3025),
        ("a * 1000", "-, 0.020", 20),
        ("client(a)", "unknown, [2001:db8::1]:443, 10.0.0.9", "2001:db8::1"),
        ("prefix(a)", "192.0.2.7:5000", "192.0.2.0/24"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_transforms(source, value, expected):
    assert parse_source(source).values(Records(1, {"a": [value]}, {})) == [expected]


@pytest.mark.parametrize(
    ("source", "problem"),
    [("extract(a)", "needs a source and a pattern"), ("extract(a, '(?=x)')", "RE2"), ("extract(a, 'x'", "cannot read")],
)
def test_a_wrong_pattern_is_named(source, problem):
    with pytest.raises(ValueError, match=problem):
        parse_source(source)


@pytest.mark.parametrize("key", ['"red" shoes', '"red'])
def test_a_quote_after_a_space_is_text_on_a_topic_if_it_encloses_no_cell(key):
    assert plain_rows(on_topic(AS_CSV, f"{USUAL['ts']}, {key},1"), AS_CSV)[0]["key"] == key
