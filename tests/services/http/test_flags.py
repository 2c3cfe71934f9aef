"""Which addresses and tokens are accepted. Nothing here binds beyond loopback."""

import socket

import click
import pytest
from click.testing import CliRunner

from sketchstream.cli import main
from sketchstream.cli.flags.listeners import with_listeners
from sketchstream.config.listeners import HttpListener

SECRET = "s3cret-t0ken"


@click.command()
@with_listeners("--http", None, envvar="SKETCHSTREAM_HTTP")
def listener_of(listeners):
    return listeners[0]


def invoke(*arguments, **env):
    env = {f"SKETCHSTREAM_HTTP{name}": value for name, value in env.items()}
    return CliRunner().invoke(listener_of, arguments, env=env, standalone_mode=False)


@pytest.mark.parametrize(
    ("text", "host"),
    [("80", "127.0.0.1"), ("localhost:80", "127.0.0.1"), ("127.0.0.2:80", "127.0.0.2"), ("[::1]:80", "::1")],
)
def test_loopback_needs_no_token(text, host):
    assert invoke("--http", text).return_value == HttpListener(host, 80)


@pytest.mark.parametrize("text", ["0.0.0.0:80", "[::]:80", "192.0.2.1:80", "0:80", "127.0.0.1.example:80"])
def test_beyond_loopback_needs_a_token_or_permission(text):
    for env in ({}, {"_TOKEN": ""}, {"_OPEN": "false"}):
        assert "not a loopback address" in str(invoke("--http", text, **env).exception)
    assert invoke("--http", text, _TOKEN=SECRET).return_value.access.token == SECRET
    assert invoke("--http", text, "--http-open").return_value.is_open
    assert invoke(**{"": text, "_OPEN": "true", "_HOSTS": "a.example,B.example"}).return_value.hosts == (
        "a.example",
        "b.example",
    )


def test_the_worker_refuses_before_it_does_anything(tmp_path):
    # Were the check missing, the folder with no topology would still stop the worker before it could bind.
    result = CliRunner().invoke(main, ["worker", "--http", "0.0.0.0:0", "--topology", str(tmp_path)])
    assert result.exit_code == 2
    assert "--http-open" in result.stderr


@pytest.mark.parametrize("text", [":80", "host", "127.0.0.1:65536", "http://127.0.0.1:80", "::1:80"])
def test_what_is_no_address(text):
    assert "is not an address" in str(invoke("--http", text).exception)


def test_a_token_file_and_its_mistakes_never_show_the_token(tmp_path):
    good, blank, spaced = files = [tmp_path / name for name in "abc"]
    for file, text in zip(files, (f"{SECRET}\n", "\n", f"{SECRET} x"), strict=True):
        file.write_text(text)
    listener = invoke("--http", "80", _TOKEN_FILE=str(good)).return_value
    assert listener.access.token == SECRET
    assert SECRET not in repr(listener)
    for file, env, words in [
        (blank, {}, "one word"),
        (spaced, {}, "one word"),
        (SECRET, {}, "Cannot read"),
        (good, {"_TOKEN": SECRET}, "Both"),
    ]:
        message = str(invoke("--http", "80", "--http-token-file", str(file), **env).exception)
        assert words in message
        assert SECRET not in message
    usage = CliRunner().invoke(main, ["worker", "--help"], env={"SKETCHSTREAM_HTTP_TOKEN": SECRET}).stdout
    assert "SKETCHSTREAM_HTTP_TOKEN" in usage
    assert SECRET not in usage


def test_a_port_in_use(tmp_path):
    (file := tmp_path / "clicks.jsonl").write_text('{"url": "/"}\n')
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = CliRunner().invoke(main, ["scan", "clickstream", str(file), "--serve", address])
    assert result.exit_code == 1
    assert f"{address}: the port is in use" in result.stderr
