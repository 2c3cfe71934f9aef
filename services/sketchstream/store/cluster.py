"""The client of a Redis Cluster. It takes the same calls as that of one server, so no other code tells them apart.

redis-py's cluster client keeps the map of slots and follows redirections. This adds what checkpoints need: each shard's
clock, pipelines that keep their order while a slot moves, and shards that go on working while another is down.
"""

import logging
import ssl
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import redis
from redis.client import Pipeline
from redis.cluster import ClusterNode, RedisCluster
from redis.crc import key_slot
from redis.exceptions import (
    AskError,
    AuthenticationError,
    ClusterDownError,
    ClusterError,
    MovedError,
    RedisClusterException,
    TryAgainError,
)

from sketchstream.errors import SketchstreamError
from sketchstream.store.clients import Clock, Command, GuardedRedis, TlsConnection, exchange_timed
from sketchstream.store.url import RedisUrl

T = TypeVar("T")
Address = tuple[str, int]

# The least time between two readings of the map of slots, while a shard is down.
_REFRESH_SECONDS = 0.5

# It logs each failed reading of the map as an error. Our callers report an outage once.
logging.getLogger("redis.cluster").setLevel(logging.CRITICAL)


class ClusterRedis(GuardedRedis):
    """The client that `connect` makes for a redis+cluster:// URL.

    It sends nothing until the first command. A command's keys must share a slot, and there are no transactions.

    A command whose connection fails is sent once more, though it may have run. So it is with one server too.
    """

    def __init__(self, url: RedisUrl, options: dict[str, Any], tls: ssl.SSLContext | None, login_settings: str) -> None:
        # This pool never connects. It holds the login and the encoder.
        super().__init__(redis.ConnectionPool(**options), f"Redis at {url.shown}", login_settings)
        transport = (
            {"connection_class": _TlsNodeConnection, "tls": tls} if tls else {"connection_class": _NodeConnection}
        )
        self._url, self._options = url, options
        self._new_pool = partial(redis.ConnectionPool, silent=_SilentNodes(), **transport)
        self._router: Any = None
        self._opening, self._refreshed_at = threading.Lock(), 0.0

    def execute_command(self, *args: Any, **options: Any) -> Any:
        with self._guard(command=args[0]):
            return self._retried(lambda: self._send(args, options))

    def pipeline(self, transaction: bool = True, shard_hint: Any = None) -> Pipeline:
        if transaction:
            raise NotImplementedError("A transaction cannot follow its slot to another shard. Use a script.")
        pipeline = _ClusterPipeline(self.connection_pool, self.response_callbacks, False, None)
        pipeline.send = self._pipelined
        return pipeline

    def timed(self, commands: Sequence[Command]) -> tuple[list[Any], list[Clock]]:
        with self._guard():
            replies, clocks, has_moved = self._retried(lambda: self._scatter(commands, exchange_timed))
            if has_moved:
                # Those replies came from another shard than their clock did. The map of slots is right by now.
                replies, clocks, _ = self._retried(lambda: self._scatter(commands, exchange_timed))
        return replies, clocks

    def shards(self) -> dict[Address, redis.Redis]:
        """A client of each primary."""
        with self._guard():
            nodes = self._retried(lambda: self._router.get_primaries())
        pools = {(node.host, node.port): self._client(node).connection_pool for node in nodes}
        return {
            (host, port): GuardedRedis(pool, f"The Redis shard at {host}:{port}", self._login_settings)
            for (host, port), pool in pools.items()
        }

    def ping(self, **options: Any) -> Any:
        """Fails unless every shard answers."""
        with self._guard():
            return self._retried(lambda: all(self._client(node).ping() for node in self._router.get_primaries()))

    def script_load(self, script: Any) -> Any:
        """Loads a script on every node that a key may be sent to, except those that are down."""
        digest, failure = None, None
        with self._guard():
            for node in self._retried(lambda: [*self._router.get_primaries(), *self._router.newcomers.values()]):
                try:
                    digest = self._client(node).script_load(script)
                except (redis.ConnectionError, redis.TimeoutError) as error:
                    failure = error
            if failure and not digest:
                raise failure
        return digest

    def scan_iter(self, match: Any = None, count: Any = None, *args: Any, **options: Any) -> Iterator[Any]:
        """The keys of all shards. One that moves during a pass may be missed, so passes go on until one adds none."""

        def one_pass() -> set[bytes]:
            self._router.nodes_manager.initialize()
            nodes = [*self._router.get_primaries(), *self._primaries_without_slots()]
            return {key for node in nodes for key in self._client(node).scan_iter(match, count, *args, **options)}

        with self._guard():
            keys = self._retried(one_pass)
            while more := self._retried(one_pass) - keys:
                keys |= more
        return iter(keys)

    def _primaries_without_slots(self) -> Iterator[ClusterNode]:
        """The map of slots lacks a new shard, which has keys from the moment that its first slot begins to move."""
        asked = self._router.get_primaries()[0]
        for shard in map(_fields, self._client(asked).execute_command("CLUSTER", "SHARDS")):
            for node in () if shard[b"slots"] else map(_fields, shard[b"nodes"]):
                if (node[b"role"], node[b"health"]) == (b"master", b"online"):
                    port = node[b"tls-port" if self._url.has_tls else b"port"]
                    yield self._router.get_node(node[b"endpoint"].decode() or asked.host, port)

    def _client(self, node: ClusterNode) -> Any:
        return self._router.get_redis_connection(node)

    def _node(self, slot: int) -> Any:
        # Several times as quick as get_node_from_slot, and an answer asks for hundreds.
        if not (nodes := self._router.nodes_manager.slots_cache.get(slot)):
            raise ClusterDownError(f"No shard serves slot {slot}")
        return nodes[0]

    def _send(self, command: Command, options: dict[str, Any]) -> Any:
        slot = _slot(command)
        try:
            return self._router.execute_command(*command, target_nodes=self._node(slot), **options)
        except ClusterError as error:
            # That is how redis-py gives up after too many redirections, in about half a second.
            if type(error) is not ClusterError:
                raise
            raise ClusterError(f"Slot {slot} is still moving between shards") from None

    def _pipelined(self, commands: Sequence[Command]) -> list[Any]:
        with self._guard():
            return self._retried(lambda: self._scatter(commands, _exchange))[0]

    def _scatter(
        self, commands: Sequence[Command], exchange: Callable[[Any, list[Command]], tuple[list[Any], T]]
    ) -> tuple[list[Any], list[T], bool]:
        """One exchange with each shard: the replies, their clocks if any, and whether a slot was found to have moved.

        A command that is redirected is sent again on its own, and so are the later ones of its slot, which keeps them
        in order. So a pipeline's commands must be safe to repeat.
        """
        slots, places_at = list(map(_slot, commands)), defaultdict[ClusterNode, list[int]](list)
        nodes = {slot: self._node(slot) for slot in set(slots)}
        for place, slot in enumerate(slots):
            places_at[nodes[slot]].append(place)
        replies: list[Any] = [None] * len(commands)
        clocks: list[Any] = [None] * len(commands)
        redirected, has_moved = set(), False
        for node, places in places_at.items():
            answered, clock = exchange(self._client(node), [commands[place] for place in places])
            for place, reply in zip(places, answered, strict=True):
                if isinstance(reply, Exception):
                    if not isinstance(reply, (AskError, TryAgainError)):
                        raise reply
                    redirected.add(slots[place])
                    has_moved |= isinstance(reply, MovedError)
                replies[place] = self._send(commands[place], {}) if slots[place] in redirected else reply
                clocks[place] = clock
        return replies, clocks, has_moved

    def _retried(self, work: Callable[[], T]) -> T:
        """Tries once more after a shard has failed, since a replica may have taken its place."""
        with self._as_redis_errors():
            self._open()
            try:
                return work()
            except AuthenticationError:
                raise
            except (redis.ConnectionError, redis.TimeoutError, ClusterDownError, RedisClusterException):
                if time.monotonic() >= self._refreshed_at + _REFRESH_SECONDS:
                    self._refreshed_at = time.monotonic()
                    self._router.nodes_manager.initialize()
                return work()

    def _open(self) -> None:
        with self._opening:
            if self._router is None:
                try:
                    self._router = _Router(
                        startup_nodes=[ClusterNode(*address) for address in self._url.addresses],  # type: ignore[no-untyped-call]
                        # The URL's names still lead to the cluster after every node has changed its address.
                        dynamic_startup_nodes=False,
                        require_full_coverage=False,
                        connection_pool_class=self._new_pool,
                        protocol=2,
                        **self._options,
                    )
                except IndexError:
                    raise redis.ConnectionError("no node of the cluster has been given any slots") from None

    @contextmanager
    def _as_redis_errors(self) -> Iterator[None]:
        """redis-py wraps what a node said in an error of the cluster's, which is no RedisError."""
        try:
            yield
        except RedisClusterException as error:
            said = error.__cause__
            said = said.__context__ if isinstance(said, RedisClusterException) else said
            if "cluster support disabled" in str(said) or "unknown command" in str(said):
                raise SketchstreamError(
                    f"{self._server} is not a cluster. "
                    f"Set SKETCHSTREAM_REDIS or --redis to {self._url.rewritten(cluster=False)}."
                ) from None
            raise said if isinstance(said, redis.RedisError) else redis.ConnectionError(str(error)) from None


