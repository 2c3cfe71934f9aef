"""`sketchstream.connect` against a real server, and against addresses that are something else."""

import os
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, date, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import trustme

from sketchstream import AccessError, QueryError, SketchstreamError, UnreachableError, connect
from tests.manual.blocks import CHECKOUT

LINES = (CHECKOUT / "examples/access.log").read_text().splitlines()


@contextmanager
def other_server(status, body=b"", headers=(), tls=None):
    """Gives every request the same reply. Yields its URL, and the tokens that it was sent."""
    tokens = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            tokens.append(self.headers["Authorization"])
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}", tokens
        finally:
            server.shutdown()


def test_asks_and_failures(served_log):
    streams = connect(*served_log)
    until = datetime(2026, 1, 5, 10, tzinfo=UTC)
    before_ten = sum("2026:09:" in line for line in LINES)
    assert streams.ask("clickstream", "count", from_=date(2026, 1, 5), until=until)["value"] == before_ten
    assert len(streams.ask("clickstream", "top", of="url", k=np.int64(2))["items"]) == 2
    assert streams.sql("SELECT count(*) FROM clickstream")["rows"] == [[len(LINES)]]
    assert streams.request({"stream": "clickstream", "ask": "count", "id": 7})["id"] == 7
    failure = streams.request({"stream": "nothing", "ask": "count"})
    assert (failure["ok"], failure["error"]["code"]) == (False, "unknown_stream")
    for refused in (failure.to_pandas, lambda: streams.ask("nothing", "count")):
        with pytest.raises(QueryError) as raised:
            refused()
        assert raised.value.code == "unknown_stream"


def test_what_people_paste(served_log):
    url, token = served_log
    for pasted in (url.rstrip("/"), f"{url}v1/query", f"{url}?stream=clickstream&window=90m"):
        streams = connect(pasted, f"{token}\n")
        assert streams.ask("clickstream", "count")["value"] == len(LINES)
        assert token not in repr(streams)


@pytest.mark.parametrize(("token", "message"), [(None, "needs a token"), ("wrong", "does not accept this token")])
def test_a_missing_or_wrong_token(served_log, token, message):
    with pytest.raises(AccessError, match=message):
        connect(served_log[0], token).ask("clickstream", "count")


@pytest.mark.parametrize(
    ("url", "token"),
    [
        ("127.0.0.1:8080", None),
        ("mysql://127.0.0.1:3306", None),
        ("http://127.0.0.1:port", None),
        ("http://me:secret@127.0.0.1", None),
        ("http://127.0.0.1", "secret\nsecret"),
    ],
)
def test_what_is_no_address_or_token_is_refused_without_being_repeated(url, token):
    with pytest.raises(SketchstreamError) as raised:
        connect(url, token)
    assert "secret" not in str(raised.value)


def test_a_wrong_path(served_log):
    with pytest.raises(UnreachableError, match="status 404"):
        connect(served_log[0] + "elsewhere", served_log[1]).ask("clickstream", "count")


@pytest.mark.parametrize(("status", "body"), [(200, b"<html>"), (200, b"[]"), (200, b'{"ok": true}'), (502, b"")])
def test_another_kind_of_server(status, body):
    with other_server(status, body) as (url, _), pytest.raises(UnreachableError, match=f"status {status}"):
        connect(url).ask("clickstream", "count")


def test_a_port_that_refuses_or_is_silent():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        streams = connect(f"http://127.0.0.1:{bound.getsockname()[1]}", reply_timeout=0.05)
        with pytest.raises(UnreachableError, match="Cannot reach"):
            streams.sql("SELECT 1")
        bound.listen()
        with pytest.raises(UnreachableError, match="did not answer"):
            streams.sql("SELECT 1")


@pytest.mark.parametrize("status", [302, 307])
def test_the_token_does_not_follow_a_redirect(status):
    with other_server(200) as (target, sent), other_server(status, headers=[("Location", target)]) as (url, _):
        with pytest.raises(UnreachableError, match=f"redirects to '{target}'"):
            connect(url, "secret").sql("SELECT 1")
        assert sent == []


def test_the_token_goes_only_to_a_trusted_certificate(tmp_path, monkeypatch):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with other_server(401, tls=tls) as (url, sent):
        with pytest.raises(AccessError, match="not trusted"):
            connect(url, "first").sql("SELECT 1")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        with pytest.raises(AccessError, match="does not accept"):
            connect(url, "second").sql("SELECT 1")
    assert sent == ["Bearer second"]


def test_it_needs_neither_kafka_nor_pandas_and_reaches_loopback_without_a_proxy(served_log):
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["pandas", "aiokafka", "confluent_kafka", "faust", "aiohttp", "redis"]))
import sketchstream
answer = sketchstream.connect(*{served_log!r}).ask("clickstream", "count")
print(answer["value"])
answer.to_pandas()
"""
    with other_server(502) as (proxy, _):
        env = os.environ | {"http_proxy": proxy, "no_proxy": "", "NO_PROXY": ""}
        done = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True)
    assert done.stdout == f"{len(LINES)}\n"
    assert "SketchstreamError: to_pandas needs pandas" in done.stderr
