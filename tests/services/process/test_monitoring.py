"""Probes, metrics and logs of real agents and workers."""

import json
import re
import signal
import socket
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from sketchstream.process.health import Health
from sketchstream.stack import ChildProcess, KafkaBroker, RedisServer
from sketchstream.stack.ports import choose_port
from tests.services.deployment import Deployment, wait_for
from tests.services.monitor import fetch, scrape

TOPOLOGY = """
stream = "orders"
[fields]
ts = { type = "time" }
customer = { type = "key", required = true }
[sketches]
customers = { kind = "misra-gries", of = "customer", capacity = 512 }
[queries]
orders = { ask = "count", every = "1m", span = "10m", alert_above = 100 }
best = { ask = "top", of = "customer", k = 200, every = "1m", span = "10m" }
"""
STUCK_AFTER = 2

# No input makes an agent hang or lose a task, so this one has those faults put in, and a long wait for dead letters.
FAULTY_AGENT = """
import asyncio, signal, threading
from sketchstream.cli import main
from sketchstream.agent.dead_letters import DeadLetters
from sketchstream.agent.consumer import PartitionConsumer
from sketchstream_topologies.ingest.decoder import Decoder

async def run(self, real=PartitionConsumer.run):
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, asyncio.current_task().cancel)
    await real(self)

def decode(self, values, *others, real=Decoder.decode):
    if b"hang" in values:
        threading.Event().wait()
    return real(self, values, *others)

PartitionConsumer.run, Decoder.decode, DeadLetters.send = run, decode, lambda *_: asyncio.sleep(3)
main()
"""


@pytest.fixture
def options(tmp_path):
    (tmp_path / "orders.toml").write_text(TOPOLOGY)
    return ["--topology", tmp_path / "orders.toml", f"--stuck-after={STUCK_AFTER}"]


@pytest.fixture
def addresses(tmp_path):
    return [f"127.0.0.1:{choose_port(tmp_path / f'port-{number}')}" for number in range(3)]


def wait_until_ready(*addresses):
    wait_for(lambda: all(fetch(address, "/readyz")[0] == 200 for address in addresses), "readiness")


def wait_for_total(address, name, expected, **labels):
    wait_for(lambda: scrape(address).total(name, **labels) == expected, f"{name} to be {expected}")


def stays_alive(*addresses):
    """For longer than work may stand still."""
    deadline = time.monotonic() + STUCK_AFTER + 1
    while time.monotonic() < deadline:
        assert [fetch(address, "/healthz") for address in addresses] == [(200, "ok\n")] * len(addresses)
        time.sleep(0.1)


def test_metrics(kafka, redis_url, prefix, tmp_path, options, addresses):
    agent, worker, _ = addresses
    hostile = 'a"b\\c\n} 1\nsketchstream_ready 7'
    customers = [hostile] * 5 + [f"c{number}" for number in range(149)]
    with Deployment(kafka, redis_url, prefix, tmp_path, options) as deployment:
        process = deployment.start("agent", "--monitor", agent)
        events = [{"ts": time.time() - 180, "customer": customer} for customer in customers]
        deployment.produce("orders", [*events, {}, {}, b"{"])
        wait_for(lambda: deployment.counted("orders") == 157, "the checkpoints")
        deployment.start("worker", "--monitor", worker, "--export-results")
        assert deployment.ask("orders", "count")["value"] == 154
        for number in range(3):
            assert not deployment.request({"stream": f"s{number}", "ask": [number]})["ok"]

        wait_for(lambda: len(scrape(agent).series("checkpoint_size_bytes")) == 4, "the sizes")
        wait_for_total(agent, "lag_records", 0)
        counting = scrape(agent)
        assert counting.total("records_total", stream="orders") == 157
        assert counting.total("rejected_records_total") == 3
        assert counting.total("rejected_records_total", reason="missing_customer") == 2
        assert len(counting.series("checkpoint_age_seconds")) == 4
        stored = sum(len(blob) for state in deployment.state("orders") for blob in state.values())
        assert counting.total("checkpoint_written_bytes_total") >= stored - 4 * len("157")

        wait_for_total(worker, "result_value", 154, query="orders")
        wait_for_total(worker, "stream_live_partitions", 4)
        answering = scrape(worker)
        assert answering.total("queries_total", stream="orders", ask="count", outcome="ok") == 1
        assert answering.total("queries_total", stream="(unknown)", ask="(unknown)") == 3
        assert len(answering.series("queries_total")) == 2
        assert answering.total("query_duration_seconds_count") == 4
        for member in ("value", "lower", "upper"):
            assert answering.total(f"result_{member}", query="best", key=hostile) == 5
        assert len(answering.series("result_value", query="best")) == 100
        assert answering.total("result_omitted_keys", query="best") == 50
        assert answering.total("result_firing", query="orders") == 1
        assert answering.total("ready") == 1

        rules = (Path(__file__).parents[3] / "helm" / "files" / "alerts.yml").read_text()
        for name in re.findall(r"sketchstream_(\w+)", rules):
            assert counting.series(name) or answering.series(name), f"an alert needs {name}"

        process.stop()
        deployment.produce("orders", events[:9])
        wait_for_total(worker, "stream_lag_records", 9)
        wait_for_total(worker, "stream_live_partitions", 0)


