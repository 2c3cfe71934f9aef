"""Each role works with the ACLs that the manual lists, and says which one it lacks."""

import asyncio
import json
import signal
import time

import pytest

from sketchstream import AccessError
from sketchstream.agent.app import run_agent
from sketchstream.cli.flags.settings import read_topologies
from sketchstream.client import Client
from sketchstream.config.settings import Settings
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker.app import run_worker
from tests.services.deployment import Deployment, wait_for
from tests.services.security.servers import KAFKA_ACLS, PASSWORD, STREAM, TOPICS, environment

TOPOLOGY = "topologies/sketchstream_topologies/builtin/clickstream.toml"


@pytest.fixture
def deployment(secured_kafka, secured_redis, prefix, tmp_path):
    with Deployment(secured_kafka.broker.address, secured_redis.admin_url, prefix, tmp_path) as deployment:
        yield deployment


@pytest.fixture
def settings_of(secured_kafka, secured_redis, prefix):
    address = secured_kafka.addresses["SASL_SSL"]
    return lambda role: Settings(
        address, secured_redis.url, prefix, secured_kafka.login(role), secured_redis.login(role)
    )


@pytest.fixture
def become(deployment, settings_of, tmp_path):
    """Gives the deployment's next commands a role's settings, with its passwords in files."""
    (tmp_path / "password").write_text(PASSWORD + "\n")

    def become(role):
        settings = settings_of(role)
        env = environment(settings.kafka_security, settings.redis_security)
        for server in ("KAFKA", "REDIS"):
            del env[f"SKETCHSTREAM_{server}_PASSWORD"]
            env[f"SKETCHSTREAM_{server}_PASSWORD_FILE"] = str(tmp_path / "password")
        deployment.env |= env | {"SKETCHSTREAM_KAFKA": settings.kafka, "SKETCHSTREAM_REDIS": settings.redis}
        return deployment

    return become


def clicks(count):
    """Old enough for the standing queries to have results."""
    return [{"ts": int(time.time()) - 900 + number, "url": f"/{number % 3}"} for number in range(count)]


def test_the_main_job(secured_kafka, secured_redis, deployment, become, prefix, pytestconfig):
    secured_kafka.create(prefix)
    secured_kafka.grant(prefix, KAFKA_ACLS)
    topology = "--topology", str(pytestconfig.rootpath / TOPOLOGY)
    agent, worker = become("agent").start("agent", *topology), become("worker").start("worker", *topology)
    sent = become("send").run("send", STREAM, "-", input="\n".join(map(json.dumps, clicks(100))))
    assert sent.returncode == 0, sent.stderr
    deployment.produce(STREAM, [b"not JSON"])
    asked = become("client").run("query", STREAM, "top", "url", "--fresh", "--timeout", "60s", "--json")
    assert asked.returncode == 0, asked.stderr
    answer = json.loads(asked.stdout)
    assert answer["complete"]
    assert [(item["key"], item["value"]) for item in answer["items"]] == [("/0", 34), ("/1", 33), ("/2", 33)]
    assert wait_for(lambda: deployment.messages("sketch.dead-letters"), "a dead letter")[0].value() == b"not JSON"
    wait_for(lambda: deployment.messages(f"sketch.results.{STREAM}"), "a standing query's result")

    for process in (agent, worker):
        process.send_signal(signal.SIGTERM)
    assert [agent.wait(30), worker.wait(30)] == [0, 0]
    assert "hunter" not in agent.output() + worker.output()
    denials = secured_redis.admin.acl_log()
    assert {entry["object"] for entry in denials if not entry["object"].startswith("client|")} == {"info"}


def test_a_wrong_password_is_not_waited_for(become):
    deployment = become("agent")
    deployment.env |= {"SKETCHSTREAM_KAFKA_PASSWORD_FILE": "", "SKETCHSTREAM_KAFKA_PASSWORD": "hunter3"}
    ended = deployment.run("agent", "--wait-for-servers", timeout=60)
    assert ended.returncode == 1
    [line] = [line for line in ended.stderr.splitlines() if " WARNING " not in line]
    assert "rejected the password of the user agent" in line
    assert "SKETCHSTREAM_KAFKA_PASSWORD" in line
    assert "hunter" not in ended.stderr


def test_a_worker_cannot_change_a_checkpoint(secured_redis, settings_of, prefix):
    Checkpoints(settings_of("agent")).partition(STREAM, 0).claim()
    checkpoints = Checkpoints(settings_of("worker"))
    store = checkpoints.partition(STREAM, 0)
    before = secured_redis.admin.hgetall(store.lease_key)
    assert checkpoints.snapshots(STREAM, [0])[1][0].generation == before[b"generation"]
    for change in (store.claim, lambda: checkpoints.redis.delete(store.lease_key)):
        with pytest.raises(AccessError, match=r"denied the user worker.*SKETCHSTREAM_REDIS_USER"):
            change()
    assert secured_redis.admin.hgetall(store.lease_key) == before