class _Router(RedisCluster):
    """redis-py's client, told where our commands have their keys, so that it needs no right to COMMAND."""

    def __init__(self, **options: Any) -> None:
        # Nodes that are being given their first slot. redis-py knows only those that have one.
        self.newcomers: dict[Address, ClusterNode] = {}
        super().__init__(**options)

    def command(self, **options: Any) -> Any:
        return {}

    def determine_slot(self, *args: Any) -> int:
        return _slot(args)

    def get_node(self, host: Any = None, port: Any = None, node_name: Any = None) -> Any:
        known = super().get_node(host, port, node_name)  # type: ignore[no-untyped-call]
        return known or self.newcomers.setdefault((host, port), ClusterNode(host, port))  # type: ignore[no-untyped-call]


class _ClusterPipeline(Pipeline):
    """A pipeline that hands its commands to `ClusterRedis`, which sends each to its shard."""

    send: Callable[[Sequence[Command]], list[Any]]

    def execute(self, raise_on_error: bool = True) -> Any:
        commands, self.command_stack = [command for command, _ in self.command_stack], []
        return self.send(commands)


class _SilentNodes:
    """The nodes that let a command time out. Commands for them fail at once, until a probe hears from them again.

    An agent checkpoints a stream's partitions in turn, so waiting for one shard each time would stop them all.
    """

    def __init__(self) -> None:
        # Each one's lock is held while it is being probed.
        self._probing: dict[Address, threading.Lock] = {}

    def add(self, address: Address) -> None:
        self._probing.setdefault(address, threading.Lock())

    def check(self, address: Address, new_connection: Callable[[], Any]) -> None:
        if probing := self._probing.get(address):
            if probing.acquire(blocking=False):
                threading.Thread(target=self._probe, args=(address, new_connection(), probing), daemon=True).start()
            raise redis.TimeoutError(f"The node at {address[0]}:{address[1]} does not answer")

    def _probe(self, address: Address, connection: Any, probing: threading.Lock) -> None:
        try:
            with suppress(redis.ConnectionError, redis.ResponseError):
                connection.send_command("PING")
                connection.read_response()
            # Even a refusal is quick.
            del self._probing[address]
        except redis.TimeoutError:
            probing.release()
        finally:
            connection.disconnect()


