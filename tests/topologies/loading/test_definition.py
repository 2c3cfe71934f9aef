"""A mistake in a topology file is reported with the file, the key and the way out."""

import pytest

from sketchstream_topologies.errors import TopologyError
from sketchstream_topologies.loading.files import builtin_files, load_topologies
from tests.topologies.partitions import topology_from

BASE = 'stream = "s"\n'
FIELDS = BASE + 'fields = { url = "key", bytes = "number" }\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", ["stream: this is required"]),
        (FIELDS + 'sketches.a = { knid = "summary", of = "bytes" }', ["sketches.a.kind:", "'knid'"]),
        ("stream = ", ["not valid TOML"]),
        ('stream = "a b"', ["stream:", "cannot name a topic"]),
        (BASE + 'timezome = "UTC"', ["'timezome'", "Did you mean 'timezone'"]),
        (BASE + 'timezone = "Mars/Base"', ["timezone:", "IANA"]),
        (BASE + 'block = "big"', ["block:", "a whole number"]),
        (BASE + 'model = "turnstil"', ["model:", "Did you mean 'turnstile'"]),
        (BASE + 'interval = "15m"', ["interval:", "[meters]"]),
        (BASE + 'fields.url = "numbr"', ["fields.url.type:", "Did you mean 'number'"]),
        (BASE + "fields.url = { requird = true }", ["fields.url:", "Did you mean 'required'"]),
        (BASE + "fields.url = { decimals = 2 }", ["fields.url.decimals:", "number"]),
        (BASE + 'fields.url = { from = "lowr(a)" }', ["fields.url.from:", "Did you mean 'lower'"]),
        (BASE + 'fields.url = { from = "a |" }', ["fields.url.from:", "cannot read"]),
        (BASE + 'fields."a.b" = "key"', ["fields.a.b:", "`from`"]),
        (FIELDS + 'key = "ulr"', ["key:", "Did you mean 'url'"]),
        (FIELDS + 'filter = "url > 3"', ["filter:", "only numbers"]),
        (FIELDS + 'filter = "url is nice"', ["filter:", "status >= 400"]),
        (FIELDS + 'derived.d = { join = ["url", "bytes"] }', ["derived.d.join:", "bytes is a number"]),
        (FIELDS + "derived.d = {}", ["derived.d:", "exactly one of"]),
        (FIELDS + 'groups.by = "bytes"', ["groups.by:", "needs a key"]),
        (FIELDS + 'tiers = [{ pane = "7m", keep = "1h" }]', ["tiers[1].pane:", "divides a day"]),
        (FIELDS + 'tiers = [{ pane = "2h", keep = "1d" }, { pane = "3h", keep = "9d" }]', ["tiers[2].pane:", "of 2h"]),
        (FIELDS + 'tiers = [{ pane = "1m", keep = "a while" }]', ["tiers[1].keep:", "15m"]),
        (FIELDS + 'sketches.a = { kind = "ultralog", of = "url" }', ["sketches.a.kind:", "'ultraloglog'"]),
        (FIELDS + 'sketches.a = { kind = "ultraloglog", of = "uri" }', ["sketches.a.of:", "Did you mean 'url'"]),
        (FIELDS + 'sketches.a = { kind = "ddsketch", of = "url" }', ["sketches.a.of:", "needs a number"]),
        (FIELDS + 'sketches.a = { kind = "ultraloglog", of = "url", eror = 0.1 }', ["sketches.a:", "'error'"]),
        (FIELDS + 'sketches.a = { kind = "ultraloglog", of = "url", error = 5 }', ["sketches.a:", "below 0.5"]),
        (
            FIELDS + 'sketches.a = { kind = "summary", of = "bytes", grouped = true }',
            ["sketches.a.grouped:", "[groups]"],
        ),
        (FIELDS + 'sketches.a = { kind = "count-min", of = "url", weight = "bytes" }', ["a.weight:", "decimals"]),
        (
            FIELDS + 'model = "turnstile"\nsketches.a = { kind = "misra-gries", of = "url" }',
            ["take weight back", "count-min"],
        ),
    ],
)
def test_mistakes(text, expected):
    with pytest.raises(TopologyError) as refusal:
        topology_from(text)
    assert str(refusal.value).startswith("test.toml: ")
    for part in expected:
        assert part in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(encoding):
    saved = {name: text.decode().replace("\n", "\r\n").encode(encoding) for name, text in builtin_files().items()}
    shapes = [{name: topology.schema for name, topology in load_topologies(files).items()} for files in (saved, None)]
    assert shapes[0] == shapes[1]


def test_a_setting_goes_to_the_topologies_that_have_it():
    settings = ["interval=15m", "timezone=Europe/London", "clickstream.tiers.1.keep=2h", "sketches.users.error=0.1"]
    clicks, searches, meters = load_topologies(None, settings).values()
    assert (meters.totals.grid.length, clicks.totals.grid.length) == (900_000, 60_000)
    assert {str(topology.zone) for topology in (clicks, searches, meters)} == {"Europe/London"}
    assert (clicks.totals.tiers[0].keep, searches.totals.tiers[0].keep) == (2 * 3_600_000, 25 * 3_600_000)
    assert searches.totals.sketches["users"].empty.like.parameters["error"] == 0.1


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("timezone", "no value"),
        ("intervall=1h", "'interval'"),
        ("sketches.none.error=1", "sketches.none"),
        ("interval=7m", "divides"),
    ],
)
def test_a_wrong_setting(setting, expected):
    with pytest.raises(TopologyError, match=expected):
        load_topologies(None, [setting])


def test_two_files_cannot_define_one_stream():
    with pytest.raises(TopologyError, match=r"b\.toml: stream: another file"):
        load_topologies({"a.toml": BASE.encode(), "b.toml": BASE.encode()})
