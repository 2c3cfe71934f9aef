"""The `scan` command: its output, its exit status and its memory."""

import gzip
import json
import tracemalloc

import pytest

from sketchstream.files import chunks
from tests.services.files.scanning import answers, run

CLICKS = "ts,url,visitor_id,bytes\n" + "".join(f"2024-01-01T00:0{n}:00Z,/{n % 2},v{n % 3},{n}\n" for n in range(7))
COUNT = ("--request", '{"ask": "count"}')


def test_several_files_and_stdin_are_one_stream(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(CLICKS.encode()))
    (tmp_path / "b").write_text('{"ts": "2024-01-01", "url": "/1"}\n')
    request = '{"id": "r1", "ask": "top", "of": "url"}'
    result = run(
        "scan", "clickstream", tmp_path / "a", "-", tmp_path / "b", "--json", "--request", request, data=CLICKS
    )
    answer = json.loads(result.stdout)
    assert (result.exit_code, answer["id"]) == (0, "r1")
    assert [(item["key"], item["value"]) for item in answer["items"]] == [("/0", 8), ("/1", 7)]
    assert "stdin: read 7 rows, skipped 0." in result.stderr


def test_one_visitor_however_it_is_spelled():
    data = "\n".join(json.dumps({"url": "/", "visitor_id": value}) for value in (42, 42.0, "42", "042", None, ""))
    count, visitors = answers("clickstream", data, {"ask": "count"}, {"ask": "distinct", "of": "visitor_id"})
    assert (count["value"], visitors["value"]) == (6, 2)


def test_the_overview_leaves_out_fields_with_no_values():
    result = run("scan", "clickstream", "-", data=CLICKS)
    assert ["sum", "of", "bytes", "21", "exact"] in [line.split() for line in result.stdout.splitlines()]
    assert "top of visitor_id" in result.stdout
    assert not any(name in result.stdout for name in ("latency_ms", "referrer", "country"))
    found = map(json.loads, run("scan", "clickstream", "-", "--json", data=CLICKS).stdout.splitlines())
    assert [each["value"] for each in found if (each["ask"], each.get("of")) == ("distinct", "url")] == [2]


def test_readings_that_replace_others_are_mentioned():
    data = "meter_id,ts,kwh\nA,2024-01-01 00:00,0.5\nA,2024-01-01 00:00,0.5\nA,2024-01-01 00:15,0.7\n"
    said = run("scan", "smart-meter", "-", *COUNT, data=data).stderr
    assert "1 row repeated" in said
    assert "1 row replaced a meter's reading for the same 30m" in said
    assert "replaced" not in run("scan", "smart-meter", "-", *COUNT, "--set", "interval=15m", data=data).stderr


def test_a_files_text_cannot_act_on_the_terminal():
    result = run("scan", "clickstream", "-", data="url,ts\n[bold]\x1b[2J,2024-01-01\n/,\x1b[2J\n")
    assert "[bold]\\x1b[2J" in result.stdout
    assert "\x1b" not in result.output


@pytest.mark.parametrize(
    "bad", ['{"id": 7, "ask": "count", "windw": "1h"}', "{ask}", "[]", "\udcff", '{"ask": "top", "of": "x"}']
)
def test_a_bad_request_is_a_failure_among_the_answers(bad):
    result = run("scan", "clickstream", "-", "--json", "--request", bad, *COUNT, data=CLICKS)
    failure, count = map(json.loads, result.stdout.splitlines())
    assert (result.exit_code, failure["ok"], count["value"]) == (1, False, 7)
    assert failure.get("id") == (7 if '"id"' in bad else None)


def test_with_only_bad_requests_no_file_is_read():
    result = run("scan", "clickstream", "-", "--request", '{"ask": "cuont"}', data=b"\x1f\x8bdamaged")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "Did you mean 'count'?" in result.stderr
    assert "damaged" not in result.stderr


def test_skipped_rows_are_counted_with_their_first_lines():
    data = CLICKS + "2024-01-01,,v,1\n" * 7 + "2199-01-01,/,v,1\n2024-01-01,/,v,many\n"
    result = run("scan", "clickstream", "-", *COUNT, data=data)
    assert result.exit_code == 0
    assert "read 8 rows, skipped 8." in result.stderr
    assert "7 missing_url (lines 9, 10, 11, 12, 13, ...)" in result.stderr
    assert "1 future_ts (line 16)" in result.stderr
    assert "1 row counted without bytes" in result.stderr


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("page,size\n/a,1\n", "--field url=COLUMN. The columns found are: 'page', 'size'."),
        ('{"page": {"path": "/a"}}', "The columns found are: 'page.path'."),
        ("/a,1\n/b,2\n", "no header, and its columns go by number, from 1 to 2"),
        ("url,ts\n/a,soon\n", "--time-format"),
        ("url,ts\n", "has no rows"),
        ("", "has no rows"),
    ],
)
def test_a_file_with_no_usable_row_fails(data, message):
    result = run("scan", "clickstream", "-", "--json", *COUNT, data=data)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["clicks", "-"], "Did you mean 'clickstream'?"),
        (["clickstream", "no-such-file"], "does not exist"),
        (["clickstream", "-", "--field", "ulr=a"], "Did you mean 'url'?"),
        (["clickstream", "-", "--field", "url"], "has no source"),
        (["clickstream", "-", "--field", "url=a", "--field", "url=b"], "given twice"),
        (["clickstream", "-", "--format", "xml"], "Choose from"),
        (["clickstream", "-", "--timezone", "London"], "IANA"),
        (["clickstream", "-", "--time-format", "dd/mm/yyyy"], "strptime"),
        (["clickstream", "-", "--encoding", "hex"], "no encoding"),
    ],
)
def test_wrong_usage(arguments, message):
    result = run("scan", *arguments, data=CLICKS)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize("shape", ["{}\n", "[{}]"], ids=["lines", "array"])
def test_memory_is_flat_at_ten_times_the_rows(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1 << 15)

    def peak(count):
        rows = (f'{{"ts": {1704067200 + n % 100}, "url": "/{n:060}"}}' for n in range(count))
        (tmp_path / "file").write_text(shape.format(("," if "[" in shape else "\n").join(rows)))
        request = ("--request", '{"ask": "top", "of": "url"}')
        tracemalloc.start()
        try:
            result = run("scan", "clickstream", tmp_path / "file", "--set", "block=1024", *request)
            assert f"read {count:,} rows" in result.stderr
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The first run also pays for imports.
    peak(10)
    assert peak(30_000) < 1.5 * peak(3_000)
