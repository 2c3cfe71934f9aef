"""Lost offsets, a topic made anew, damaged blobs, and the `state` command that gets past them."""

import json

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.services.deployment import Deployment, wait_for
from tests.topologies.partitions import HOUR, START, warning_codes

OPTIONS = ("--set", "block=64")


@pytest.fixture
def system(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path, OPTIONS) as deployment:
        deployment.agent = deployment.start("agent", "clickstream")
        deployment.start("worker")
        send(deployment, 0)
        assert deployment.ask("clickstream", "count")["value"] == 100
        yield deployment


@pytest.fixture
def admin(kafka):
    return AdminClient({"bootstrap.servers": kafka})


def send(system, hour, count=100):
    system.produce("clickstream", [{"ts": START + hour * HOUR, "url": f"/{n}"} for n in range(count)], partition=0)


def count(system, **members):
    return system.request({"stream": "clickstream", "ask": "count", "fresh": True, "timeout": "30s"} | members)


def count_when(system, condition):
    return wait_for(lambda: condition(answer := count(system)) and answer, "the answer to change")


def state(system, *arguments):
    done = system.run("state", *map(str, arguments), timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_records_lost_to_retention_are_a_visible_gap(system, admin):
    system.agent.stop()
    send(system, 1)
    send(system, 2)
    [deleted] = admin.delete_records([TopicPartition(system.prefix + "clickstream", 0, 200)]).values()
    deleted.result(30)
    agent = system.start("agent", "clickstream")

    answer = count(system)
    assert (answer["value"], answer["complete"], warning_codes(answer)) == (200, False, {"gap"})
    assert "deleted 100 records" in agent.output()
    assert count(system, **{"from": START + 2 * HOUR + 60})["complete"]
    assert count(system, ask="status")["lost"] == 100


@pytest.mark.parametrize(("records", "agent_runs"), [(30, True), (250, False)])
def test_a_topic_made_anew_halts_its_partition_until_it_is_resumed(system, admin, records, agent_runs):
    if not agent_runs:
        system.agent.stop()
    topic = system.prefix + "clickstream"
    admin.delete_topics([topic])[topic].result(30)
    # The running agent's client may get the broker to create it first.
    wait_for(lambda: admin.create_topics([NewTopic(topic, 4)])[topic].exception(30) or True, "the new topic")
    with Deployment(system.kafka, system.env["SKETCHSTREAM_REDIS"], system.prefix, None) as new_producer:
        send(new_producer, 5, records)
    if not agent_runs:
        system.start("agent", "clickstream")

    halted = count_when(system, lambda answer: "halted" in warning_codes(answer))
    assert (halted["value"], halted["complete"]) == (100, False)
    assert "state resume clickstream" in state(system)
    state(system, "resume", "clickstream")
    resumed = count_when(system, lambda answer: answer["value"] == 100 + records)
    assert "gap" in warning_codes(resumed)


@pytest.mark.parametrize("damage", ["altered", "missing"])
def test_a_damaged_blob_is_reported_and_a_rebuild_mends_it(system, damage):
    key = f"{system.prefix}sketch:{{clickstream:0}}:state"
    [name] = [name for name in system.redis.hkeys(key) if b"/totals" in name and name.endswith(b"/top_urls")]
    system.redis.hset(key, name, system.redis.hget(key, name)[:-9]) if damage == "altered" else system.redis.hdel(
        key, name
    )

    error = count(system, ask="top", of="url")["error"]
    assert (error["code"], name.decode() in error["message"], "state rebuild" in error["message"]) == (
        "unavailable",
        True,
        True,
    )
    send(system, 0)
    halted = count_when(system, lambda answer: "halted" in warning_codes(answer))
    assert name.decode() in halted["warnings"][0]["message"]
    assert system.agent.running

    assert system.run("state", "rebuild", "clickstream", input="n\n").returncode == 1
    state(system, "rebuild", "clickstream", "--partition", 0, "--yes")
    assert system.ask("clickstream", "top", of="url", k=1)["items"][0]["value"] == 2


def test_an_export_restores_the_same_bytes_and_the_agent_reads_on(system, tmp_path):
    backup, before = tmp_path / "backup", system.state("clickstream")
    state(system, "export", backup)
    rows = [json.loads(line) for line in state(system, "--json").splitlines()]
    assert [(row["partition"], row["offset"], row["live"]) for row in rows] == [
        (0, 100, True),
        *((n, 0, True) for n in (1, 2, 3)),
    ]
    assert rows[0]["bytes"] > sum(map(len, before[0].values()))

    assert "--replace" in system.run("state", "import", str(backup)).stderr
    (tmp_path / "cut").write_bytes(backup.read_bytes()[:-40])
    assert "Nothing was imported" in system.run("state", "import", str(tmp_path / "cut"), "--replace").stderr
    state(system, "import", str(backup), "--prefix", system.prefix + "copy.")
    assert [system.redis.hgetall(f"{system.prefix}copy.sketch:{{clickstream:{n}}}:state") for n in range(4)] == before

    send(system, 1)
    assert system.ask("clickstream", "count")["value"] == 200
    state(system, "import", backup, "--replace")
    assert system.ask("clickstream", "count")["value"] == 200
    assert not list(system.redis.scan_iter(f"{system.prefix}*:state:*"))


def test_a_new_sketch_is_taken_up_on_an_idle_stream(system):
    system.agent.stop()
    system.options += ["--set", 'clickstream.sketches.countries={ kind = "ultraloglog", of = "country" }']
    system.start("agent", "clickstream")
    wait_for(lambda: any(name.endswith(b"/countries") for name in system.state("clickstream")[0]), "the new sketch")
    assert system.ask("clickstream", "count")["value"] == 100


def test_a_worker_that_expects_another_topic_says_so_and_advises_no_deletion(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path) as system:
        system.start("agent", "clickstream", "--set", "clickstream.topic=access-log")
        system.produce("access-log", [{"url": "/"}] * 3)
        wait_for(lambda: system.counted("clickstream") == 3, "the agent")
        system.start("worker")
        answer = count(system, timeout="1s")
    [warning] = answer["warnings"]
    assert (answer["value"], answer["complete"], warning["code"]) == (3, False, "halted")
    assert "read the topic access-log, and this worker expects clickstream" in warning["message"]
    assert "rebuild" not in warning["message"]
