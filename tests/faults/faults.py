"""Each fault strikes under traffic, and returns once the part that it struck is back."""

import re
import signal
import uuid
from functools import partial

from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions

from tests.faults.rig import PATIENCE, RIGGED
from tests.faults.rigged_agent import STEPS
from tests.faults.traffic import STREAMS
from tests.services.deployment import wait_for

_MOST_PARTITIONS = 6


def _take_agent(rig):
    return rig.agents.pop(rig.random.randrange(len(rig.agents)))


def wait_for_a_checkpoint(rig):
    before = sum(map(rig.counted, STREAMS))
    rig.send()
    wait_for(lambda: sum(map(rig.counted, STREAMS)) != before, "a checkpoint", PATIENCE, pause=0.1)


def wait_until_all_are_at_work(rig):
    """Before a server goes down. A process that finds none at its start exits, for its supervisor to start it again."""
    for process in filter(None, [*rig.agents, rig.worker]):
        wait_for(lambda: re.search("Counting|Answering", process.output()), process.name, PATIENCE)  # noqa: B023
    wait_for_a_checkpoint(rig)


def agent_killed(rig):
    wait_for_a_checkpoint(rig)
    rig.send()
    _take_agent(rig).kill()
    rig.probe()
    rig.add_agent()


def agent_stopped_past_its_session(rig):
    rig.catch_up()
    zombie = _take_agent(rig)
    rig.send()
    zombie.send_signal(signal.SIGSTOP)
    rig.send()
    rig.probe()
    if not rig.agents:
        rig.add_agent()
    rig.catch_up()
    zombie.send_signal(signal.SIGCONT)
    rig.agents.append(zombie)


def agent_added_and_one_removed(rig):
    added = rig.add_agent()
    rig.send()
    wait_for(lambda: "Counting" in added.output(), "the new agent to get partitions", PATIENCE)
    rig.send()
    while len(rig.agents) > 1:
        removed = _take_agent(rig)
        removed.stop()
        assert removed.returncode == 0


def agent_killed_at(step, rig, **rigging):
    while rig.agents:
        _take_agent(rig).stop()
    doomed = rig.add_agent(DIE_AT=step, **rigging)
    rig.send(2)
    assert doomed.wait(PATIENCE) == -signal.SIGKILL
    rig.agents.remove(doomed)
    rig.add_agent()


def redis_restarted(rig):
    wait_until_all_are_at_work(rig)
    rig.server.kill()
    rig.send()
    rig.probe()
    rig.server.start()


def redis_out_of_memory(rig):
    wait_for_a_checkpoint(rig)
    refusals = sum(agent.output().count("maxmemory") for agent in rig.agents)
    rig.redis.config_set("maxmemory", 1)
    rig.send(2)
    wait_for(lambda: sum(agent.output().count("maxmemory") for agent in rig.agents) > refusals, "a refusal", PATIENCE)
    rig.probe()
    rig.redis.config_set("maxmemory", 0)


def redis_rolled_back(rig):
    """Within the agents' leases, so that the fences do not give it away."""
    rig.send(2)
    rig.catch_up()
    keys = list(rig.redis.scan_iter(f"{rig.prefix}sketch:*"))
    with rig.redis.pipeline() as snapshot:
        dumps = [snapshot.dump(key) for key in keys] and snapshot.execute()
    rig.send(2)
    rig.catch_up()
    with rig.redis.pipeline() as rollback:
        for key, dump in zip(keys, dumps, strict=True):
            rollback.restore(key, 0, dump, replace=True)
        rollback.execute()


def redis_emptied(rig):
    wait_for_a_checkpoint(rig)
    rig.redis.flushall()


def broker_restarted(rig):
    wait_until_all_are_at_work(rig)
    rig.send()
    rig.random.choice([rig.broker.kill, rig.broker.stop])()
    rig.broker.start()


def worker_killed_with_requests_in_flight(rig):
    rig.probe()
    # No agent may answer their wait until the worker is dead.
    for agent in rig.agents:
        agent.send_signal(signal.SIGSTOP)
    rig.send()
    requests = [
        {"id": uuid.uuid4().hex, "stream": stream, "ask": "count", "fresh": True, "timeout": "80s"}
        for stream in STREAMS
    ]
    rig.produce("sketch.requests", requests, partition=0)
    rig.produce(
        "sketch.requests", [{"id": (last := uuid.uuid4().hex), "stream": STREAMS[0], "ask": "count"}], partition=0
    )
    rig.reply(last)
    rig.worker.kill()
    for agent in rig.agents:
        agent.send_signal(signal.SIGCONT)
    rig.worker = rig.start("worker")
    rig.catch_up()
    for request in requests:
        assert rig.reply(request["id"])["value"] == rig.traffic.count(request["stream"])


def transaction_aborted(rig):
    producer = Producer({"bootstrap.servers": rig.kafka, "transactional.id": uuid.uuid4().hex, "log_level": 0})
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    for stream in STREAMS * 50:
        producer.produce(rig.prefix + stream, b'{"url": "/", "query": "q", "meter_id": "x", "kwh": 1}', partition=0)
    producer.flush(PATIENCE)
    rig.send()
    rig.probe()
    producer.abort_transaction(PATIENCE)


def backfill_killed_and_repeated(rig):
    """The backfill stays through the faults that follow, until the round ends."""
    rig.catch_up()
    clicks, file = rig.random.randrange(300, 900), rig.folder / "history.jsonl"
    file.write_bytes(rig.traffic.history(clicks))
    command = "backfill", "clickstream", str(file), "--name", "history"
    assert rig.start(*command, program=RIGGED, DIE_AT="backfill copied").wait(PATIENCE) == -signal.SIGKILL
    rig.send()
    assert rig.ask("clickstream", "count")["value"] == rig.traffic.count("clickstream")
    repeated = rig.start(*command)
    rig.send()
    assert repeated.wait(PATIENCE) == 0
    rig.traffic.backfilled = clicks
    rig.probe()


def partitions_added(rig):
    if rig.partitions == _MOST_PARTITIONS:
        return agent_killed(rig)
    rig.partitions += 1
    admin = rig.admin()
    for future in admin.create_partitions(
        [NewPartitions(rig.prefix + name, rig.partitions) for name in STREAMS]
    ).values():
        future.result(PATIENCE)
    for topic in (rig.prefix + stream for stream in STREAMS):
        known = lambda: len(rig.producer.list_topics(topic, PATIENCE).topics[topic].partitions)  # noqa: B023, E731
        wait_for(lambda: known() == rig.partitions, "the new partitions")  # noqa: B023
    return None


# These two make the agents count again what they had counted, which would hide the traces of any fault before them.
ERASING = [redis_emptied, redis_rolled_back]
OTHERS = [
    agent_killed,
    agent_stopped_past_its_session,
    agent_added_and_one_removed,
    *(partial(agent_killed_at, step) for step in STEPS),
    redis_restarted,
    redis_out_of_memory,
    broker_restarted,
    worker_killed_with_requests_in_flight,
    transaction_aborted,
    backfill_killed_and_repeated,
    partitions_added,
]