def test_a_stuck_batch_and_a_dead_task_fail_liveness_and_an_idle_agent_does_not(
    kafka, redis_url, prefix, tmp_path, options, addresses
):
    with Deployment(kafka, redis_url, prefix, tmp_path, options) as deployment:
        # With one partition, one of the two agents has none.
        admin = AdminClient({"bootstrap.servers": kafka})
        admin.create_topics([NewTopic(prefix + "orders", 1)])[prefix + "orders"].result()
        agents = {
            address: ChildProcess(
                [sys.executable, "-c", FAULTY_AGENT, "agent", "--monitor", address, *options],
                log=tmp_path / f"faulty-{number}.log",
                env=deployment.env,
            )
            for number, address in enumerate(addresses[:2])
        }
        try:
            for process in agents.values():
                process.start()
            wait_until_ready(*agents)
            deployment.produce("orders", [b"{"])
            wait_for(lambda: any(scrape(each).total("rejected_records_total") for each in agents), "a dead letter")
            stays_alive(*agents)

            def owners():
                return [address for address in agents if scrape(address).series("checkpoint_age_seconds")]

            [busy] = wait_for(owners, "the partition's owner")
            [idle] = agents.keys() - {busy}
            deployment.produce("orders", [b"hang"])
            wait_for(lambda: "partition 0 of orders has not moved" in fetch(busy, "/healthz")[1], "a stuck batch")
            assert [fetch(busy, path)[0] for path in ("/healthz", "/readyz")] == [503, 503]
            assert [fetch(idle, path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
            wait_for(
                lambda: "done nothing for over 2 s. Restart it." in deployment.run("state", "--json").stdout, "why"
            )

            agents[idle].send_signal(signal.SIGUSR1)
            wait_for(lambda: fetch(idle, "/healthz") == (503, "the task that reads orders has ended\n"), "a dead task")
        finally:
            for process in agents.values():
                process.kill()
                print(process.output())


def test_an_answer_is_stuck_only_for_as_long_as_the_servers_have_answered(monkeypatch):
    now = 0
    monkeypatch.setattr("sketchstream.process.health.time", SimpleNamespace(monotonic=lambda: now))
    health = Health()
    health.stuck_after = 10
    with health.working("an answer"):
        health.set_obstacles(["Redis does not answer"])
        now = 100
        assert health.why_not_alive() == []
        health.set_obstacles([])
        now = 109
        health.set_obstacles([])
        assert health.why_not_alive() == []
        now = 111
        assert health.why_not_alive() == ["an answer has not moved on for 111 s"]
    assert health.why_not_ready() == []


def test_outages_fail_readiness_only(local_kafka, prefix, tmp_path, options, addresses):
    both = agent, worker = addresses[:2]
    broker = KafkaBroker(tmp_path / "kafka")
    try:
        broker.start()
        with (
            RedisServer(tmp_path / "redis") as server,
            Deployment(broker.address, server.url, prefix, tmp_path, options) as deployment,
        ):
            processes = deployment.start("agent", "--monitor", agent), deployment.start("worker", "--monitor", worker)
            wait_until_ready(*both)
            wait_for(lambda: len(scrape(agent).series("lag_records")) == 4, "the partitions")

            server.kill()
            wait_for(lambda: all("Redis does not" in fetch(each, "/readyz")[1] for each in both), "the outage")
            stays_alive(*both)
            assert scrape(agent).total("checkpoint_age_seconds", partition="0") > STUCK_AFTER
            assert scrape(agent).total("server_up", server="redis") == 0
            server.start()
            wait_until_ready(*both)

            # Frozen, it accepts connections and answers none.
            broker.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: all("Kafka does not" in fetch(each, "/readyz")[1] for each in both), "the outage")
            stays_alive(*both)
            broker.process.send_signal(signal.SIGCONT)
            wait_until_ready(*both)
            deployment.produce("orders", [{"customer": "a"}])
            # The broker answers a moment before its partitions have leaders again.
            wait_for(lambda: deployment.request({"stream": "orders", "ask": "count"}).get("value") == 1, "the count")
            assert all(process.running for process in processes)
    finally:
        broker.kill()


def test_waiting_for_kafka_and_failures_at_the_start(redis_url, tmp_path, addresses):
    with socket.socket() as refusing, socket.create_server(("127.0.0.1", 0)) as taken:
        refusing.bind(("127.0.0.1", 0))
        nowhere, busy = (f"127.0.0.1:{each.getsockname()[1]}" for each in (refusing, taken))
        with Deployment(nowhere, redis_url, "", tmp_path, ["--log-format=json"]) as deployment:
            waiting = deployment.start("agent", "--monitor", addresses[0], "--wait-for-servers")
            failures = [
                (deployment.start("agent", "--monitor", addresses[1]), 1, f"Cannot reach Kafka at {nowhere}"),
                (deployment.start("agent", "--monitor", busy), 1, "SKETCHSTREAM_MONITOR"),
                (deployment.start("worker", "--export-results"), 2, "needs --monitor"),
            ]
            for process, status, cause in failures:
                assert process.wait(60) == status
                entry = json.loads(process.output())
                assert entry["level"] == "critical"
                assert cause in entry["message"]
            wait_for(lambda: nowhere in fetch(addresses[0], "/readyz")[1], "the cause")
            assert [fetch(addresses[0], path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
            waiting.stop()
            assert waiting.returncode == 0
