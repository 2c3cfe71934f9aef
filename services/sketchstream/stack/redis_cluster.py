"""A local Redis Cluster, for `stack --redis-shards` and the tests."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import redis
from redis.crc import REDIS_CLUSTER_HASH_SLOTS

from sketchstream.stack.lifetime import Runnable
from sketchstream.stack.ports import HOST, choose_port
from sketchstream.stack.redis_server import RedisServer


class RedisNode(RedisServer):
    """A Redis in cluster mode. It has a second port, on which the nodes talk to each other."""

    _bus_port: int | None = None

    def call(self, *command: Any) -> Any:
        with redis.Redis(HOST, self.port, socket_timeout=30, decode_responses=True, protocol=2) as client:
            return client.execute_command(*command)

    def meet(self, other: "RedisNode") -> None:
        self.call("CLUSTER", "MEET", HOST, other.port, other._bus_port)

    def _more_settings(self) -> dict[str, str]:
        self._bus_port = self._bus_port or choose_port(self.directory / "bus-port", avoid=self.port)
        cluster = {
            "cluster-enabled": "yes",
            "cluster-port": str(self._bus_port),
            "cluster-announce-ip": HOST,
            # Otherwise one shard's outage stops them all.
            "cluster-require-full-coverage": "no",
        }
        return cluster | super()._more_settings()


class RedisCluster(Runnable):
    """A local Redis Cluster, which `Stack` runs when it is given shards.

    One node for each shard, with no replicas. Each keeps its data in a folder of its own in `directory`.
    """

    def __init__(self, directory: Path, shards: int, settings: Mapping[str, str] | None = None) -> None:
        self.directory = directory.absolute()
        self.nodes = [RedisNode(self.directory / f"shard-{number}", settings) for number in range(shards)]

    @property
    def url(self) -> str:
        return "redis+cluster://" + ",".join(f"{HOST}:{node.port}" for node in self.nodes)

    def start(self) -> None:
        """Starts the nodes, and returns when every node knows where every slot is.

        It comes back with the same data, on any ports.
        """
        is_new = shards_in(self.directory) is None
        try:
            for number, node in enumerate(self.nodes):
                if is_new and node.directory.exists():
                    # An earlier start was interrupted before anyone could use it.
                    shutil.rmtree(node.directory)
                node.start()
                if is_new:
                    first, end = (REDIS_CLUSTER_HASH_SLOTS * each // len(self.nodes) for each in (number, number + 1))
                    node.call("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
                    node.call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
                for earlier in self.nodes[:number]:
                    node.meet(earlier)
                    earlier.meet(node)
            for node in self.nodes:
                node.process.wait_until(lambda: self._is_known_to(node))  # noqa: B023
            (self.directory / "shards").write_text(f"{len(self.nodes)}\n")
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        for node in self.nodes:
            node.stop()

    def kill(self) -> None:
        for node in self.nodes:
            node.kill()

    def check(self) -> None:
        """Raises, with the end of its log, if a node has died."""
        for node in self.nodes:
            node.check()

    def _is_known_to(self, node: RedisNode) -> bool:
        ranges, ports = node.call("CLUSTER", "SLOTS"), {each.port for each in self.nodes}
        served = sum(last - first + 1 for first, last, primary, *_ in ranges if primary[1] in ports)
        return bool(served == REDIS_CLUSTER_HASH_SLOTS and "cluster_state:ok" in node.call("CLUSTER", "INFO"))


def shards_in(directory: Path) -> int | None:
    """How many shards the cluster that was made there has."""
    record = directory / "shards"
    text = record.read_text().strip() if record.exists() else ""
    return int(text) if text.isdecimal() else None
