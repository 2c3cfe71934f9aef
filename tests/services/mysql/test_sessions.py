"""A connection's login, variables, warnings and limits, and the end of its query."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pymysql
import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st
from mysql_mimic.errors import MysqlError

from sketchstream.mysql.prepared import Prepared
from sketchstream.mysql.text import in_our_dialect, split, with_values
from sketchstream.mysql.wire import MAX_PACKET_BYTES
from tests.services.deployment import wait_for
from tests.services.mysql.conftest import refusal_of, rows_of, scanning
from tests.services.mysql.go_client import through_go
from tests.services.mysql.shop import GROWTH, ORDERS, SUPPORT, TOKEN, WHOLE_DAY, local

ENDLESS = "SELECT sum(hash(range)) FROM range(1000000000000)"


def packet(number, payload):
    return len(payload).to_bytes(3, "little") + bytes([number]) + payload


@pytest.mark.parametrize(
    ("user", "password"), [("me", ""), ("me", TOKEN[:-1]), ("me", GROWTH), ("growth", SUPPORT), ("growth", "")]
)
def test_a_wrong_login_is_refused_alike(connect, user, password):
    with pytest.raises(pymysql.OperationalError) as refused:
        connect(user, password)
    assert refused.value.args[0] == 1045 and "the user or the password is wrong" in refused.value.args[1]


def test_a_client_that_ignores_a_refused_login_gets_nothing(server):
    login = (0x88200).to_bytes(4, "little") + bytes(4) + b"\x2d" + bytes(23) + b"me\0\0mysql_native_password\0"
    with socket.create_connection(("127.0.0.1", server.port), 20) as raw, raw.makefile("rb") as replies:
        raw.sendall(packet(1, login) + packet(0, b"\x03SHOW TABLES"))
        received = b""
        with suppress(ConnectionResetError):
            while more := replies.read1():
                received += more
    assert b"unauthorized" in received and b"shop" not in received


@pytest.mark.parametrize("sent", [b"GET / HTTP/1.1\r\n\r\n", packet(1, b"\xff" * 50), packet(1, b"\0\x08" + bytes(30))])
def test_what_is_not_the_protocol_is_hung_up_on(server, connect, sent):
    with socket.create_connection(("127.0.0.1", server.port), 20) as raw, suppress(ConnectionResetError):
        raw.sendall(sent)
        while raw.recv(4096):
            pass
    assert rows_of(connect(), "SELECT 1") == [(1,)]


def test_tls_is_required_where_there_is_a_certificate_and_a_new_one_needs_no_restart(connect, tmp_path):
    def renewed():
        authority, context = trustme.CA(), ssl.create_default_context()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
        authority.configure_trust(context)
        return context

    first = renewed()
    with scanning(tmp_path, "--mysql-cert-file", "server.pem") as server:
        for _ in range(20):
            assert rows_of(connect(port=server.port, ssl=first), "SHOW TABLES") == [("shop",)]
        with pytest.raises(pymysql.OperationalError, match="only connections with TLS"):
            connect(port=server.port, ssl_disabled=True)
        assert rows_of(connect(port=server.port, ssl=renewed()), "SELECT count(*) FROM shop") == [(len(ORDERS),)]
        [found] = through_go(server.port, ["SELECT 1"], token=TOKEN, options="&tls=skip-verify")
        assert found["rows"] == [[1]]


@pytest.mark.parametrize(
    ("sql", "number", "advice"),
    [
        ("SELECT nothing FROM shop", 1054, "Choose from: ts, buyer"),
        ('SELECT count(*) FROM shop WHERE item = "lamp"', 1054, "text goes in single quotes"),
        ("SELECT * FROM shops", 1146, "Did you mean 'shop'"),
        ("DESCRIBE shops", 1146, "Did you mean 'shop'"),
        ("USE mysql", 1049, "the streams are in sketchstream"),
        ("DROP TABLE shop", 1064, "one SELECT"),
        ("SELECT 1; SELECT 2", 1064, "one SELECT"),
        ("SELECT * FROM read_text('shop.toml')", 1064, "reads streams"),
        ("SELECT mode(item) FROM shop", 1064, "no bounds"),
        ("SELECT @@nothing", 1193, "SHOW VARIABLES"),
        ("SET sketchstream_require_compete = 1", 1193, "Did you mean 'sketchstream_require_complete'"),
        ("SET sketchstream_confidence = 95", 1064, "from 0.5 to"),
        ("SET time_zone = 'Mars/Olympus'", 1064, "IANA"),
        ("SET NAMES latin1", 1064, "utf8mb4"),
        ("KILL 12345", 1094, "no connection"),
        (b"SELECT '\xe9'", 1064, "UTF-8"),
        pytest.param("SELECT " + "1+" * 10_000, 1064, "20,000 characters", id="long"),
    ],
)
def test_a_refusal_has_mysqls_number_and_leaves_the_connection_usable(connect, sql, number, advice):
    connection = connect()
    found, message = refusal_of(connection, sql)
    assert found == number and advice in message, message
    assert rows_of(connection, "SELECT 1 + 1") == [(2,)]


def test_a_packet_past_the_limit_ends_the_connection(connect):
    connection = connect()
    assert refusal_of(connection, "SELECT 1" + " " * MAX_PACKET_BYTES)[0] in (1064, 2006, 2013)


def test_warnings_are_mysqls_until_the_next_statement(connect):
    connection = connect()
    with connection.cursor() as cursor:
        cursor.execute("SELECT buyer, sum(amount) FROM shop GROUP BY 1")
        assert cursor.warning_count == 1
    assert rows_of(connection, "SELECT @@warning_count") == [(1,)]
    [(level, _, message)] = connection.show_warnings()
    assert (level, message.split(":")[0]) == ("Warning", "groups_missed")
    rows_of(connection, "SELECT count(*) FROM shop")
    assert not connection.show_warnings()
    rows_of(connection, "SET sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES'), NAMES utf8mb4")
    assert "sql_mode has no effect" in connection.show_warnings()[0][2]


def test_times_are_on_the_streams_clock_unless_the_connection_has_its_own(connect):
    connection, sql = connect(), "SELECT min(ts), hour(min(ts)) FROM shop WHERE ts >= '2026-07-01 12:00'"
    noon = local(WHOLE_DAY + 12 * 3600)
    for zone, hours_on in (("SYSTEM", 0), ("+00:00", 1), ("-03:00", 4), ("Europe/Paris", -1)):
        rows_of(connection, f"SET time_zone = '{zone}'")
        assert rows_of(connection, sql) == [(noon, 12)]
        [(seconds,)] = rows_of(connection, sql.replace("min(ts), hour(min(ts))", "UNIX_TIMESTAMP(min(ts))"))
        assert datetime.fromtimestamp(seconds, UTC).hour == 11 + hours_on


def test_confidence_and_a_limit_of_rows_can_be_set(connect):
    connection, sql = connect(), "SELECT upper_bound(sum(amount)) - lower_bound(sum(amount)) FROM shop"
    usual = rows_of(connection, sql)
    rows_of(connection, "SET SESSION sketchstream_confidence = 0.999, @@sql_select_limit = 2")
    assert rows_of(connection, sql) > usual
    assert len(rows_of(connection, "SELECT * FROM range(9)")) == 2
    assert rows_of(connection, "SHOW VARIABLES LIKE 'sketchstream\\_conf%'") == [("sketchstream_confidence", "0.999")]


def busy_engines(server):
    """The ids of the server's child processes that are running, and not waiting."""
    children = " ".join(each.read_text() for each in Path(f"/proc/{server.process.pid}/task").glob("*/children"))
    with suppress(FileNotFoundError, ProcessLookupError):
        return [pid for pid in children.split() if Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "R"]
    return []