class _NodeConnection(redis.Connection):
    """A connection to one node, which reports time-outs to `_SilentNodes` and fails at once while it is listed."""

    def __init__(self, silent: _SilentNodes, **options: Any) -> None:
        super().__init__(**options)  # type: ignore[no-untyped-call]
        self._silent, self._address = silent, (self.host, self.port)
        self._new_probe = partial(TlsConnection if "tls" in options else redis.Connection, **options)

    def connect(self) -> None:
        """A pool calls this whenever it hands the connection out."""
        self._silent.check(self._address, self._new_probe)
        self._watched(super().connect)

    def send_packed_command(self, *args: Any, **options: Any) -> None:
        self._watched(super().send_packed_command, *args, **options)

    def read_response(self, *args: Any, **options: Any) -> Any:
        return self._watched(super().read_response, *args, **options)

    def _watched(self, call: Callable[..., Any], *args: Any, **options: Any) -> Any:
        try:
            return call(*args, **options)
        except redis.TimeoutError:
            self._silent.add(self._address)
            raise


class _TlsNodeConnection(_NodeConnection, TlsConnection):
    """A connection to one node, over TLS."""


def _exchange(server: Any, commands: list[Command]) -> tuple[list[Any], None]:
    pipeline = server.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    return pipeline.execute(raise_on_error=False), None


def _slot(command: Command) -> int:
    key = command[3 if command[0] == "EVALSHA" else 1]
    return key_slot(key.encode() if isinstance(key, str) else key)


def _fields(reply: list[Any]) -> dict[bytes, Any]:
    return dict(zip(reply[::2], reply[1::2], strict=True))
