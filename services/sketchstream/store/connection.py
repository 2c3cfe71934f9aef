"""Connects to Redis for `Checkpoints`, and says why if it cannot."""

import logging
import socket
from contextlib import suppress
from functools import partial
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.exceptions import MovedError
from redis.retry import Retry
from redis.sentinel import SentinelConnectionPool, SentinelManagedConnection

from sketchstream.config.security import CERTIFICATES, RedisSecurity, read_password, read_secret, refuse
from sketchstream.config.settings import Settings
from sketchstream.config.tls import PROBE_SECONDS, certificate_problem, speaks_tls, tls_context
from sketchstream.errors import AccessError, SketchstreamError, UnreachableError
from sketchstream.store.clients import FollowingRedis, GuardedRedis, Sentinels, TlsConnection, TlsMasterConnection
from sketchstream.store.cluster import ClusterRedis
from sketchstream.store.url import RedisUrl, parse_url

log = logging.getLogger(__name__)

_TIMEOUTS = {"socket_connect_timeout": 2, "socket_timeout": 5}
# Another sentinel is likely to answer, so a silent one is given up sooner.
_SENTINEL_TIMEOUTS = {"socket_connect_timeout": 1, "socket_timeout": 1}
_LOGIN_SETTINGS = "SKETCHSTREAM_REDIS_USER and SKETCHSTREAM_REDIS_PASSWORD or SKETCHSTREAM_REDIS_PASSWORD_FILE"
_SENTINEL_LOGIN_SETTINGS = "sentinel_user and sentinel_password or sentinel_password_file in SKETCHSTREAM_REDIS"
# How many keys are tried, to see whether one node of a cluster serves them all.
_PROBES = 256


def connect(settings: Settings) -> GuardedRedis:
    """The client for the settings' Redis: one server, the sentinels' master, or a cluster.

    It sends nothing until the first command. A command that is refused raises AccessError.
    """
    url, security = parse_url(settings.redis), settings.redis_security
    transport: dict[str, Any] = {}
    if url.has_tls:
        transport = {"connection_class": TlsConnection, "tls": tls_context(security)}
    else:
        refuse(security, CERTIFICATES, "the URL has no TLS", "Begin SKETCHSTREAM_REDIS with rediss")
    if url.is_cluster:
        return ClusterRedis(url, _login(url, security) | _TIMEOUTS, transport.get("tls"), _LOGIN_SETTINGS)
    # A connection that died while idle is worth one more try. Longer outages are the callers' to wait out.
    retry = Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,))
    options: dict[str, Any] = {"db": url.db, "retry": retry, **_TIMEOUTS, **_login(url, security), **transport}
    if url.master:
        asking = {"retry": retry, **_SENTINEL_TIMEOUTS, **_sentinel_login(url.options), **transport}
        sentinels = [
            GuardedRedis(_pool(host, port, asking), f"Redis Sentinel at {host}:{port}", _SENTINEL_LOGIN_SETTINGS)
            for host, port in url.addresses
        ]
        options["connection_class"] = TlsMasterConnection if url.has_tls else SentinelManagedConnection
        new_pool: Any = partial(SentinelConnectionPool, url.master, Sentinels(list(sentinels)), **options)
    elif url.path:
        new_pool = partial(redis.ConnectionPool, redis.UnixDomainSocketConnection, path=url.path, **options)
    else:
        new_pool = partial(_pool, *url.addresses[0], options)
    return FollowingRedis(new_pool, f"Redis at {url.shown}", _LOGIN_SETTINGS, _needs_cluster_url(url))


def check_server(settings: Settings, client: GuardedRedis) -> None:
    """Fails if Redis does not answer, refuses us or is not what the URL says. Warns if it could lose checkpoints."""
    url = parse_url(settings.redis)
    try:
        if isinstance(client, ClusterRedis):
            _check_shards(settings, client)
            return
        client.ping()
        if (info := _info(client)).get("cluster_enabled", 1):
            _require_every_slot(settings, client)
        _warn_of_losses("Redis", info)
    except (redis.RedisError, OSError) as error:
        if "SELECT is not allowed in cluster mode" in str(error):
            raise SketchstreamError(f"Cannot use Redis at {url.shown}: {_needs_cluster_url(url)}.") from None
        # The master that the sentinels named, if they got that far.
        master = getattr(client.connection_pool, "master_address", None)
        for address in [master] if master else url.addresses:
            _check_tls(settings, *address)
        raise unreachable(settings, str(error).rstrip(".")) from None


def _check_shards(settings: Settings, client: ClusterRedis) -> None:
    """Fails if no shard answers, and warns of each that does not.

    One shard that answers is enough, since its partitions can be counted without the others.
    """
    shards, failures = client.shards(), []
    for (host, port), shard in shards.items():
        try:
            shard.ping()
            _warn_of_losses(f"The Redis shard at {host}:{port}", _info(shard))
        except redis.RedisError as error:
            _check_tls(settings, host, port)
            failures.append(f"{host}:{port} ({str(error).rstrip('.')})")
    if len(failures) == len(shards):
        raise redis.ConnectionError(f"no shard answers at the address that the cluster announces: {failures[0]}")
    for failure in failures:
        log.warning("The Redis shard at %s does not answer. Its partitions wait for it.", failure)