def test_redis_denials_in_scripts_and_pipelines(secured_redis, settings_of):
    secured_redis.set_user("agent", "-hincrby", "-time")
    checkpoints = Checkpoints(settings_of("agent"))
    with pytest.raises(AccessError, match=r"denied the user agent access: .*command\. Give"):
        checkpoints.partition(STREAM, 0).claim()
    with pytest.raises(AccessError, match=r"denied the user agent access: .*'time' command\. Give"):
        checkpoints.snapshots(STREAM, [0])


async def play(role, settings):
    """Does a role's work in this process, until it fails."""
    topologies = {STREAM: read_topologies((), ())[STREAM]}
    async with asyncio.timeout(60):
        if role == "agent":
            await run_agent(settings, list(topologies.values()), 3, asyncio.Event())
        elif role == "worker":
            await run_worker(settings, topologies, 10**7, 3, [], asyncio.Event())
        else:
            async with Client(settings.kafka, prefix=settings.prefix, security=settings.kafka_security) as client:
                await client.ask(STREAM, "count")


def without(row):
    """A role that can see a topic gets further before it is stopped."""
    role, operation, resource, name = row
    weaker = [(role, "Describe", resource, name)] if resource == "topic" and operation != "Describe" else []
    return [each for each in KAFKA_ACLS if each != row] + weaker


# The other rows have tests of their own below.
@pytest.mark.parametrize(
    "row", [row for row in KAFKA_ACLS if row[:2] not in [("worker", "Write"), ("send", "Write")]], ids=" ".join
)
async def test_a_missing_kafka_acl_is_named(secured_kafka, deployment, settings_of, prefix, row):
    role, operation, resource, name = row
    secured_kafka.create(prefix)
    # Write on any topic lets a producer start.
    secured_kafka.grant(prefix, [*without(row), (role, "Write", "topic", "another")])
    deployment.produce(STREAM, [b"not JSON"])
    name = prefix + name.replace("STREAM", STREAM).removesuffix("*")
    with pytest.raises(AccessError, match=f"denied the user {role} {operation} on the {resource} {name}"):
        await play(role, settings_of(role))
    assert deployment.counted(STREAM) == 0


def test_send_without_its_acl(secured_kafka, become, prefix):
    secured_kafka.create(prefix, [STREAM])
    secured_kafka.grant(prefix, without(("send", "Write", "topic", "STREAM")))
    ended = become("send").run("send", STREAM, "-", input='{"url": "/"}\n', timeout=60)
    assert ended.returncode == 1
    assert "denied the user send Write" in ended.stderr
    assert "Traceback" not in ended.stderr


async def test_topics_are_made_only_with_create(secured_kafka, settings_of, prefix):
    secured_kafka.grant(prefix, KAFKA_ACLS)
    with pytest.raises(AccessError, match=f"Create on the topic {prefix}sketch.replies"):
        await play("client", settings := settings_of("client"))
    secured_kafka.grant(prefix, [("client", "Create", "topic", name) for name in TOPICS[2:4]])
    async with Client(settings.kafka, prefix=prefix, security=settings.kafka_security):
        topics = secured_kafka.admin.list_topics(timeout=30).topics
    assert {name for name in topics if name.startswith(prefix)} == {prefix + name for name in TOPICS[2:4]}


async def test_acls_that_are_taken_away_while_running(secured_kafka, deployment, settings_of, prefix, caplog):
    secured_kafka.create(prefix)
    # It still sees the topics that it may no longer write.
    secured_kafka.grant(prefix, [*KAFKA_ACLS, ("worker", "Describe", "topic", "sketch.*")])
    agent, worker = (asyncio.create_task(play(role, settings_of(role))) for role in ("agent", "worker"))
    await asyncio.to_thread(deployment.ask, STREAM, "count")

    secured_kafka.revoke(prefix, describing := ("worker", "Describe", "topic", "STREAM"))
    request = {"stream": STREAM, "ask": "count", "fresh": True, "timeout": "1s"}
    while (answer := await asyncio.to_thread(deployment.request, request))["ok"]:
        assert not worker.done()
    assert answer["error"]["code"] == "unavailable"
    assert f"denied the user worker Describe on the topic {prefix}{STREAM}" in caplog.text
    secured_kafka.grant(prefix, [describing])

    secured_kafka.revoke(prefix, ("worker", "Write", "topic", "sketch.replies*"))
    while f"denied the user worker Write on the topic {prefix}sketch.replies" not in caplog.text:
        await asyncio.to_thread(deployment.produce, "sketch.requests", [{"stream": STREAM, "ask": "count"}])
        assert not worker.done()

    secured_kafka.revoke(prefix, ("worker", "Write", "topic", "sketch.results.*"))
    await asyncio.to_thread(deployment.produce, STREAM, clicks(100))
    with pytest.raises(AccessError, match=f"Write on the topic {prefix}sketch.results.{STREAM}"):
        await worker

    deployment.redis.execute_command("ACL", "SETUSER", "agent", "resetkeys")
    with pytest.raises(AccessError, match=r"Redis at .* denied the user agent"):
        await agent
