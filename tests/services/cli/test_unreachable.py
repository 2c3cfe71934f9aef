"""A command that cannot reach Kafka or Redis says which address failed and which setting changes it."""

import socket
import subprocess

import pytest

from tests.services.deployment import SKETCHSTREAM


@pytest.fixture(params=["refuses", "stays silent"])
def dead_address(request):
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        if request.param == "stays silent":
            listener.listen()
        yield f"127.0.0.1:{listener.getsockname()[1]}"


def failures(commands, *flags):
    """Each command's stderr. They run at once, since each waits out a timeout."""
    options = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([*SKETCHSTREAM, *command, *flags], **options) for command in commands]
    messages = [process.communicate('{"url": "/"}\n', timeout=60)[1] for process in processes]
    assert [process.returncode for process in processes] == [1] * len(commands)
    return messages


def test_kafka(dead_address, redis_url):
    commands = [["agent"], ["worker"], ["query", "clickstream", "count"], ["send", "clickstream", "-"]]
    for message in failures(commands, "--kafka", dead_address, "--redis", redis_url):
        assert dead_address in message
        assert "SKETCHSTREAM_KAFKA" in message
        assert "Traceback" not in message


def test_redis(dead_address):
    flags = ["--redis", f"redis://me:hunter2@{dead_address}/0", "--kafka", dead_address]
    for message in failures([["agent"], ["worker"]], *flags):
        assert f"redis://{dead_address}/0" in message
        assert "SKETCHSTREAM_REDIS" in message
        assert "hunter2" not in message
        assert "Traceback" not in message


def test_no_worker(kafka, prefix):
    query = ["query", "clickstream", "count", "--reply-timeout", "0.5"]
    [message] = failures([query], "--kafka", kafka, "--prefix", prefix)
    assert "No worker answered" in message
    assert "sketchstream worker" in message