def test_a_closed_connection_ends_its_query(server, connect):
    rows_of(connection := connect(), "SELECT 1 + 1")
    wait_for(lambda: not busy_engines(server), "the engines to be idle")
    connection._sock.sendall(packet(0, b"\x03" + ENDLESS.encode()))
    [engine] = wait_for(lambda: busy_engines(server), "the query to start")
    connection._force_close()
    # Left alone, it would run for 10 s.
    wait_for(lambda: not Path(f"/proc/{engine}").exists(), "the engine to be ended", 8)


def test_kill_ends_a_query_of_the_same_token_and_no_other(server, connect):
    rows_of(connection := connect("support", SUPPORT), "SELECT 1 + 1")
    wait_for(lambda: not busy_engines(server), "the engines to be idle")
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(refusal_of, connection, ENDLESS)
        wait_for(lambda: busy_engines(server), "the query to start")
        assert refusal_of(connect("growth", GROWTH), f"KILL QUERY {connection.thread_id()}")[0] == 1094
        rows_of(connect("support", SUPPORT), f"KILL QUERY {connection.thread_id()}")
        assert running.result()[0] == 1317
    assert rows_of(connection, "SELECT 1") == [(1,)]


_TRICKY = st.text("ab?'\"`\\$eE-/*;@\n ", max_size=12)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(_TRICKY, _TRICKY, st.integers(-9, 9))
def test_a_parameter_is_only_ever_its_value(server, first, second, number):
    parts = split("SELECT ? /* ? ' */, '?''?' AS `a?'`, $x$?'$x$, e'\\'?',?, 1-? -- ?", "?")
    with pymysql.connect(host="127.0.0.1", port=server.port, password=TOKEN) as connection:
        found = rows_of(connection, with_values(parts, [first, second, number]))
    assert found == [(first, "?'?", "?'", "'?", second, 1 - number)]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=24), _TRICKY)
def test_any_bytes_are_parameters_or_a_refusal(data, text):
    assert "?".join(split(text, "?")) == text and len(in_our_dialect(text)) <= 2 * len(text)
    with suppress(MysqlError):
        assert Prepared(["SELECT", ""]).bound(b"\0\1" + data).startswith("SELECT ")
