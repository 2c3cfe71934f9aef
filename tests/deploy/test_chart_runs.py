"""The chart's containers work, with the arguments, environment and files that it renders for them."""

import json
import ssl
import tomllib
from contextlib import ExitStack

import pymysql
import pytest
import redis

from sketchstream.stack import RedisCluster
from tests.deploy.chart import EVERY_OPTION
from tests.deploy.release import Release
from tests.deploy.secured import secured_servers
from tests.services.deployment import Deployment
from tests.services.monitor import fetch, scrape

ROLES = AGENT, WORKER = "sketchstream-agent", "sketchstream-worker"


@pytest.fixture
def install(chart, tmp_path):
    with ExitStack() as cleanup:

        def install(values, addresses, secrets=None):
            release = Release(chart.render(values), tmp_path, addresses, secrets)
            for container in release.containers.values():
                cleanup.callback(container.end)
            return release

        yield install


@pytest.fixture
def secured(local_kafka, tmp_path_factory):
    with secured_servers(tmp_path_factory.mktemp("secured")) as servers:
        yield servers


def test_the_default_release(install, kafka, redis_url, prefix, tmp_path):
    release = install({"prefix": prefix}, {"kafka:9092": kafka})
    processes = [release.start(name) for name in ROLES]
    # Pods start in any order. Here Redis is last.
    for name, process in zip(ROLES, processes, strict=True):
        release.wait_for(name, "startup")
        process.wait_until(lambda: "Waiting" in process.output())  # noqa: B023
        assert release.passes(name, "liveness")
        assert not release.passes(name, "readiness")
    assert release.test() == (1, {})

    release.start("sketchstream-redis")
    for name in release.containers.keys() - {"sketchstream-test"}:
        release.wait_for(name, "readiness")
        assert release.passes(name, "liveness")
    with Deployment(kafka, redis_url, prefix, tmp_path) as outside:
        outside.produce("clickstream", [{"url": "/"}] * 7)
        # The engine, like the worker, must leave nothing in the container's files.
        counted = outside.request(
            {"sql": "SELECT url, count(*) FROM clickstream GROUP BY 1", "fresh": True, "timeout": 60}
        )
        assert counted["rows"] == [["/", 7]]
    status, answers = release.test()
    assert status == 0
    counts = {stream: answer["value"] for stream, answer in answers.items()}
    assert counts == {"clickstream": 7, "search-query": 0, "smart-meter": 0}

    assert fetch(release.address(WORKER, "http"), "/")[0] == 200
    assert fetch(release.address(WORKER, "http"), "/v1/streams")[0] == 401
    url = f"redis://{release.address('sketchstream-redis', 'redis')}"
    with redis.from_url(url) as client, pytest.raises(redis.AuthenticationError):
        client.ping()
    with redis.from_url(url, password=release.secret("sketchstream", "redis-password")) as client:
        assert (client.info()["aof_enabled"], client.info()["maxmemory_policy"]) == (1, "noeviction")

    for name, process in zip(ROLES, processes, strict=True):
        process.stop()
        assert process.returncode == 0
        assert all(json.loads(line)["message"] for line in process.output().splitlines())
        assert not list(release.containers[name].root.iterdir())


def test_on_a_redis_cluster(install, kafka, prefix, tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster"), 2) as cluster:
        addresses = {"kafka:9092": kafka, "shards:6379": f"127.0.0.1:{cluster.nodes[0].port}"}
        release = install({"prefix": prefix, "redis": {"url": "redis+cluster://shards:6379"}}, addresses)
        for name in ROLES:
            release.start(name)
        for name in ROLES:
            release.wait_for(name, "readiness")
        with Deployment(kafka, cluster.url, prefix, None) as outside:
            outside.produce("clickstream", [{"url": "/"}] * 7)
        status, answers = release.test()
        assert (status, answers["clickstream"]["value"]) == (0, 7)


def test_every_option(install, secured):
    registry = f"127.0.0.1:{secured.registry.server_port}"
    addresses = {"kafka:9093": secured.kafka, "sentinel:26379": secured.sentinel, "registry:8081": registry}
    release = install(EVERY_OPTION, addresses, secured.secrets)
    schema_id = secured.registry.register("orders-value", {"type": "object"}, schemaType="JSON")
    for name in ROLES:
        release.start(name)
    for name in ROLES:
        release.wait_for(name, "readiness")
        assert release.passes(name, "liveness")
    with Deployment(secured.plain_kafka, "redis://127.0.0.1:1", "prod.", None) as outside:
        outside.produce("orders", [b"\0" + schema_id.to_bytes(4) + b'{"customer": "a"}'] * 3)
    status, answers = release.test()
    assert (status, answers["orders"]["value"]) == (0, 3)
    assert scrape(release.address(AGENT, "monitor")).total("records_total", stream="orders") == 3
    assert secured.redis_users() >= {"counter", "answerer"}

    host, port = release.address(WORKER, "mysql").split(":")
    token = tomllib.loads(release.secret("teams", "teams.toml"))["growth"]["token"]
    login = {"host": host, "port": int(port), "user": "growth", "password": token}
    tls = ssl.create_default_context(cadata=release.secret("authority", "ca.crt"))
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
    with pymysql.connect(**login, ssl=tls) as connection, connection.cursor() as cursor:
        cursor.execute("SELECT count(*) FROM orders")
        assert cursor.fetchall() == ((3,),)
    with pytest.raises(pymysql.OperationalError, match="TLS"):
        pymysql.connect(**login, ssl_disabled=True)
