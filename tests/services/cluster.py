"""A real Redis Cluster of three shards, and what an operator does to one."""

from contextlib import contextmanager

from redis.crc import key_slot

from sketchstream.stack import RedisCluster
from sketchstream.stack.ports import HOST
from sketchstream.stack.redis_cluster import RedisNode
from tests.services.deployment import wait_for

_QUICK = {"cluster-node-timeout": "1500", "cluster-replica-validity-factor": "0", "repl-diskless-sync-delay": "0"}


def identity(node):
    return node.call("CLUSTER", "MYID")


def is_primary(node):
    return node.call("ROLE")[0] == "master"


class Cluster(RedisCluster):
    def __init__(self, directory, shards=3):
        super().__init__(directory, shards, _QUICK | {"cluster-allow-replica-migration": "no"})
        self.added = []

    @property
    def members(self):
        return self.nodes + self.added

    def stop(self):
        for node in self.members:
            node.kill()

    def add_node(self):
        """A primary without slots."""
        new = RedisNode(self.directory / f"added-{len(self.added)}", _QUICK)
        others = self.members
        self.added.append(new)
        new.start()
        for node in others:
            node.meet(new)
            new.meet(node)
        self.settle()
        return new

    def settle(self):
        """Waits until all nodes know each other, suspect none, and agree on who has each slot."""

        def agree():
            views = [node.call("CLUSTER", "NODES") for node in self.members]
            slots = {str([(*each[:2], each[2][1]) for each in node.call("CLUSTER", "SLOTS")]) for node in self.members}
            return (
                len(slots) == 1
                and all(len(view.splitlines()) == len(self.members) for view in views)
                and not any(word in view for view in views for word in ("fail", "handshake"))
                and all("cluster_state:ok" in node.call("CLUSTER", "INFO") for node in self.members)
            )

        wait_for(agree, "the cluster to settle")

    def owner(self, key):
        slot, asked = key_slot(key.encode()), next(node for node in self.members if node.process.running)
        [port] = [primary[1] for first, last, primary, *_ in asked.call("CLUSTER", "SLOTS") if first <= slot <= last]
        return next(node for node in self.members if node.port == port)

    @contextmanager
    def moving(self, key, target):
        """Moves the key's slot as redis-cli does. Meanwhile, the function that it yields moves single keys."""
        slot, source = key_slot(key.encode()), self.owner(key)

        def migrate(*keys):
            source.call("MIGRATE", HOST, target.port, "", 0, 30_000, "KEYS", *keys)

        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", identity(source))
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", identity(target))
        yield migrate
        while keys := source.call("CLUSTER", "GETKEYSINSLOT", slot, 100):
            migrate(*keys)
        for node in (target, source):
            node.call("CLUSTER", "SETSLOT", slot, "NODE", identity(target))
        self.settle()

    def move(self, key, target):
        with self.moving(key, target):
            pass

    def replicate(self, replica, primary):
        def has_copied():
            info = replica.call("INFO", "replication")
            return (info.get("master_port"), info.get("master_link_status")) == (primary.port, "up")

        name = identity(primary)
        replica.call("CLUSTER", "REPLICATE", name)
        wait_for(has_copied, "the replica's copy")
        for node in self.members:
            wait_for(lambda: identity(replica) in str(node.call("CLUSTER", "REPLICAS", name)), "news of it")  # noqa: B023
