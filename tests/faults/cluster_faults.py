"""The faults that only a Redis Cluster has. `rig.spare` is its fourth node: a replica, or a primary without slots."""

import signal
from collections import defaultdict

from confluent_kafka import ConsumerGroupState

from tests.faults.faults import wait_until_all_are_at_work
from tests.faults.rig import PATIENCE
from tests.faults.traffic import STREAMS
from tests.services.cluster import is_primary
from tests.services.deployment import wait_for


def _places_by_shard(rig):
    places = defaultdict(list)
    for place in sorted(rig.log_ends()):
        places[rig.server.owner(rig.key(place, "state"))].append(place)
    return places


def _refusals(node, code):
    return node.call("INFO", "errorstats").get(f"errorstat_{code}", {}).get("count", 0)


def _no_rebalance_is_due(rig):
    admin = rig.admin()
    futures = admin.describe_consumer_groups([f"{rig.prefix}sketch.agent.{stream}" for stream in STREAMS]).values()
    groups = [future.result() for future in futures if not future.exception()]
    settled = [group.state == ConsumerGroupState.STABLE and len(group.members) == len(rig.agents) for group in groups]
    return sum(settled) == len(STREAMS)


def _shard_without_replica(rig):
    """One such shard, and the partitions of the others. All are claimed, since that needs the shard of partition 0."""
    wait_until_all_are_at_work(rig)
    wait_for(lambda: _no_rebalance_is_due(rig), "the agents to share out the partitions", PATIENCE, pause=0.2)
    keys = [rig.key(place, "lease") for place in rig.log_ends()]
    before = {key: rig.redis.hget(key, "seen_at") for key in keys}

    def is_held(key):
        seen_at, problem = rig.redis.hmget(key, ["seen_at", "problem"])
        return seen_at and seen_at != before[key] and not problem

    wait_for(lambda: all(map(is_held, keys)), "every partition to be claimed", PATIENCE)
    places = _places_by_shard(rig)
    followed = rig.spare.call("INFO", "replication").get("master_port")
    shard = rig.random.choice([node for node in places if node.port != followed])
    del places[shard]
    return shard, places


def _the_others_go_on(rig, others):
    """Three rounds, so that the agents have met the outage, and the cluster has declared it."""
    for _ in range(3):
        rig.send()
        ends = rig.log_ends()
        for node, places in others.items():
            for place in places:
                offset = lambda: node.call("HGET", rig.key(place, "state"), "offset")  # noqa: B023, E731
                wait_for(lambda: offset() == str(ends[place]), f"{place}, whose shard is up")  # noqa: B023


def shard_restarted(rig):
    shard, others = _shard_without_replica(rig)
    shard.kill()
    _the_others_go_on(rig, others)
    rig.probe()
    shard.start()
    rig.server.settle()


def shard_frozen(rig):
    """As when its machine vanishes: connections stay open, and nothing answers."""
    shard, others = _shard_without_replica(rig)
    shard.process.send_signal(signal.SIGSTOP)
    _the_others_go_on(rig, others)
    rig.probe()
    shard.process.send_signal(signal.SIGCONT)
    rig.server.settle()


def shard_failed_over(rig):
    """To a replica that lacks the latest checkpoints, and all scripts."""
    wait_until_all_are_at_work(rig)
    shard, replica = rig.random.choice(list(_places_by_shard(rig))), rig.spare
    rig.server.replicate(replica, shard)
    replica.call("SCRIPT", "FLUSH")
    replica.call("CONFIG", "SET", "masterauth", "cuts the link")
    replica.call("CLIENT", "KILL", "TYPE", "master")
    rig.send(2)
    rig.catch_up()
    shard.kill()
    rig.send()
    rig.probe()
    wait_for(lambda: is_primary(replica), "the failover", PATIENCE)
    replica.call("CONFIG", "SET", "masterauth", "")
    rig.send()
    rig.catch_up()
    shard.start()
    wait_for(lambda: not is_primary(shard), "the old primary to follow the new one")
    rig.spare = shard
    rig.server.settle()
    rig.redis.nodes_manager.initialize()


def slots_moved(rig):
    """Each stays half moved until an agent has been told to try again, and then to ask the other shard."""
    rig.send()
    rig.catch_up()
    for _ in range(3):
        places = _places_by_shard(rig)
        source = max(places, key=lambda node: len(places[node]))
        target = rig.random.choice([node for node in places if node is not source])
        keys = [rig.key(place, kind) for place in [rig.random.choice(places[source])] for kind in ("state", "lease")]
        rig.random.shuffle(keys)
        with rig.server.moving(keys[0], target) as migrate:
            for key, code in zip(keys, ("TRYAGAIN", "ASK"), strict=True):
                migrate(key)
                before = _refusals(source, code)
                rig.send()
                wait_for(lambda: _refusals(source, code) > before, code, PATIENCE)  # noqa: B023
                rig.probe()
        rig.send()


ALL = [shard_restarted, shard_frozen, shard_failed_over, slots_moved]
