"""The subclasses of redis-py's clients that `connect` builds on.

They add our TLS context, refusals that are no outage, and following a failover.

To follow a failover behind one address, a process replaces its connections every 10 seconds, and as soon as a write is
refused with `READONLY`. While it cannot make a new one, it keeps those that it has.
"""

import re
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import redis
from redis.client import Pipeline
from redis.exceptions import AuthenticationError, MovedError, NoPermissionError, ReadOnlyError
from redis.sentinel import MasterNotFoundError, Sentinel, SentinelManagedConnection

from sketchstream.errors import AccessError

# These only feed a warning or a metric, and their callers go on without them.
_OPTIONAL_COMMANDS = ("INFO", "MEMORY USAGE")
# How Redis 7.0 and later versions word a refusal inside a script.
_SCRIPT_REFUSALS = ("The user executing the script can't", "ACL failure in script")
_RENEW_SECONDS = 10
_RENEW_READ_ONLY_SECONDS = 0.5

# A command's name and arguments, such as ("HGET", key, field).
Command = tuple[Any, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Clock:
    """A server, and its time in milliseconds when it began on some commands. Each shard of a cluster has its own."""

    server: redis.Redis
    now: int


class TlsConnection(redis.Connection):
    """A connection with our TLS context. redis-py's own would trust the system's authorities as well as the CA file."""

    def __init__(self, tls: ssl.SSLContext, **options: Any) -> None:
        self._tls = tls
        super().__init__(**options)  # type: ignore[no-untyped-call]

    def _connect(self) -> ssl.SSLSocket:
        with super()._connect() as plain:  # type: ignore[no-untyped-call]
            plain.settimeout(self.socket_connect_timeout)
            secured = self._tls.wrap_socket(plain, server_hostname=self.host)
        secured.settimeout(self.socket_timeout)
        return secured


class TlsMasterConnection(SentinelManagedConnection, TlsConnection):
    """A TLS connection to the master that the sentinels name."""


class Sentinels(Sentinel):
    """redis-py's Sentinel client, over ready-made clients and with an error that does not print their arguments."""

    def __init__(self, clients: list[redis.Redis]) -> None:
        super().__init__([])
        self.sentinels = clients

    def discover_master(self, service_name: str) -> Any:
        try:
            return super().discover_master(service_name)
        except MasterNotFoundError:
            # redis-py's message prints each client with all its arguments.
            raise MasterNotFoundError(f"no sentinel names a working master for {service_name}") from None


class GuardedRedis(redis.Redis):
    """A Redis client that raises AccessError, which is no RedisError, where trying again would not help."""

    def __init__(self, pool: redis.ConnectionPool, server: str, login_settings: str) -> None:
        super().__init__(connection_pool=pool)
        self._server, self._login_settings = server, login_settings

    def execute_command(self, *args: Any, **options: Any) -> Any:
        with self._guard(command=args[0]):
            return super().execute_command(*args, **options)  # type: ignore[no-untyped-call]

    def pipeline(self, transaction: bool = True, shard_hint: Any = None) -> Pipeline:
        pipeline = _GuardedPipeline(self.connection_pool, self.response_callbacks, transaction, shard_hint)
        pipeline.guard = self._guard
        return pipeline

    def timed(self, commands: Sequence[Command]) -> tuple[list[Any], list[Clock]]:
        """Each command's reply, and the clock of the server that gave it, in one round trip to each server.

        It is for reads that are made again and again, and their arguments must be text.
        """
        with self._guard():
            replies, clock = exchange_timed(self, commands)
            for reply in replies:
                if isinstance(reply, Exception):
                    raise reply
        return replies, [clock] * len(commands)

    @contextmanager
    def _guard(self, *, command: str = "") -> Iterator[None]:
        login = self.connection_pool.connection_kwargs
        user = login.get("username") or "default"
        try:
            yield
        except AuthenticationError:
            cause = f"it rejected the password of the user {user}" if login.get("password") else "it needs a password"
            raise AccessError(f"Cannot log in to {self._server}: {cause}. Check {self._login_settings}.") from None
        except redis.ResponseError as error:
            if command in _OPTIONAL_COMMANDS or not (
                isinstance(error, NoPermissionError) or any(words in str(error) for words in _SCRIPT_REFUSALS)
            ):
                raise
            # A pipeline's message begins with the command's arguments, and a script's ends with its hash.
            reason = re.sub(r"(?s)^.*caused error: | script: [0-9a-f]{40}.*", "", str(error))
            raise AccessError(
                f"{self._server} denied the user {user} access: {reason.rstrip('.')}. Give that user the ACL rules "
                f"of its role (docs/security.md), or check {self._login_settings} and SKETCHSTREAM_PREFIX."
            ) from None


class FollowingRedis(GuardedRedis):
    """The client of the checkpoints. It replaces its connections regularly, to follow its address through a failover.

    The old primary may keep them open, and go on answering reads or even writes. No command that the roles' ACLs allow
    tells it from the new one, so only a new connection shows where the address leads now.
    """

    def __init__(
        self, new_pool: Callable[[], redis.ConnectionPool], server: str, login_settings: str, if_moved: str
    ) -> None:
        """`if_moved` is what to say if the server turns out to be a node of a cluster that lacks a key's slot."""
        super().__init__(new_pool(), server, login_settings)
        self._if_moved = if_moved
        self._new_pool, self._previous = new_pool, self.connection_pool
        self._renewing, self._renewed_at, self._lifetime = threading.Lock(), time.monotonic(), float(_RENEW_SECONDS)

    def execute_command(self, *args: Any, **options: Any) -> Any:
        self._renew_if_due()
        return super().execute_command(*args, **options)

    def pipeline(self, transaction: bool = True, shard_hint: Any = None) -> Pipeline:
        self._renew_if_due()
        return super().pipeline(transaction, shard_hint)

    def timed(self, commands: Sequence[Command]) -> tuple[list[Any], list[Clock]]:
        self._renew_if_due()
        return super().timed(commands)

    @contextmanager
    def _guard(self, *, command: str = "") -> Iterator[None]:
        try:
            with super()._guard(command=command):
                yield
        except ReadOnlyError:
            self._lifetime = _RENEW_READ_ONLY_SECONDS
            raise
        except MovedError:
            # Still an outage: so says the old primary of a cluster with one shard, after a failover.
            self._lifetime = _RENEW_READ_ONLY_SECONDS
            raise redis.ResponseError(self._if_moved) from None

    def _renew_if_due(self) -> None:
        if time.monotonic() < self._renewed_at + self._lifetime or not self._renewing.acquire(blocking=False):
            return
        pool = self._new_pool()
        try:
            redis.Redis(connection_pool=pool).ping()
        except (redis.RedisError, OSError):
            # Connections that work are better than none, as while DNS or the sentinels are down.
            pool.disconnect()
        else:
            # Those that were in use at the last renewal have come back to their pool since.
            self._previous.disconnect(inuse_connections=False)
            self._previous, self.connection_pool = self.connection_pool, pool
            self._previous.disconnect(inuse_connections=False)
        finally:
            self._renewed_at, self._lifetime = time.monotonic(), _RENEW_SECONDS
            self._renewing.release()


class _GuardedPipeline(Pipeline):
    """A pipeline that raises AccessError as its `GuardedRedis` does."""

    guard: Any

    def execute(self, raise_on_error: bool = True) -> Any:
        with self.guard():
            return super().execute(raise_on_error)


def exchange_timed(server: redis.Redis, commands: Sequence[Command]) -> tuple[list[Any], Clock]:
    """One server's part of `timed`. An error takes the place of its reply.

    A pipeline would spend most of its time on encoding the same commands again.
    """
    pool = server.connection_pool
    connection: Any = pool.get_connection()

    def reply() -> Any:
        try:
            return connection.read_response()
        except redis.ResponseError as error:
            return error

    def exchange() -> list[Any]:
        connection.send_packed_command([b"".join(map(_encoded, [("TIME",), *commands]))])
        return [reply() for _ in range(1 + len(commands))]

    try:
        now, *replies = connection.retry.call_with_retry(exchange, lambda _: connection.disconnect())
    except BaseException:
        # Replies that were left unread must not be taken for the next command's.
        connection.disconnect()
        raise
    finally:
        pool.release(connection)
    if isinstance(now, Exception):
        raise now
    return replies, Clock(server, int(now[0]) * 1000 + int(now[1]) // 1000)


@lru_cache(maxsize=8192)
def _encoded(command: tuple[str, ...]) -> bytes:
    words = [word.encode() for word in command]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)
