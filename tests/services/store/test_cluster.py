"""Redis Cluster, one behaviour at a time. tests/faults has agents and workers meet its faults under traffic."""

import io
import json
import signal
import threading
from dataclasses import replace

import pytest
import redis

from sketchcore.encoding import pack
from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError, UnreachableError
from sketchstream.stack import RedisCluster, Stack, StackError
from sketchstream.stack.ports import HOST
from sketchstream.store import backups
from sketchstream.store import cluster as redis_cluster
from sketchstream.store import connection as redis_connection
from sketchstream.store.checkpoints import Cause, Checkpoints, Heartbeat, LeaseLostError
from sketchstream.store.keys import stored_partitions
from sketchstream.store.streams import StreamStore
from sketchstream.store.url import parse_url
from sketchstream.worker.outbox import Outbox
from sketchstream_topologies.standing.schedule import Step
from tests.services.cluster import Cluster
from tests.services.deployment import Deployment, cluster_client, wait_for

BEAT = Heartbeat(9, 0, live=True)
PARTITIONS = range(12)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as made:
        yield made


@pytest.fixture
def checkpoints(cluster, prefix):
    """Partition N of `s` is at offset N + 1."""
    made = Checkpoints(Settings(redis=cluster.url, prefix=prefix))
    for number in PARTITIONS:
        write(made, number, number + 1)
    assert {shard_of(cluster, made, number) for number in PARTITIONS} >= set(cluster.nodes)
    return made


def write(checkpoints, number, offset):
    store = checkpoints.partition("s", number)
    return store.commit(store.claim(), offset, {"progress": pack("p", offset), "blob": pack("b", number)}, [], BEAT)


def shard_of(cluster, checkpoints, number):
    return cluster.owner(checkpoints.partition("s", number).state_key)


def apart_from_the_first(cluster, checkpoints):
    """A shard that lacks partition 0, and its partitions."""
    shard = next(node for node in cluster.nodes if node is not shard_of(cluster, checkpoints, 0))
    return shard, [number for number in PARTITIONS if shard_of(cluster, checkpoints, number) is shard]


def offsets(checkpoints):
    return [each.status.offset for each in checkpoints.snapshots("s", PARTITIONS)[1]]


def blobs(checkpoints):
    return list(StreamStore(checkpoints, "s").blobs({number: ["blob"] for number in PARTITIONS}).values())


def test_urls():
    url = parse_url("rediss+cluster://me:secret@a:7000,[::1],b:7002/0")
    assert (url.is_cluster, url.has_tls, url.shown) == (True, True, "rediss+cluster://a:7000,[::1],b:7002")
    assert url.addresses == [("a", 7000), ("::1", 6379), ("b", 7002)]
    with pytest.raises(SketchstreamError, match="only database 0"):
        parse_url("redis+cluster://a:7000/1")


def test_a_url_of_the_wrong_kind_is_told_the_right_one(cluster, checkpoints, redis_url, prefix):
    node = f"{HOST}:{cluster.nodes[0].port}"
    advice = rf"one node of a Redis Cluster.* to redis\+cluster://{node}\b"
    for url, message in [
        (f"redis://{node}/0", advice),
        (f"redis://{node}/1", advice),
        (redis_url.replace("redis:", "redis+cluster:"), f"is not a cluster.* to {redis_url}"),
    ]:
        with pytest.raises(SketchstreamError, match=message) as caught:
            Checkpoints(Settings(redis=url)).check_server()
        assert not isinstance(caught.value, UnreachableError)
    with pytest.raises(redis.RedisError, match=advice):
        offsets(Checkpoints(Settings(redis=f"redis://{node}/0", prefix=prefix)))


def test_a_plain_url_will_do_for_one_shard_and_a_cluster_that_is_down_is_waited_for(tmp_path):
    with Cluster(tmp_path, shards=1) as single:
        plain = Checkpoints(Settings(redis=single.nodes[0].url))
        plain.check_server()
        write(plain, 0, 7)
        assert offsets(plain)[0] == offsets(Checkpoints(Settings(redis=single.url)))[0] == 7
        single.nodes[0].call("CLUSTER", "DELSLOTSRANGE", 0, 16383)
        with pytest.raises(UnreachableError, match="any slots"):
            Checkpoints(Settings(redis=single.url)).check_server()
    with pytest.raises(UnreachableError, match=r"Cannot reach Redis at redis\+cluster.*refused"):
        Checkpoints(Settings(redis=single.url)).check_server()


