"""Charts and CSV."""

import csv
import io
import json

from sketchstream.terminal.answers import print_answer
from sketchstream.terminal.charts import chart, sparkline
from tests.services.files.scanning import run
from tests.topologies.partitions import START


def test_a_sparkline_runs_from_zero_to_the_highest_value():
    assert sparkline([0, 1, 4, 8, None], 5) == " ▁▄█ "


def test_a_narrow_chart_keeps_a_spike():
    assert chart([1] * 50 + [16] + [1] * 49, 14, 2).plain.splitlines() == ["16 ┤     █    ", " 0 ┤▁▁▁▁▁█▁▁▁▁"]


def scan(tmp_path, urls, request, *flags):
    clicks = [{"ts": START + 60 * minute, "url": url, "country": "DE"} for minute, url in enumerate(urls)]
    (tmp_path / "clicks.jsonl").write_text("\n".join(map(json.dumps, clicks)))
    result = run("scan", "clickstream", tmp_path / "clicks.jsonl", "--request", json.dumps(request), *flags)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_series_is_drawn_above_its_table(tmp_path):
    assert "2 ┤████████\n" in scan(tmp_path, "abcd", {"ask": "count", "every": "2m"})
    assert "DE       ████████  2" in scan(tmp_path, "abcd", {"ask": "count", "every": "2m", "by": "country"})


def test_csv_has_a_row_for_each_item_and_no_formula(tmp_path):
    urls = ["=1+1", '-2,"x"', "@a\nb", "/plain"]
    text = scan(tmp_path, urls, {"ask": "top", "of": "url", "every": "1m", "by": "country"}, "--csv")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["key"] for row in rows] == ["'=1+1", '\'-2,"x"', "'@a\\nb", "/plain"]
    assert {name: rows[1][name] for name in ("group", "from", "value", "upper", "exact", "complete")} == {
        "group": "DE",
        "from": "2026-01-01T00:01:00Z",
        "value": "1",
        "upper": "1",
        "exact": "true",
        "complete": "true",
    }


def test_a_question_about_a_field_that_no_row_has_says_so():
    requests = [f'--request={{"ask": "distinct", "of": "{name}"}}' for name in ("visitor_id", "url")]
    said = run("scan", "clickstream", "-", *requests, data='{"url": "/", "host": "a"}\n').stderr
    assert [line for line in said.splitlines() if line.startswith("No row")] == [
        "No row has visitor_id. Say where it is with --field visitor_id=COLUMN."
    ]


def test_an_empty_window_that_ends_now_points_to_the_latest_events(capsys):
    answer = {
        "ok": True,
        "value": 0,
        "lower": 0,
        "upper": 0,
        "events": 0,
        "exact": True,
        "complete": True,
        "warnings": [],
    }
    for members, hinted in (({"window": "15m"}, True), ({"window": "15m", "until": "latest"}, False), ({}, False)):
        print_answer({"stream": "clickstream", "ask": "count"} | members, answer, as_json=False)
        assert ("--until latest" in capsys.readouterr().out) == hinted
