"""`sketchstream stack` as a user runs it, on the real servers."""

import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import redis
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from sketchstream.stack import ChildProcess

pytestmark = pytest.mark.usefixtures("local_kafka")


def argv(directory: Path) -> list[str]:
    return [sys.executable, "-m", "sketchstream", "stack", "--dir", str(directory)]


def read_env(directory: Path) -> dict[str, str]:
    return dict(line.split("=", 1) for line in (directory / "env").read_text().splitlines())


def wait_until_ready(command: ChildProcess) -> None:
    command.wait_until(lambda: "Ctrl-C stops both" in command.output(), timeout=180)


def open_ports(env: dict[str, str]) -> list[int]:
    def is_open(port: int) -> bool:
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    ports = urlsplit(f"//{env['SKETCHSTREAM_KAFKA']}").port, urlsplit(env["SKETCHSTREAM_REDIS"]).port
    return [port for port in ports if is_open(port)]


async def test_data_survives_restarts_and_no_ending_leaves_a_server(tmp_path):
    # One story and not four tests, because each start of Kafka takes seconds.
    directory = tmp_path / "a folder, with ünusual characters"
    command = ChildProcess(argv(directory), log=tmp_path / "command.log")

    with command:
        wait_until_ready(command)
        env = read_env(directory)
        assert list(env) == ["SKETCHSTREAM_KAFKA", "SKETCHSTREAM_REDIS"]
        assert len(open_ports(env)) == 2
        async with AIOKafkaProducer(bootstrap_servers=env["SKETCHSTREAM_KAFKA"]) as producer:
            await producer.send_and_wait("kept", b"record")
        with redis.Redis.from_url(env["SKETCHSTREAM_REDIS"]) as client:
            client.set("kept", "value")

        second = subprocess.run(argv(directory), capture_output=True, text=True, timeout=60)
        assert second.returncode == 1
        assert f"Another stack is running in {directory}" in second.stderr
        assert read_env(directory) == env

        command.send_signal(signal.SIGTERM)
        assert command.wait(60) == 0
        assert open_ports(env) == []
        assert not (directory / "env").exists()

    with command:
        wait_until_ready(command)
        assert read_env(directory) == env
        async with AIOKafkaConsumer(
            "kept", bootstrap_servers=env["SKETCHSTREAM_KAFKA"], group_id="reader", auto_offset_reset="earliest"
        ) as consumer:
            batches = await consumer.getmany(timeout_ms=30_000)
        assert [record.value for batch in batches.values() for record in batch] == [b"record"]
        with redis.Redis.from_url(env["SKETCHSTREAM_REDIS"]) as client:
            assert client.get("kept") == b"value"

        if sys.platform == "linux":
            command.kill()
            deadline = time.monotonic() + 10
            while open_ports(env):
                assert time.monotonic() < deadline, "a server outlived kill -9 of the command"
                time.sleep(0.02)


def test_a_server_that_dies_ends_the_command(tmp_path):
    with ChildProcess(argv(tmp_path), log=tmp_path / "command.log") as command:
        wait_until_ready(command)
        env = read_env(tmp_path)
        with redis.Redis.from_url(env["SKETCHSTREAM_REDIS"]) as client:
            client.shutdown()
        assert command.wait(60) == 1
    assert "Error: Redis exited" in command.output()
    assert str(tmp_path / "redis" / "redis.log") in command.output()
    assert open_ports(env) == []
    assert not (tmp_path / "env").exists()


def test_a_stale_env_file_goes_at_once_and_ctrl_c_works_during_the_start(tmp_path):
    (tmp_path / "env").write_text("SKETCHSTREAM_KAFKA=127.0.0.1:1\n")
    with ChildProcess(argv(tmp_path), log=tmp_path / "command.log") as command:
        command.wait_until((tmp_path / "kafka" / "kafka.log").exists)
        assert not (tmp_path / "env").exists()
        command.send_signal(signal.SIGINT)
        assert command.wait(60) == 0
    assert "Traceback" not in command.output()