def test_snapshots_take_one_round_trip_to_each_shard(checkpoints, monkeypatch):
    sent, send = [], redis.Connection.send_packed_command
    offsets(checkpoints)
    monkeypatch.setattr(
        redis.Connection, "send_packed_command", lambda self, *a, **k: sent.append(self.port) or send(self, *a, **k)
    )
    assert offsets(checkpoints) == [number + 1 for number in PARTITIONS]
    assert len(sent) == len(set(sent)) >= 3


@pytest.mark.parametrize("skew", [-3_600_000, 3_600_000])
def test_a_partition_is_judged_by_its_own_shards_clock(cluster, checkpoints, monkeypatch, skew):
    shard, (live, silent, *_) = apart_from_the_first(cluster, checkpoints)
    exchange = redis_cluster.exchange_timed

    def skewed(server, commands):
        replies, clock = exchange(server, commands)
        is_off = server.connection_pool.connection_kwargs["port"] == shard.port
        return replies, replace(clock, now=clock.now + skew * is_off)

    monkeypatch.setattr(redis_cluster, "exchange_timed", skewed)
    for number, age in ((live, 0), (silent, 60_000)):
        for field in ("seen_at", "caught_up_at"):
            shard.call("HINCRBY", checkpoints.partition("s", number).lease_key, field, skew - age)
    now, snapshots = checkpoints.snapshots("s", [0, live, silent])
    assert [each.status.is_live(now) for each in snapshots] == [True, True, False]
    assert [now - each.status.caught_up_at for each in snapshots] == pytest.approx([0, 0, 60_000], abs=10_000)


