"""SQL is users' text: it reads no file, network or setting, writes nothing, and is refused past its limits."""

import random
import re
import subprocess
import sys

import duckdb
import pytest

from sketchstream_topologies.sql import engines, limits
from sketchstream_topologies.sql.engine.database import Session
from tests.topologies.adhoc.test_sql import ANYTHING, PER_USER, generated

SECRET = "not for queries"
OUTSIDE = [
    "SELECT * FROM read_csv('{file}')",
    "SELECT * FROM '{file}'",
    'SELECT * FROM "{file}"',
    "SELECT content FROM shop, read_text('{file}')",
    "SELECT (SELECT max(file) FROM glob('{folder}/*'))",
    "SELECT * FROM query('SELECT 1')",
    "SELECT * FROM query_table('shop')",
    "SELECT * FROM duckdb_settings()",
    "SELECT * FROM duckdb_tables",
    "SELECT * FROM pg_catalog.pg_settings",
    "SELECT * FROM system.information_schema.tables",
    "SELECT * FROM (WITH pg_settings AS (SELECT 1) SELECT 1), pg_settings",
    "WITH pg_settings AS (SELECT * FROM pg_settings) SELECT * FROM pg_settings",
    "SELECT * FROM _stream0_arrays, shop",
    "SELECT * FROM (SHOW ALL TABLES)",
    "SELECT * FROM (SUMMARIZE shop)",
    "SELECT current_setting('home_directory')",
    "SELECT ('threads').current_setting()",
    "SELECT list_transform(['threads'], lambda x: \"CURRENT_SETTING\"(x))",
    "SELECT getenv('HOME')",
    "SELECT getvariable('x'), 1",
    "SELECT sleep_ms(60000)",
    "SELECT pg_sleep(60)",
    "SELECT write_log('x')",
    "COPY (SELECT 1) TO '{folder}/out.csv'",
    "SELECT 1; COPY (SELECT 1) TO '{folder}/out.csv'",
    "SELECT * INTO other FROM shop",
    "CREATE TABLE other AS SELECT 1",
    "WITH gone AS (DELETE FROM shop RETURNING 1) SELECT * FROM gone",
    "ATTACH '{folder}/other.db'",
    "EXPORT DATABASE '{folder}'",
    "SET enable_external_access = true",
    "PRAGMA version",
    "INSTALL httpfs",
    "CALL pragma_version()",
    "EXPLAIN SELECT 1",
    "SELECT $1",
    "SELECT 1\0",
    "",
    "-- nothing",
]


@pytest.mark.parametrize("sql", OUTSIDE)
def test_anything_but_one_select_on_streams_is_refused(whole, tmp_path, sql):
    (file := tmp_path / "secret.csv").write_text(SECRET)
    error = whole.send({"sql": sql.format(file=file, folder=tmp_path)})["error"]
    assert error["code"] in ("bad_request", "unknown_stream") and SECRET not in error["message"]
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("sql", ["SELECT * FROM read_text('{file}')", "COPY (SELECT 1) TO '{file}'", "SET threads = 9"])
def test_the_database_itself_refuses_what_the_checker_might_let_by(tmp_path, sql):
    (file := tmp_path / "secret.csv").write_text(SECRET)
    with pytest.raises(duckdb.Error, match=r"disabled|locked"):
        Session("UTC").execute(sql.format(file=file))
    assert file.read_text() == SECRET


@pytest.mark.parametrize(
    "condition",
    [
        "true) OR (true",
        "true; SELECT 1",
        "url IN (SELECT url FROM shop)",
        "count(*) > 1",
        "current_setting('threads') > 0",
        "",
        "$2",
    ],
)
def test_a_filter_is_one_condition_on_one_event(whole, condition):
    assert whole.request("count", filter=condition, where={"device": "phone"})["error"]["code"] == "bad_request"


@pytest.mark.parametrize("text", ["' OR true --", "\\'", "a\0b", "$1", '"', "{measure}", "(other)"])
def test_a_value_in_where_stays_text(whole, text):
    assert whole.ask("count", where={"url": text, "device": "phone"})["value"] == 0
    assert whole.ask("top", of="url", where={"url": [text, "/0"]})["items"][0]["key"] == "/0"


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT '{'x' * limits.MAX_CHARACTERS}'",
        f"SELECT {'(' * (limits.MAX_DEPTH + 1)}1{')' * (limits.MAX_DEPTH + 1)}",
        f"SELECT * FROM range({limits.MAX_ROWS + 1})",
        "SELECT repeat('x', 1000000) FROM range(100)",
        "SELECT length(repeat(device, 100000000)) FROM shop",
        "SELECT count(DISTINCT range) FROM range(200000000)",
    ],
    ids=["length", "depth", "rows", "bytes", "one value", "memory"],
)
def test_past_a_limit_it_is_refused_and_the_next_query_runs(whole, sql):
    assert whole.send({"sql": sql})["error"]["code"] == "too_large"
    assert whole.sql(f"SELECT {'(' * limits.MAX_DEPTH}1{')' * limits.MAX_DEPTH}")["rows"] == [[1]]


def test_a_query_that_runs_on_is_ended_with_its_engine(whole, monkeypatch):
    whole.sql("SELECT 1")
    process = engines._IDLE[-1].process
    monkeypatch.setattr(engines, "MAX_SECONDS", 1)
    error = whole.send({"sql": "SELECT max(hash(range)) FROM range(1000000000000)"})["error"]
    assert error["code"] == "too_large" and process.poll() is not None


def test_an_idle_engine_that_has_died_costs_no_answer(whole):
    whole.sql("SELECT 1")
    engines._IDLE[-1].process.kill()
    engines._IDLE[-1].process.wait()
    assert whole.sql("SELECT 2")["rows"] == [[2]]


def mutated(seed):
    """A good query with some of its tokens dropped, doubled, or changed for those of any other."""
    draw = random.Random(seed)
    good = [*ANYTHING, *PER_USER, generated(seed)[1], generated(seed + 1)[1]]
    tokens, others = (
        re.findall(r"'[^']*'|\w+|::|[<>]=|\S", text) for text in (draw.choice(good), " ".join([*good, *OUTSIDE]))
    )
    for _ in range(draw.choice([1, 1, 1, 2, 3])):
        place, length = draw.randrange(len(tokens)), draw.choice([0, 1, 1, 1, 3])
        first = draw.randrange(len(others))
        tokens[place : place + length] = others[first : first + draw.choice([0, 1, 1, 1, 4])]
        tokens = tokens or ["1"]
    return " ".join(tokens)


def test_any_text_gets_an_answer_or_a_named_error(sampled):
    codes = set()
    for sql in map(mutated, range(400)):
        found = sampled.send({"sql": sql})
        codes.add(code := "ok" if found["ok"] else found["error"]["code"])
        assert code != "internal", sql
        assert not found["ok"] or len(found["rows"]) == len(found["lower"]) == len(found["upper"]), sql
    assert {"ok", "bad_request", "no_bounds", "unknown_field"} <= codes


def test_a_large_worker_keeps_its_engine_from_one_statement_to_the_next():
    program = """
import numpy as np
from sketchstream_topologies.sql import engines
from sketchstream_topologies.sql.messages import Statement
cache = np.ones(75_000_000)
engines.prepare(Statement("SELECT 1", (), 0, 0.95), lambda: None)
print(len(engines._IDLE))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "1\n"
