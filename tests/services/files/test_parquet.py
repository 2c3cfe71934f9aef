"""Parquet files."""

import gzip
import json

import duckdb
import pytest

from sketchstream.files.batches import FileError
from tests.services.files.scanning import answers, read, run, utc

CLICKS = """
    SELECT TIMESTAMPTZ '2026-03-14 11:00:00.25+01' + INTERVAL (n) SECOND AS ts, '/é' || n % 3 AS "URL",
        n::DOUBLE AS "Visitor ID", CASE WHEN n > 0 THEN 1.5::DECIMAL(9, 2) END AS bytes, 'nan'::DOUBLE AS latency_ms,
        {'geo': {'country': 'DE'}} AS context, range(n % 3) AS hits
    FROM range(10000) AS numbers(n)
"""


def saved(path, query):
    duckdb.connect().execute(f"COPY ({query}) TO '{path}' (FORMAT parquet, ROW_GROUP_SIZE 4096)")
    return path


@pytest.fixture(scope="module")
def clicks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    return saved(folder / "a", CLICKS).rename(folder / "clicks[1]*.parquet")


def test_values_mean_what_they_do_in_json(clicks):
    events, _ = read(
        "clickstream", clicks.read_bytes(), fields={"country": "context.geo.country", "status": "length(hits)"}
    )
    first = {"ts": utc(2026, 3, 14, 10, 0, 0, 250_000), "url": "/é0", "visitor_id": "0", "country": "DE", "status": 0}
    assert (len(events), events[0], events[2]["bytes"], events[2]["status"]) == (10_000, first, 1.5, 2)


def test_from_a_path_a_pipe_and_gzip(clicks):
    request = {"ask": "sum", "of": "bytes"}
    found = [json.loads(run("scan", "clickstream", clicks, "--json", "--request", json.dumps(request)).stdout)]
    (packed := clicks.with_name("packed")).write_bytes(gzip.compress(clicks.read_bytes()))
    found += [json.loads(run("scan", "clickstream", packed, "--json", "--request", json.dumps(request)).stdout)]
    found += answers("clickstream", clicks.read_bytes(), request, flags=["--format", "parquet"])
    assert [answer["value"] for answer in found] == [9999 * 1.5] * 3


def test_init_and_a_meters_columns(tmp_path):
    query = "SELECT TIMESTAMP '2026-03-14' + INTERVAL (n) HOUR AS start, 0.1::FLOAT AS power_kw FROM range(10) t(n)"
    path = saved(tmp_path / "home.parquet", query)
    assert answers("smart-meter", path.read_bytes(), {"ask": "load"})[0]["kwh"] == 1
    assert 'interval = "1h"' in run("init", path, "-o", "-").stdout


def test_a_file_that_is_cut_short_or_empty(clicks, tmp_path):
    with pytest.raises(FileError, match="not a Parquet file that can be read"):
        read("clickstream", clicks.read_bytes()[:-100])
    assert "has no rows" in run("scan", "clickstream", saved(tmp_path / "none", f"{CLICKS} LIMIT 0")).stderr


def test_bytes_are_text_or_else_hexadecimal(tmp_path):
    query = """SELECT encode('/é') AS url, unhex('ff00fe') AS "a ""{0}"" b", {'id': unhex('ff')} AS trace"""
    data = saved(tmp_path / "a", query).read_bytes()
    [event], _ = read("clickstream", data, fields={"visitor_id": 'a "{0}" b'})
    assert (event["url"], event["visitor_id"]) == ("/é", "ff00fe")
