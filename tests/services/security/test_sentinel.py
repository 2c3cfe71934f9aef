"""Redis behind Sentinel, all with TLS, and with a password of the sentinels' own."""

from contextlib import ExitStack

import pytest
from redis.backoff import NoBackoff
from redis.retry import Retry

from sketchstream import AccessError, UnreachableError
from sketchstream.config.settings import Settings
from sketchstream.stack.ports import choose_port
from sketchstream.store.connection import check_server, connect
from tests.services.deployment import Deployment, wait_for
from tests.services.security.servers import STREAM, SecuredRedis, environment

ADMIN = SecuredRedis.ADMIN_PASSWORD


@pytest.fixture
def servers(certificates, prefix, tmp_path):
    with ExitStack() as stack:

        def start(name, *lines, **options):
            return stack.enter_context(SecuredRedis(tmp_path / name, certificates, *lines, **options))

        master = start("master", "repl-diskless-sync-delay 0", "user copier on >copy +@all")
        replica = start("replica", f"replicaof 127.0.0.1 {master.port}", "masteruser copier", "masterauth copy")
        wait_for(lambda: replica.admin.info()["master_link_status"] == "up", "the replica")
        sentinel = start(
            "sentinel",
            f"sentinel monitor main 127.0.0.1 {master.port} 1",
            f"sentinel auth-pass main {ADMIN}",
            "sentinel down-after-milliseconds main 2000",
            "user finder on >hunter4 +sentinel|masters",
            sentinel=True,
        )
        for server in (master, replica):
            server.grant(prefix)
        # The first sentinel is down.
        hosts = f"127.0.0.1:{choose_port(tmp_path / 'down')},127.0.0.1:{sentinel.port}"
        yield master, replica, f"rediss+sentinel://{hosts}/main/0?sentinel_user=finder&sentinel_password=hunter4"


def test_a_failover_that_loses_checkpoints_loses_no_count(secured_kafka, servers, prefix, tmp_path):
    master, replica, url = servers
    with Deployment(secured_kafka.broker.address, replica.admin_url, prefix, tmp_path) as deployment:
        # A promotion closes the replica's connections.
        deployment.redis.set_retry(Retry(NoBackoff(), 3))
        processes = []
        for role in ("agent", "worker"):
            deployment.env |= environment(master.login(role)) | {"SKETCHSTREAM_REDIS": url}
            processes.append(deployment.start(role, *[STREAM] * (role == "agent")))

        def count_after(url, clicks):
            deployment.produce(STREAM, [{"url": url}] * clicks)
            return deployment.ask(STREAM, "count")["value"]

        assert count_after("/a", 100) == 100
        wait_for(lambda: deployment.counted(STREAM) == 100, "the replica to have the checkpoints")
        master.admin.acl_deluser("copier")
        assert count_after("/b", 20) == 120
        assert deployment.counted(STREAM) == 100
        master.process.kill()
        deployment.produce(STREAM, [{"url": "/c"}] * 3)
        wait_for(lambda: deployment.counted(STREAM) == 123, "the new master to have the checkpoints")

        top = deployment.ask(STREAM, "top", of="url")
        assert [(item["key"], item["value"]) for item in top["items"]] == [("/a", 100), ("/b", 20), ("/c", 3)]
        assert top["events"] == 123
        assert all(process.running and "hunter" not in process.output() for process in processes)


def test_what_can_be_wrong_with_the_sentinels(servers, certificates):
    master, _, url = servers
    cases = [
        (url.replace("hunter4", "hunter5"), {}, AccessError, "Sentinel.*rejected the password.*sentinel_password"),
        (url, {"password": "hunter5"}, AccessError, "rejected the password of the user agent.*REDIS_PASSWORD"),
        (url, {"ca_file": certificates.other_ca}, AccessError, "not trusted.*REDIS_CA_FILE"),
        (url.replace("/main/", "/other/"), {}, UnreachableError, "no sentinel names a working master for other"),
    ]
    for address, changes, kind, expected in cases:
        settings = Settings(redis=address, redis_security=master.login("agent", **changes))
        with pytest.raises(kind, match=expected) as caught:
            check_server(settings, connect(settings))
        assert "hunter" not in str(caught.value)


def test_sentinels_without_tls_and_with_a_password_file(secured_redis, certificates, tmp_path):
    lines = f"sentinel monitor main 127.0.0.1 {secured_redis.plain_port} 1", f"sentinel auth-pass main {ADMIN}"
    (tmp_path / "password").write_text(ADMIN)
    with SecuredRedis(tmp_path / "sentinel", certificates, *lines, "tls-replication no", sentinel=True) as sentinel:
        place = f"127.0.0.1:{sentinel.plain_port}/main?sentinel_password_file={tmp_path / 'password'}"
        connect(Settings(redis=f"redis+sentinel://:{ADMIN}@{place}")).set("key", "value")
    assert secured_redis.admin.get("key") == b"value"
