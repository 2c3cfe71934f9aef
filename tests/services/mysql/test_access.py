"""A team's token reads its own streams and nothing of the others, on a worker's HTTP and MySQL."""

import json
import re
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import click
import pymysql
import pytest
from click.testing import CliRunner

from sketchstream.cli.flags.listeners import with_listeners
from sketchstream.config.access import Access, Grant
from sketchstream.errors import SketchstreamError
from tests.services.deployment import Deployment
from tests.services.http.serving import address_of, validator
from tests.services.mysql import shop
from tests.services.mysql.conftest import refusal_of, rows_of
from tests.services.mysql.shop import ACCESS, GROWTH, OTHERS, SUPPORT, TOKEN

PAYROLL = """
stream = "payroll"
fields = { buyer = "key", salary = "number" }
sketches.sets = { kind = "k-minimum-values", of = "buyer" }
sketches.rows = { kind = "event-sample" }
"""
SETS = 'sets = { kind = "k-minimum-values", of = "buyer" }'


@pytest.fixture(scope="module")
def worker(kafka, redis_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    (folder / "access.toml").write_text(ACCESS)
    (topologies := folder / "topologies").mkdir()
    (topologies / "payroll.toml").write_text(PAYROLL)
    (topologies / "shop.toml").write_text(shop.TOPOLOGY + SETS)
    with Deployment(kafka, redis_url, "access.", folder, ["--topology", str(topologies)]) as deployment:
        deployment.start("agent", "shop")
        flags = "--http", "0", "--access", str(folder / "access.toml")
        process = deployment.start("worker", *flags, SKETCHSTREAM_MYSQL="0", SKETCHSTREAM_HTTP_TOKEN=TOKEN)
        deployment.produce("shop", shop.WHOLE)
        assert deployment.ask("shop", "count")["value"] == len(shop.WHOLE)
        address, port = urlsplit(address_of(process)).netloc, shop.mysql_port(process)
        yield SimpleNamespace(address=address, port=port, file=folder / "access.toml", process=process)


def over_http(worker, token, request=None):
    connection = HTTPConnection(worker.address, timeout=60)
    route = ("POST", "/v1/query", json.dumps(request)) if request else ("GET", "/v1/streams")
    connection.request(*route, headers={"Authorization": f"Bearer {token}"})
    with connection.getresponse() as response:
        body = json.load(response)
    connection.close()
    validator("catalogue" if "streams" in body else "answer").validate(body)
    return response.status, body


def test_the_catalogue_has_only_what_the_token_can_ask(worker):
    assert [each["stream"] for each in over_http(worker, TOKEN)[1]["streams"]] == ["payroll", "shop"]
    [stream] = over_http(worker, GROWTH)[1]["streams"]
    assert not re.search("payroll|salary|examples", json.dumps(stream))
    assert "examples" in json.dumps(over_http(worker, SUPPORT)[1])
    assert over_http(worker, OTHERS) == (200, {"live": True, "streams": []})


@pytest.mark.parametrize(
    "request_",
    [
        {"stream": "payroll", "ask": "count"},
        {"stream": "payroll"},
        {"stream": "shop", "ask": "overlap", "with": {"stream": "payroll"}},
        {"stream": "shop", "ask": "count", "filter": "buyer IN (SELECT buyer FROM payroll)"},
        {"sql": "SELECT count(*) FROM payroll"},
        {"sql": "SELECT count(*) FROM shop WHERE buyer IN (SELECT buyer FROM sketchstream.payroll)"},
        {"sql": 'WITH x AS (FROM "payroll") SELECT (SELECT count(*) FROM x), count(*) FROM shop'},
        {"sql": "DESCRIBE payroll"},
    ],
    ids=str,
)
def test_another_teams_stream_is_as_one_that_does_not_exist(worker, request_):
    status, hidden = over_http(worker, SUPPORT, request_)
    absent = over_http(worker, SUPPORT, json.loads(json.dumps(request_).replace("payroll", "payrole")))[1]
    assert status in (400, 404) and json.dumps(hidden).replace("payroll", "payrole") == json.dumps(absent)
    assert "payroll" not in json.dumps(absent)
    assert over_http(worker, TOKEN, request_)[0] == (
        200 if {"sql", "ask"} & request_.keys() and "filter" not in request_ else 400
    )


def test_over_mysql_too(worker, connect):
    connection = connect("growth", GROWTH, worker.port)
    assert rows_of(connection, "SELECT count(*) FROM shop") == [(len(shop.WHOLE),)]
    for sql in ("SHOW TABLES", "SELECT DISTINCT table_name FROM information_schema.columns"):
        assert rows_of(connection, sql) == [("shop",)]
        assert sorted(rows_of(connect(port=worker.port), sql)) == [("payroll",), ("shop",)]
    for sql in ("DESCRIBE payrole", "SHOW CREATE TABLE payrole", "SELECT count(*) FROM payrole"):
        assert refusal_of(connection, sql.replace("payrole", "payroll"))[0] == 1146
        assert "payroll" not in refusal_of(connection, sql)[1]
    assert refusal_of(connection, "SELECT * FROM shop")[1].startswith("forbidden")
    assert "none of this token's streams" in refusal_of(connect("others", OTHERS, worker.port), "SELECT 1 + 1")[1]


@pytest.mark.parametrize(
    ("sql", "is_allowed"),
    [
        ("SELECT * FROM shop", False),
        ("SELECT buyer FROM shop ORDER BY amount LIMIT 1", False),
        ("WITH x AS (FROM shop), y AS (FROM x) SELECT item FROM y", False),
        ("SELECT count(*), (SELECT buyer FROM shop LIMIT 1) FROM shop", False),
        ("SELECT item FROM shop GROUP BY 1 UNION ALL SELECT buyer FROM shop", False),
        ("SELECT amount, count(*) OVER () FROM shop", False),
        ("SELECT DISTINCT * FROM shop", False),
        ("SELECT DISTINCT ON (buyer) buyer, amount FROM shop", False),
        ("SELECT ts, buyer, count(*) FROM shop GROUP BY ALL", False),
        ("SELECT list(buyer) FROM shop", False),
        ("SELECT arg_max(buyer, amount) FROM shop", False),
        ("SELECT max(shop) FROM shop", False),
        ("SELECT DISTINCT s FROM shop s", False),
        ("SELECT s.buyer FROM (SELECT count(*) n FROM shop) JOIN shop s ON n > 0", False),
        ("SELECT DISTINCT item FROM shop", True),
        ("SELECT item, count(*) AS shop FROM shop GROUP BY 1 ORDER BY shop", True),
        (
            "SELECT ts::DATE, count(*), max(ts), median(amount), count(*) / sum(count(*)) OVER () FROM shop GROUP BY 1",
            True,
        ),
        ("WITH x AS (FROM shop) SELECT avg(n) FROM (SELECT buyer, count(*) n FROM x GROUP BY 1)", True),
        ("SELECT avg(len(items)) FROM (SELECT list(item) AS items FROM shop GROUP BY buyer)", True),
        ("SELECT count(*) FROM shop WHERE buyer IN (SELECT buyer FROM shop WHERE units > 8)", True),
        ("SELECT table_name FROM information_schema.tables", True),
    ],
)
def test_a_token_without_rows_gets_groups_and_no_single_events(worker, sql, is_allowed):
    assert over_http(worker, SUPPORT, {"sql": sql})[0] == 200
    assert over_http(worker, GROWTH, {"sql": sql})[0] == (200 if is_allowed else 403)


def test_nor_does_it_get_examples(worker):
    assert over_http(worker, SUPPORT, {"stream": "shop", "ask": "examples"})[0] == 200
    assert over_http(worker, GROWTH, {"stream": "shop", "ask": "examples"})[1]["error"]["code"] == "forbidden"


def test_an_incomplete_answer_can_be_an_error(worker, connect):
    """No agent reads payroll."""
    connection = connect(port=worker.port)
    assert rows_of(connection, "SELECT count(*) FROM payroll") == [(0,)]
    assert connection.show_warnings()[0][2].startswith("no_agent")
    rows_of(connection, "SET sketchstream_require_complete = ON, sketchstream_fresh = OFF")
    number, message = refusal_of(connection, "SELECT count(*) FROM payroll")
    assert number == 1644 and message.startswith("incomplete: no_agent")
    rows_of(connection, "SET sketchstream_fresh = ON")
    assert rows_of(connection, "SELECT count(*) FROM shop") == [(len(shop.WHOLE),)]


def test_a_change_of_the_file_holds_at_once_and_a_broken_one_changes_nothing(worker, connect):
    connection = connect("growth", GROWTH, worker.port)
    try:
        worker.file.write_text(ACCESS.replace(GROWTH, "renewed"))
        assert (over_http(worker, GROWTH)[0], over_http(worker, "renewed")[0]) == (401, 200)
        assert refusal_of(connection, "SHOW TABLES")[0] == 1045
        with pytest.raises(pymysql.OperationalError):
            connect("growth", GROWTH, worker.port)
        worker.file.write_text(ACCESS.replace("streams", "steams"))
        assert (over_http(worker, GROWTH)[0], over_http(worker, "renewed")[0]) == (401, 200)
        assert "Did you mean 'streams'" in worker.process.output() and "t0ken" not in worker.process.output()
    finally:
        worker.file.write_text(ACCESS)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('token = "s3cret"', "each team is a table"),
        ('[a]\nstreams = ["shop"]', "a.token: this is required"),
        ('[a]\ntoken = "s3cret word"\nstreams = []', "one word"),
        ('[a]\ntoken = "s3cret"', "streams"),
        ('[a]\ntoken = "s3cret"\nstreams = "shop"', "streams"),
        ('[a]\ntoken = "s3cret"\nstreams = []\nrows = "false"', "rows"),
        ('[a]\ntoken = "s3cret"\nstreams = []\n[b]\ntoken = "s3cret"\nstreams = []', "that of 'a' too"),
        (f'[a]\ntoken = "{TOKEN}"\nstreams = []', "the single token too"),
        ("[a]\ntoken = s3cret", "not TOML"),
    ],
)
def test_a_wrong_file_is_refused_without_showing_a_token(tmp_path, text, problem):
    (file := tmp_path / "access.toml").write_text(text)
    with pytest.raises(SketchstreamError, match=problem) as refused:
        Access(TOKEN, file)
    assert not re.search("s3cret|t0ken", str(refused.value))


def test_a_file_from_windows_reads_the_same_and_an_empty_one_lets_nobody_in(tmp_path):
    (file := tmp_path / "access.toml").write_bytes(ACCESS.replace("\n", "\r\n").encode("utf-8-sig"))
    access = Access(None, file)
    assert access.grant(GROWTH) == Grant("growth", frozenset(["shop"]), rows=False)
    file.write_text("")
    assert (access.grant(GROWTH), access.grant("")) == (None, None)


def test_beyond_loopback_mysql_needs_a_token_whatever_opens_http(tmp_path):
    """Nothing is bound here."""
    command = click.command()(with_listeners("--http", None)(lambda listeners: listeners))
    (tmp_path / "access.toml").write_text(ACCESS)

    def invoke(*flags):
        return CliRunner().invoke(command, ["--mysql", "0.0.0.0:3306", *flags], standalone_mode=False)

    assert "not a loopback address" in str(invoke("--http-open").exception)
    assert invoke("--access", str(tmp_path / "access.toml")).return_value[0].host == "0.0.0.0"