def _require_every_slot(settings: Settings, client: redis.Redis) -> None:
    """Fails if the server is a node of a cluster and does not serve every key.

    A plain URL will do for a cluster with one shard. This finds out with a command that every role may use.
    """
    probes = client.pipeline(transaction=False)
    for number in range(_PROBES):
        probes.hget(settings.named(f"sketch:{{probe:{number}}}"), "none")
    moved = [reply.node_addr for reply in probes.execute(raise_on_error=False) if isinstance(reply, MovedError)]
    url = parse_url(settings.redis)
    if len(moved) == _PROBES and len(set(moved)) == 1:
        # The replica of the only shard, which the address may lead to for a moment after a failover.
        raise UnreachableError(f"Cannot use Redis at {url.shown}: {_needs_cluster_url(url)}.")
    if moved:
        raise SketchstreamError(f"Cannot use Redis at {url.shown}: {_needs_cluster_url(url)}.")


def _needs_cluster_url(url: RedisUrl) -> str:
    return (
        "it is one node of a Redis Cluster, and does not serve every key. "
        f"Set SKETCHSTREAM_REDIS or --redis to {url.rewritten(cluster=True)}"
    )


def _info(server: redis.Redis) -> Any:
    """The server's INFO, which is empty if this user may not ask."""
    try:
        return server.info()
    except redis.ResponseError:
        return {}


def _warn_of_losses(server: str, info: dict[str, Any]) -> None:
    # The volatile policies evict only keys that expire. Ours are written again, or their loss is noticed.
    if (policy := info.get("maxmemory_policy", "")).startswith("allkeys"):
        log.warning(
            "%s may evict checkpoints when it is full (maxmemory-policy is %s). Set noeviction.", server, policy
        )
    if not info.get("aof_enabled", 1):
        log.warning("%s has no append-only file, so its restart means a replay from Kafka. Set appendonly yes.", server)


def _check_tls(settings: Settings, host: str, port: int) -> None:
    if problem := _tls_problem(host, port, parse_url(settings.redis), settings.redis_security):
        raise AccessError(f"Cannot connect to Redis at {host}:{port}: {problem}") from None


def unreachable(settings: Settings, cause: str) -> UnreachableError:
    return UnreachableError(
        f"Cannot reach Redis at {without_secrets(settings.redis)}: {cause}. Set SKETCHSTREAM_REDIS or --redis "
        "to your Redis, or start a local one with `sketchstream stack`."
    )


def without_secrets(url: str) -> str:
    return parse_url(url).shown


def _pool(host: str, port: int, options: dict[str, Any]) -> redis.ConnectionPool:
    return redis.ConnectionPool(host=host, port=port, **options)


def _login(url: RedisUrl, security: RedisSecurity) -> dict[str, str | None]:
    if url.user:
        refuse(security, ("user",), "the URL has a user too", "Take that out of SKETCHSTREAM_REDIS")
    if url.password:
        refuse(
            security, ("password", "password_file"), "the URL has a password too", "Take that out of SKETCHSTREAM_REDIS"
        )
    user, password = url.user or security.user, url.password or read_password(security)
    if user and not password:
        raise SketchstreamError(
            "The Redis user has no password. Set SKETCHSTREAM_REDIS_PASSWORD or SKETCHSTREAM_REDIS_PASSWORD_FILE."
        )
    return {"username": user, "password": password}


def _sentinel_login(options: dict[str, str]) -> dict[str, str | None]:
    user, password, file = (options.get(f"sentinel_{name}") for name in ("user", "password", "password_file"))
    if (password and file) or (user and not (password or file)):
        raise SketchstreamError("Give either sentinel_password or sentinel_password_file in SKETCHSTREAM_REDIS.")
    return {"username": user, "password": read_secret(file, "sentinel_password_file") if file else password}


def _tls_problem(host: str, port: int, url: RedisUrl, security: RedisSecurity) -> str | None:
    """What is wrong with TLS on this port, or None.

    Only what the server proves. A connection that merely closes may be a proxy whose Redis is still starting.
    """
    if not url.has_tls:
        return "that port needs TLS. Begin SKETCHSTREAM_REDIS with rediss." if speaks_tls(host, port) else None
    with suppress(OSError), socket.create_connection((host, port), PROBE_SECONDS) as plain:
        plain.sendall(b"PING\r\n")
        if plain.recv(16).startswith((b"+PONG", b"-NOAUTH", b"-NOPERM")):
            return "that port has no TLS. Give SKETCHSTREAM_REDIS the TLS port, or begin it with redis, not rediss."
    return certificate_problem(host, port, security)