def test_warnings_and_refusals_are_of_one_shard(cluster, checkpoints, caplog):
    shard, numbers = apart_from_the_first(cluster, checkpoints)
    for number in PARTITIONS:
        checkpoints.redis.hdel(checkpoints.partition("s", number).lease_key, "seen_at")
    shard.call("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "min-replicas-to-write", 1)
    try:
        checkpoints.check_server()
        causes = [each.cause for each in checkpoints.snapshots("s", PARTITIONS)[1]]
    finally:
        shard.call("CONFIG", "SET", "maxmemory-policy", "noeviction", "min-replicas-to-write", 0)
    [warning] = caplog.messages
    assert f"{HOST}:{shard.port} may evict" in warning
    assert causes == [Cause.REDIS if number in numbers else None for number in PARTITIONS]


def test_a_silent_shard_is_waited_for_once_and_holds_up_no_other(cluster, checkpoints, prefix, monkeypatch, caplog):
    monkeypatch.setitem(redis_connection._TIMEOUTS, "socket_timeout", 1)
    shard, numbers = apart_from_the_first(cluster, checkpoints)
    starting = Checkpoints(Settings(redis=cluster.url, prefix=prefix))
    shard_of(cluster, checkpoints, 0).call("SCRIPT", "FLUSH")
    shard.process.send_signal(signal.SIGSTOP)
    try:
        starting.check_server()
        assert f"{HOST}:{shard.port}" in caplog.text
        for attempt in (starting.redis.ping, lambda: write(starting, numbers[0], 50)):
            with pytest.raises(redis.TimeoutError, match=f"{shard.port} does not answer"):
                attempt()
        assert write(starting, 0, 50).offset == 50
    finally:
        shard.process.send_signal(signal.SIGCONT)
    cluster.settle()

    def is_back():
        try:
            return starting.redis.ping()
        except redis.RedisError:
            return False

    wait_for(is_back, "the shard to be used again")


def test_everything_follows_a_slot_to_a_shard_that_had_none(cluster, checkpoints, prefix):
    store, new = checkpoints.partition("s", 3), cluster.add_node()
    expected, stale = [[pack("b", number)] for number in PARTITIONS], Checkpoints(checkpoints.settings)
    claim = store.claim()
    offsets(stale)
    with cluster.moving(store.state_key, new) as migrate:
        migrate(store.state_key)
        assert offsets(checkpoints) == [number + 1 for number in PARTITIONS]
        assert blobs(checkpoints) == expected
        assert stored_partitions(Checkpoints(checkpoints.settings)) == [("s", each) for each in PARTITIONS]
        # A script needs both keys in one place. It fails whole if that takes long, and otherwise waits.
        with pytest.raises(redis.RedisError, match="moving"):
            store.commit(claim, 40, {}, [], BEAT)
        mover = threading.Timer(0.1, migrate, [store.lease_key])
        mover.start()
        store.commit(claim, 41, {}, [], BEAT)
        mover.join()
    assert new.call("HGET", store.state_key, "offset") == "41"
    _, [clock] = stale.redis.timed([("HGET", store.state_key, "offset")])
    assert clock.server.connection_pool.connection_kwargs["port"] == new.port
    assert (offsets(stale)[3], blobs(stale)) == (41, expected)


def test_a_pipeline_keeps_its_order_while_a_slot_moves(cluster, checkpoints):
    store = checkpoints.partition("s", 5)
    source = shard_of(cluster, checkpoints, 5)
    with cluster.moving(store.state_key, next(node for node in cluster.nodes if node is not source)) as migrate:
        migrate(store.lease_key)
        source.call("CONFIG", "RESETSTAT")
        checkpoints.snapshots("s", [5])
        # The lease was fetched from the other shard, so the state had to be read again after it.
        assert source.call("INFO", "commandstats")["cmdstat_hmget"]["calls"] == 2


def test_a_script_whose_reply_is_lost_takes_effect_once(checkpoints, monkeypatch):
    file, ledger = io.BytesIO(), Outbox(checkpoints, "s", "query", "me")
    backups.export(checkpoints, ["s"], [("s", 1)], file)
    store, send, losses = checkpoints.partition("s", 1), checkpoints.redis._send, []
    claim = store.claim()

    def losing(command, options):
        reply = send(command, options)
        if command[0] == "EVALSHA" and command not in losses:
            losses.append(command)
            raise redis.ConnectionError
        return reply

    monkeypatch.setattr(checkpoints.redis, "_send", losing)
    with pytest.raises(LeaseLostError):
        store.commit(claim, 30, {}, [], BEAT)
    assert store.claim().offset == 30
    with pytest.raises(LeaseLostError):
        ledger.store(Step(60, {}))
    assert ledger.load()[0] == 60
    assert backups.restore(checkpoints, io.BytesIO(file.getvalue()), replace=True) == [("s", 1)]
    assert offsets(checkpoints)[1] == 2


def test_the_commands(kafka, cluster, redis_url, prefix, tmp_path):
    clicks = [{"ts": 1_700_000_000 + number, "url": f"/{number % 3}"} for number in range(40)]
    with Deployment(kafka, cluster.url, prefix, tmp_path) as system:

        def run(*arguments):
            done = system.run(*arguments)
            assert done.returncode == 0, done.stderr
            return done.stdout

        agent = system.start("agent", "clickstream")
        for partition in range(4):
            system.produce("clickstream", [*clicks, b"not JSON"], partition=partition)
        wait_for(lambda: system.counted("clickstream") == 164, "the agent")
        agent.stop()
        before, export = system.state("clickstream"), str(tmp_path / "export")
        rows = [json.loads(line) for line in run("state", "list", "--json").splitlines()]
        assert [(row["partition"], row["offset"], row["bytes"] > 0) for row in rows] == [
            (n, 41, True) for n in range(4)
        ]
        assert "4" in run("dead-letters", "clickstream", "--json")

        run("state", "export", export)
        run("state", "rebuild", "clickstream", "--yes")
        assert system.state("clickstream") == []
        run("state", "import", export)
        assert system.state("clickstream") == before
        run("state", "import", export, "--redis", redis_url)
        with redis.Redis.from_url(redis_url) as plain:
            assert [plain.hgetall(f"{prefix}sketch:{{clickstream:{n}}}:state") for n in range(4)] == before

        for number in range(4):
            replaced = "Partition is not the log that its checkpoint was counted from"
            system.redis.hset(f"{prefix}sketch:{{clickstream:{number}}}:lease", "problem", replaced)
        run("state", "resume", "clickstream")
        assert system.counted("clickstream") == 0


def test_a_local_cluster_keeps_its_data_and_its_number_of_shards(tmp_path):
    keys = [f"key{number}" for number in range(20)]
    with Stack(tmp_path, embedded=True, redis_shards=2) as stack, cluster_client(stack.redis) as client:
        assert f"SKETCHSTREAM_REDIS={stack.redis}\n" in stack.env_file.read_text()
        assert len(client.get_primaries()) == 2
        for key in keys:
            client.set(key, key)
    for shards in (None, 3):
        with pytest.raises(StackError, match="was made with --redis-shards 2"):
            Stack(tmp_path, embedded=True, redis_shards=shards).start()
    # As if other programs had taken every port.
    for record in tmp_path.glob("redis/*/*port"):
        record.unlink()
    with RedisCluster(tmp_path / "redis", 2) as again, cluster_client(again.url) as client:
        assert [client.get(key).decode() for key in keys] == keys
