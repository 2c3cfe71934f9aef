"""SQL and the asks on rows from `scan`, as tables and CSV."""

import csv
import io
import json
import re
import subprocess

import pytest

from sketchstream.terminal.answers import print_answer
from sketchstream_topologies.in_memory import InMemoryStream
from tests.services.files.scanning import run
from tests.topologies.partitions import HOUR, START

HOSTILE = "=1+1[red]\x1b[2J"
CLICKS = "\n".join(
    json.dumps({"ts": START + second, "visitor_id": visitor, "url": url, "country": "DE", "status": status})
    for second, visitor, url, status in [
        (0, "ann", "/", 200),
        (60, "ann", "/buy", 200),
        (90, "bob", "/", 200),
        (25 * HOUR, "bob", HOSTILE, 5000),
    ]
)


def scan(*flags, **request):
    result = run("scan", "clickstream", "-", *flags, *[f"--request={json.dumps(request)}"] * bool(request), data=CLICKS)
    assert result.exit_code == 0, result.output
    return result.stdout


def cells(text):
    return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()]


def table(text):
    return list(csv.reader(io.StringIO(text)))


def test_sql_comes_after_the_requests_and_may_be_in_a_file(tmp_path):
    (tmp_path / "a.sql").write_text("-- errors\nSELECT count(*)\nFROM clickstream WHERE status > 200\n")
    lines = scan("--json", "--sql", f"@{tmp_path / 'a.sql'}", "--sql=SELECT 7", sql="SELECT 6").splitlines()
    assert [json.loads(line)["rows"] for line in lines] == [[[6]], [[1]], [[7]]]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--sql", "-"], "stdin cannot hold both"),
        (["--sql", " "], "it is empty"),
        (["--sql", "@missing.sql"], "cannot read missing.sql"),
        (["--sql=SELECT 1", "--sql=SELECT 2", "--csv"], "one table"),
    ],
)
def test_wrong_usage(flags, said):
    result = run("scan", "clickstream", "-", *flags, data=CLICKS)
    assert result.exit_code == 2 and said in result.stderr


def test_names_and_values_stay_text():
    sql = '--sql=SELECT url AS "=[bold]x", status, -1 AS n FROM clickstream WHERE status > 200'
    assert cells(scan(sql))[1:4:2] == [["=[bold]x", "status", "n"], ["=1+1[red]\\x1b[2J", "5000", "-1"]]
    assert table(scan(sql, "--csv")) == [["'=[bold]x", "status", "n"], ["'=1+1[red]\\x1b[2J", "5000", "-1"]]


def test_estimates_have_their_bounds_beside_them(capsys):
    answer = {"ok": True, "exact": False, "confidence": 0.95, "complete": True, "warnings": [], "columns": ["n", "n"]}
    answer |= {"rows": [["a", 1210], ["b", 7], ["c", 8], ["d", 9]]}
    answer |= {"lower": [[None, 1146], [None, 7], [None, None], [None, None]]}
    answer |= {"upper": [[None, 1277], [None, None], [None, 8], [None, None]]}
    print_answer({"sql": "SELECT"}, answer, as_json=False)
    assert cells(capsys.readouterr().out)[3:8] == [
        ["a", "1,210", "1,146 to 1,277"],
        ["b", "7", "at least 7"],
        ["c", "8", "at most 8"],
        ["d", "9", "none"],
        ["Bounds hold at 95% confidence or more."],
    ]
    print_answer({"sql": "SELECT"}, answer, as_json=False, as_csv=True)
    assert capsys.readouterr().out == "n,n,n_lower,n_upper\na,1210,1146,1277\nb,7,7,\nc,8,,8\nd,9,,\n"


def test_no_rows_and_too_many():
    assert "Nothing." in scan("--sql=SELECT url FROM clickstream WHERE false")
    assert scan("--sql=SELECT url FROM clickstream WHERE false", "--csv") == "url\n"
    assert "The first 1,000 of 1,500 rows" in scan("--sql=SELECT * FROM range(1500)")


def test_examples_have_a_column_for_each_field():
    request = {"ask": "examples", "filter": "visitor_id = 'bob'", "by": "visitor_id", "k": 1}
    header = ["visitor_id", "ts", "url", "country", "status", "error_url"]
    [names, row] = table(scan("--csv", **request))
    assert (names, row[:3]) == (header, ["bob", "2026-01-02T01:00:00Z", "'=1+1[red]\\x1b[2J"])
    assert header in cells(scan(**request))


def test_keys_of_several_fields():
    request = {"ask": "count", "by": ["country", "status"]}
    assert cells(scan(**request))[2:5:2] == [["country, status", "value", "lower", "upper"], ["DE, 200", "3", "3", "3"]]
    assert json.loads(table(scan("--csv", **request))[1][0]) == ["DE", 200]
    assert ["DE, 200", "████", "3"] in cells(scan(**request, every="day"))


def test_funnels_retention_and_sessions():
    funnel = cells(scan(ask="funnel", steps=["url = '/'", "url = '/buy'"]))
    assert [row[:2] + row[4:5] for row in funnel[4:6]] == [["1. url = '/'", "2", "1"], ["2. url = '/buy'", "1", "0.5"]]

    request = {"ask": "retention", "every": "day", "by": "country"}
    first, second = "2026-01-01T00:00:00Z", "2026-01-02T00:00:00Z"
    shown = cells(scan(**request))
    assert (shown[2][:3], shown[5][:3]) == (["country", "cohort", "from"], ["DE", first, second])
    rows = list(csv.DictReader(io.StringIO(scan("--csv", **request))))
    assert [[row[name] for name in ("group", "key", "from", "value", "share")] for row in rows] == [
        ["DE", first, first, "2", "1"],
        ["DE", first, second, "1", "0.5"],
    ]

    assert cells(scan(ask="sessions"))[2:4] == [["value", "3"], ["bounce_rate", "0.667"]]


@pytest.mark.parametrize(("stream", "data"), [("clickstream", CLICKS), ("search-query", '{"query": "a"}')])
def test_the_overview_keeps_no_sample_and_starts_no_engine(monkeypatch, stream, data):
    counted, start = [], InMemoryStream.__init__
    monkeypatch.setattr(InMemoryStream, "__init__", lambda self, *given: counted.append(self) or start(self, *given))
    monkeypatch.setattr(subprocess, "Popen", None)
    monkeypatch.setattr("sketchstream_topologies.sql.engines._IDLE", [])
    assert run("scan", stream, "-", data=data).exit_code == 0
    assert [each._topology.samples for each in counted] == [[]]
