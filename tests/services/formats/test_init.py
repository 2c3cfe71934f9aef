"""`init`, `check --sample`, and `send` to topics in other formats."""

import json
import random
import re
import shlex
import tomllib

import msgpack
import pytest

from tests.services.deployment import Deployment, wait_for
from tests.services.files.scanning import run
from tests.services.formats.recipes import RECIPES
from tests.topologies.partitions import START

ORDERS = [
    {
        "orderId": 1000 + n,
        "placed": {"at": START + 60 * n},
        "shop": {"country": ("DE", "FR")[n % 2], "zip": f"0{n}"},
        "total": n / 2,
    }
    for n in range(40)
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(tmp_path, content, *flags, name="sample.txt"):
    (tmp_path / name).write_text(content)
    return run("init", name, *flags)


def follow(result, *requests):
    """Runs the command that `init` suggests."""
    assert result.exit_code == 0, result.output
    asked = [part for request in requests for part in ("--request", json.dumps(request))]
    scanned = run(*shlex.split(re.search("Next: .*? (scan .*)", result.stderr)[1]), "--json", *asked)
    assert scanned.exit_code == 0, scanned.output
    answers = map(json.loads, scanned.stdout.splitlines())
    return [
        {i["key"]: i["value"] for i in answer["items"]} if "items" in answer else answer["value"] for answer in answers
    ]


def test_events_of_ones_own(tmp_path):
    result = init(tmp_path, "\n".join(map(json.dumps, ORDERS)), name="My Orders.jsonl")
    first_half = {"from": START, "until": START + 1200}
    assert follow(
        result,
        {"ask": "sum", "of": "total", "by": "shop_country"} | first_half,
        {"ask": "distinct", "of": "order_id"},
        {"ask": "frequency", "of": "shop_zip", "key": "07"},
    ) == [{"DE": 45, "FR": 50}, 40, 1]
    assert "# From placed.at" in (tmp_path / "My-Orders.toml").read_text()


@pytest.mark.parametrize("as_json", [True, False])
def test_names_and_values_stay_text(tmp_path, as_json):
    names = ['a"b\\', "x`y (z) | 'w'", "größe*", "1", "]\x7f\x1b[2J", "a.b", "日本語", "ts", "a b"]
    names += ["new\nline", " A B "] if as_json else ["a b"]
    rows = [[f'{place}"\x1b v{n}' for place in range(len(names))] for n in range(3)]
    if as_json:
        content = "\n".join(json.dumps(dict(zip(names, row, strict=True))) for row in rows)
    else:
        content = "\n".join(",".join('"' + cell.replace('"', '""') + '"' for cell in row) for row in [names, *rows])
    result = init(tmp_path, content, "--header")
    text = (tmp_path / "sample.toml").read_text()
    fields = [name for name in tomllib.loads(text)["fields"] if name != "ts"]
    found = follow(result, *({"ask": "top", "of": name} for name in fields))
    assert found == [{row[place]: 1 for row in rows} for place in range(len(names))]
    assert "\x1b" not in text + result.output


def written(tmp_path, events):
    """Runs `init` on some events. What it writes must pass `check`."""
    result = init(tmp_path, "\n".join(map(json.dumps, events)))
    assert result.exit_code == 0, result.output
    checked = run("check", "--topology", "sample.toml")
    assert checked.exit_code == 0, checked.output
    return result, tomllib.loads((tmp_path / "sample.toml").read_text())


def sql(text):
    result = run("scan", "sample", "sample.txt", "--topology", "sample.toml", "--json", "--sql", text)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["rows"]


def test_a_shop_keeps_every_event_whole_though_its_first_order_comes_late(tmp_path):
    kinds = ["page", "page", "cart"] * 700 + ["order"]
    events = [
        {"ts": START + n, "user_id": f"u{n % 90}", "event": kind, "url": f"/{n % 7}", "variant": "AB"[n % 2]}
        for n, kind in enumerate(kinds)
    ]
    events[-1] |= {"revenue": 19.99, "campaign": "spring"}
    _, topology = written(tmp_path, events)
    assert topology["sketches"]["rows"]["strata"] == ["event"] and topology["sketches"]["journeys"]["of"] == "user_id"
    names = list(events[-1])[1:]
    assert sql(f"SELECT {', '.join(names)} FROM sample ORDER BY ts") == [list(map(each.get, names)) for each in events]


def test_page_views_extend_the_built_in_stream_and_keep_their_other_fields(tmp_path):
    events = [{"ts": START + n, "user": f"u{n}", "path": "/", "plan": "free", "scroll": n / 4} for n in range(3)]
    _, topology = written(tmp_path, events)
    assert (topology["extends"], topology["sketches"]["journeys"]["of"]) == ("clickstream", "visitor_id")
    assert sql("SELECT visitor_id, url, plan, scroll FROM sample ORDER BY ts") == [[*e.values()][1:] for e in events]


@pytest.mark.parametrize(
    ("fields", "strata", "entity"),
    [
        (lambda n: {"tenant": f"t{n % 40}", "client_ip": f"10.0.0.{n % 99}", "status": 200}, ["status"], "tenant"),
        (lambda n: {"action": "ab"[n % 2], "level": "info", "customerId": n % 50}, ["action", "level"], "customer_id"),
        (lambda n: {"user_id": f"u{n}" if n % 5 == 0 else None, "session_id": f"s{n // 3}"}, [], "session_id"),
        (lambda n: {"client": "ab"[n % 2], "queue": "slow" if n == 7 else "fast"}, ["queue"], None),
        (lambda n: {"url": f"/{n}"}, [], None),
    ],
    ids=["no error yet", "kind and outcome", "few have logged in", "a rare value", "page views of nobody"],
)
def test_the_strata_and_the_entity(tmp_path, fields, strata, entity):
    result, topology = written(tmp_path, [{"ts": START + n} | fields(n) for n in range(200)])
    sketches = topology["sketches"]
    assert (sketches["rows"]["strata"], (sketches.get("journeys") or {}).get("of")) == (strata, entity)
    assert ("no entity-sample" in result.stderr) == (entity is None)


def test_the_byte_limit_has_room_for_a_full_sample_of_wide_rows(tmp_path):
    draw = random.Random(0)
    events = [{"ts": START + n / 1000, "trace": draw.randbytes(32).hex(), "ms": draw.random()} for n in range(16_000)]
    written(tmp_path, events)
    flags = "--topology", "sample.toml", "--set", "block=1000", "--json"
    found = json.loads(run("scan", "sample", "sample.txt", *flags, "--sql", "SELECT trace FROM sample").stdout)
    assert found["exact"] and sorted(found["rows"]) == sorted([event["trace"]] for event in events)


def test_secrets_and_columns_beyond_the_most_are_named_and_not_stored(tmp_path):
    wide = {"password": "hunter2", "headers": {"Authorization": "hunter2"}} | {f"m{n}": n for n in range(70)}
    result, topology = written(tmp_path, [{"ts": START + n} | wide for n in range(3)])
    assert list(topology["fields"]) == ["ts", *(f"m{n}" for n in range(64))]
    text = (tmp_path / "sample.toml").read_text()
    assert "hunter2" not in text + result.output and "may be a secret: password, headers.Authorization" in result.stderr
    assert "64 fields" in result.stderr and "m64, m65, m66, m67, m68, m69" in text


def test_numbers_with_a_unit_are_keys_and_it_says_so(tmp_path):
    events = [{"ts": START + n, "took": f"{n} ms", "price": f"${n}.50", "seat": f"{n}F"} for n in range(9)]
    result, _ = written(tmp_path, events)
    assert re.findall(r"(\w+): Its values have a unit", result.stderr) == ["took", "price"]


def test_running_totals_with_a_date_and_a_time_in_a_german_table(tmp_path):
    rows = [f"M1;13.01.2026;{hour:02}:00;{100 + hour},5;Nord" for hour in range(13)]
    result = init(tmp_path, "\n".join(["Meter;Date;Time;kWh;Region", *rows]), "--timezone", "Europe/Berlin")
    hour = {"from": "2026-01-12T23:00:00Z", "until": "2026-01-13T00:00:00Z"}
    assert follow(result, {"ask": "top", "of": "meter_id"}, {"ask": "load", "by": "region"} | hour) == [
        {"M1": 12},
        {"Nord": 1},
    ]


def test_searches_with_no_header_and_times_that_need_a_format(tmp_path):
    content = "".join(f"U{n % 3}X\t9709161{n:01}0{n}32\tred shoes {n % 2}\n" for n in range(10)) * 3
    content += "".join(f"U1X\t97091620{n}32\tblue hat\n" for n in range(10, 30))
    refused = init(tmp_path, content)
    assert (refused.exit_code, "--time-format" in refused.stderr, list(tmp_path.glob("*.toml"))) == (1, True, [])
    result = init(tmp_path, content, "--time-format", "%y%m%d%H%M%S")
    assert follow(result, {"ask": "top", "of": "query", "from": "1997-09-16T20:00:00Z"}) == [{"blue hat": 20}]


def test_it_never_overwrites_unasked(tmp_path):
    (tmp_path / "sample.toml").write_text("mine")
    result = init(tmp_path, "url\n/a\n")
    assert (result.exit_code, "--force" in result.stderr, (tmp_path / "sample.toml").read_text()) == (1, True, "mine")
    assert follow(init(tmp_path, "url\n/a\n", "--force"), {"ask": "top", "of": "url"}) == [{"/a": 1}]


@pytest.mark.parametrize(("content", "expected"), [("", "no values"), ("ts,url\n01/02/2026,/a\n", "--time-format")])
def test_a_sample_that_gives_no_topology(tmp_path, content, expected):
    result = init(tmp_path, content)
    assert (result.exit_code, expected in result.stderr, list(tmp_path.glob("*.toml"))) == (1, True, [])


def test_check_shows_the_events_and_the_rejected(tmp_path):
    (tmp_path / "a.csv").write_text(f"ts,page,bytes\n{START},/[red]a,5\nsoon,/b,1\n{START},,1\n")
    result = run("check", "clickstream", "--sample", "a.csv", "--field", "url=page")
    assert result.stdout.splitlines()[2].split() == ["line", "2", "2026-01-01T00:00:00Z", "/[red]a", "5"]
    for expected in ("3, 1 count, 2 are rejected", "line 3: ts is 'soon'", "line 4: the required field url"):
        assert expected in result.stdout
    unmapped = run("check", "clickstream", "--sample", "a.csv")
    assert (unmapped.exit_code, "'page'" in unmapped.stdout) == (1, True)
    assert run("check", "--sample", "a.csv").exit_code == 2


@pytest.fixture
def topics(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path) as deployment:
        yield deployment, ["--kafka", kafka, "--prefix", prefix]


@pytest.mark.parametrize(
    ("form", "content", "record", "shown"),
    [
        (
            '"msgpack"',
            f"ts,url\n{START},/a\n",
            msgpack.packb({"ts": "2026-01-01T00:00:00Z", "url": "/a"}),
            "2026-01-01T00:00:00Z /a",
        ),
        (
            '{ type = "csv", separator = ";", columns = ["url", "", "ts"] }',
            "TS,URL\n13/01/2026 10:00,/a;b\n",
            b'"/a;b";;2026-01-13T10:00:00Z',
            "2026-01-13T10:00:00Z /a;b",
        ),
        ('"log"', LINE := RECIPES["nginx or Apache"].events.splitlines()[0] + " 0.005", LINE.encode(), "/pricing"),
    ],
    ids=["msgpack", "csv", "log"],
)
def test_send_writes_the_topics_format_and_init_finds_it(topics, tmp_path, form, content, record, shown):
    deployment, where = topics
    (tmp_path / "given.toml").write_text(f'extends = "clickstream"\nformat = {form}')
    assert run("send", "clickstream", "-", "--topology", "given.toml", *where, data=content).exit_code == 0
    assert [each.value() for each in wait_for(lambda: deployment.messages("clickstream"), "the record")] == [record]
    assert re.search("Next: .* agent --topology clickstream.toml", run("init", "clickstream", *where).stderr)
    checked = run("check", "--topology", "clickstream.toml", "--sample", "clickstream", *where)
    assert shown in " ".join(checked.stdout.split())


def test_send_refuses_what_the_format_cannot_hold(topics):
    def send(form, content, *flags):
        return run("send", "clickstream", "-", "--set", f"clickstream.format={form}", *flags, *topics[1], data=content)

    for result, expected in (
        (send("avro", "url\n/a"), "cannot write"),
        (send("log", "url\n/a"), "takes lines of an access log"),
        (send("log", "", "--field", "url=3"), "passes lines on as they are"),
        (send('{ type = "tsv", columns = ["url"] }', '{"url": "/a\\tb"}'), "1 not_sendable (line 1)"),
        (run("init", "nothing", *topics[1]), "no topic"),
    ):
        assert (result.exit_code, expected in result.stderr) == (1, True), result.stderr


@pytest.mark.parametrize(
    "content",
    ["ts,url,bytes\n" + f"{START},/a,1,5\n{START},/a,2\n" * 5, "ts,id,url,bytes\n" + f"{START},/a,1\n" * 5],
    ids=["too many cells", "too few"],
)
def test_columns_that_may_be_shifted_give_no_topology(tmp_path, content):
    result = init(tmp_path, content)
    assert (result.exit_code, "shifted" in result.stderr, list(tmp_path.glob("*.toml"))) == (1, True, [])


@pytest.mark.parametrize(
    ("shown", "written"), [("13/02/2026 9:05", "01/02/2026 9:05"), ("2/13/26 9:05 AM", "2/1/26 9:05 AM")]
)
def test_the_order_of_dates_that_one_file_shows_holds_for_the_next(tmp_path, shown, written):
    result = init(tmp_path, f"ts,url\n{shown},/a\n")
    (tmp_path / "sample.txt").write_text(f"ts,url\n{written},/a\n")
    assert follow(result, {"ask": "count", "from": "2026-02-01T09:05Z", "until": "2026-02-01T09:06Z"}) == [1]


def test_check_says_what_to_cut_and_each_figure_holds(tmp_path):
    sketches = [f'{name} = {{ kind = "misra-gries", of = "url", capacity = 4096, grouped = true }}' for name in "abc"]
    lines = ['stream = "s"', 'fields = { url = "key", shop = "key" }', 'groups.by = "shop"', "[sketches]", *sketches]
    (tmp_path / "s.toml").write_text("\n".join([*lines, 'rows = { kind = "event-sample", size = 16000 }']))
    cuts, flags = re.findall(r"(--set \S+) leaves (\S+ \S+):", run("check", "--topology", "s.toml").stdout), []
    assert len(cuts) >= 3 and "--set" not in run("check", "clickstream").stdout
    for flag, left in cuts:
        flags += shlex.split(flag)
        assert f"At most {left} on 4" in run("check", "--topology", "s.toml", *flags).stdout
