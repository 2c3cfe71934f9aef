"""No crash changes a count: the state after each fault is that of an undisturbed run, byte for byte."""

import shutil
import signal

import numpy as np
import pytest

from sketchstream.stack import RedisServer
from tests.services.deployment import Deployment, wait_for

# Small blocks, so that every run folds, closes and expires many panes.
OPTIONS = ("--set", "block=1024")
START = 1_767_225_600


def clicks(first, count):
    """Enough keys that no sketch stays exact, with some events late and some to reject."""
    random = np.random.default_rng(first)
    for number in range(first, first + count):
        late = int(random.integers(7200)) if number % 100 == 0 else 0
        click = {
            "ts": START + number // 5 - late,
            "url": f"/{random.zipf(1.2)}",
            "visitor_id": int(random.integers(9000)),
        }
        yield click | {"country": f"c{random.integers(3)}", "latency_ms": random.lognormal(4)} if number % 1000 else {}


def accepted(count):
    return count - count // 1000


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path / "redis") as started:
        yield started


@pytest.fixture
def system(kafka, server, prefix, tmp_path):
    with Deployment(kafka, server.url, prefix, tmp_path, OPTIONS) as deployment:
        deployment.start("worker")
        yield deployment


def send(system, first, count):
    for partition in range(4):
        system.produce("clickstream", clicks(first + partition * count // 4, count // 4), partition=partition)


def assert_as_if_undisturbed(system, count, *agents):
    assert system.ask("clickstream", "count")["value"] == accepted(count)
    assert system.ask("clickstream", "status")["rejected"] == count - accepted(count)
    disturbed = system.state("clickstream")
    assert any(name.startswith(b"pane/") for name in disturbed[0])
    for agent in agents:
        agent.stop()
    system.redis.flushall()
    system.start("agent", "clickstream")
    wait_for(lambda: system.counted("clickstream") == count, "an undisturbed run")
    assert system.state("clickstream") == disturbed


def test_kill_9_in_mid_stream(system):
    agent = system.start("agent", "clickstream")
    for first in (0, 20_000):
        send(system, first, 4000)
        wait_for(lambda: system.counted("clickstream") > first, "a checkpoint")  # noqa: B023
        # Stopped first, so that there is certainly a backlog for it to be in the middle of.
        agent.send_signal(signal.SIGSTOP)
        send(system, first + 4000, 16_000)
        before = system.counted("clickstream")
        agent.send_signal(signal.SIGCONT)
        wait_for(lambda: system.counted("clickstream") > before, "the next checkpoint")  # noqa: B023
        agent.kill()
        assert system.counted("clickstream") < first + 20_000
        agent = system.start("agent", "clickstream")
    assert_as_if_undisturbed(system, 40_000, agent)


def test_redis_rolled_back_under_a_running_agent(system, server, tmp_path):
    agent = system.start("agent", "clickstream")
    send(system, 0, 8000)
    wait_for(lambda: system.counted("clickstream") == 8000, "the first checkpoints")
    older = {key: system.redis.dump(key) for key in system.redis.scan_iter()}
    send(system, 8000, 8000)
    wait_for(lambda: system.counted("clickstream") == 16_000, "the later checkpoints")

    # No connection breaks and the fences are the same, so only the previous offset gives this away.
    with system.redis.pipeline() as rollback:
        for key, dump in older.items():
            rollback.restore(key, 0, dump, replace=True)
        rollback.execute()
    send(system, 16_000, 4000)
    assert_as_if_undisturbed(system, 20_000, agent)


def test_redis_restarted_from_older_files(system, server, tmp_path):
    agent = system.start("agent", "clickstream")
    send(system, 0, 8000)
    wait_for(lambda: system.counted("clickstream") == 8000, "the first checkpoints")
    server.stop()
    shutil.copytree(tmp_path / "redis/data", tmp_path / "backup")
    failed = system.request({"stream": "clickstream", "ask": "count"})
    assert (failed["error"]["code"], server.url in failed["error"]["message"]) == ("unavailable", True)
    server.start()
    send(system, 8000, 4000)
    wait_for(lambda: system.counted("clickstream") == 12_000, "the later checkpoints")

    server.kill()
    shutil.rmtree(tmp_path / "redis/data")
    shutil.copytree(tmp_path / "backup", tmp_path / "redis/data")
    send(system, 12_000, 4000)
    server.start()
    assert_as_if_undisturbed(system, 16_000, agent)


def test_a_second_agent_and_a_zombie(system):
    first = system.start("agent", "clickstream")
    send(system, 0, 8000)
    wait_for(lambda: system.counted("clickstream") > 0, "a checkpoint")
    second = system.start("agent", "clickstream")
    wait_for(lambda: "Counting" in second.output(), "the second agent to get partitions")
    send(system, 8000, 4000)
    first.send_signal(signal.SIGSTOP)
    send(system, 12_000, 4000)
    wait_for(lambda: system.counted("clickstream") == 16_000, "the second agent to take over")
    first.send_signal(signal.SIGCONT)
    send(system, 16_000, 4000)
    assert_as_if_undisturbed(system, 20_000, first, second)


def test_answers_say_when_no_agent_is_reading(system):
    request = {"stream": "clickstream", "ask": "count"}
    before = system.request(request)
    assert (before["complete"], before["warnings"][0]["code"]) == (False, "no_agent")

    agent = system.start("agent", "clickstream")
    send(system, 0, 4000)
    assert system.ask("clickstream", "count")["value"] == accepted(4000)
    wait_for(lambda: system.request(request)["complete"], "an idle stream to be complete")
    agent.stop()
    assert agent.returncode == 0
    send(system, 4000, 4000)
    after = system.request(request | {"fresh": True, "timeout": "200ms"})
    assert (after["value"], after["complete"], after["warnings"][0]["code"]) == (accepted(4000), False, "no_agent")


def test_state_of_another_topology_is_refused_and_left_alone(system):
    agent = system.start("agent", "clickstream")
    send(system, 0, 4000)
    wait_for(lambda: system.counted("clickstream") == 4000, "the checkpoints")
    agent.stop()
    state = system.state("clickstream")

    refused = system.run("agent", "clickstream", *OPTIONS, "--set", "sketches.visitors.error=0.05", timeout=60)
    assert refused.returncode == 1
    assert "sketch visitors" in refused.stderr
    assert "Traceback" not in refused.stderr
    assert system.state("clickstream") == state
    assert system.request({"stream": "clickstream", "ask": "count"})["value"] == accepted(4000)
