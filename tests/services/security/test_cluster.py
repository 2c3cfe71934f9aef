"""An agent and two workers on a Redis Cluster, with mutual TLS and no more rights than the manual gives."""

import signal
import time
from contextlib import ExitStack

import pytest

from sketchstream.config.settings import Settings
from sketchstream.errors import AccessError
from sketchstream.stack.ports import HOST, choose_port
from sketchstream.store.checkpoints import Checkpoints
from tests.services.deployment import Deployment, wait_for
from tests.services.security.servers import CLUSTER_RULES, SecuredRedis, environment

PREFIX = "secured."


@pytest.fixture(scope="module")
def shards(certificates, tmp_path_factory):
    with ExitStack() as stack:
        made = []
        for first, last in ((0, 8191), (8192, 16383)):
            folder = tmp_path_factory.mktemp("shard")
            bus = choose_port(folder / "bus-port")
            lines = "cluster-enabled yes", "tls-cluster yes", f"cluster-port {bus}"
            made.append(shard := stack.enter_context(SecuredRedis(folder, certificates, *lines)))
            shard.grant(PREFIX)
            for role in ("agent", "worker"):
                shard.set_user(role, *CLUSTER_RULES)
            shard.admin.execute_command("CLUSTER", "ADDSLOTSRANGE", first, last)
        made[0].admin.execute_command("CLUSTER", "MEET", HOST, shard.port, bus)
        wait_for(
            lambda: all(b"state:ok" in each.admin.execute_command("CLUSTER", "INFO") for each in made), "the cluster"
        )
        yield made


def test_the_main_job(kafka, shards, prefix, tmp_path):
    for shard in shards:
        shard.grant(prefix)
        for role in ("agent", "worker"):
            shard.set_user(role, *CLUSTER_RULES)
        shard.admin.acl_log_reset()
    url = f"rediss+cluster://{HOST}:{shards[0].port}"
    topologies = "topologies/sketchstream_topologies/builtin"
    with Deployment(kafka, shards[0].admin_url, prefix, tmp_path) as system:

        def start(role, *arguments):
            return system.start(role, *arguments, SKETCHSTREAM_REDIS=url, **environment(shards[0].login(role)))

        processes = [start("agent", "clickstream")]
        # Requests that reach the second have to be passed on.
        processes += [
            start("worker", "--topology", f"{topologies}/{name}.toml") for name in ("clickstream", "search-query")
        ]
        for process in processes[1:]:
            wait_for(lambda: "Answering" in process.output(), "a worker")  # noqa: B023
        for partition in range(4):
            system.produce("clickstream", [{"ts": int(time.time()) - 900, "url": "/"}] * 25, partition=partition)
        for _ in range(8):
            assert system.ask("clickstream", "count")["value"] == 100
        wait_for(lambda: system.messages("sketch.results.clickstream"), "a standing query's result")
        for process in processes:
            process.send_signal(signal.SIGTERM)
        assert [process.wait(30) for process in processes] == [0, 0, 0]
    for shard in shards:
        assert any(shard.admin.scan_iter(f"{prefix}sketch:*"))
        denied = {entry["object"] for entry in shard.admin.acl_log()}
        assert {name for name in denied if not name.startswith("client|")} <= {"info", "memory|usage"}


def test_refusals_name_their_cause(shards, certificates):
    login, url = shards[0].login, f"rediss+cluster://{HOST}:{shards[0].port}"

    def check(url, security):
        Checkpoints(Settings(redis=url, redis_security=security)).check_server()

    for wrong_url, security, message in [
        (url, login("agent", password="hunter3"), "rejected the password of the user agent"),
        (url, login("agent", user=None, password=None), "needs a password"),
        (url, login("agent", ca_file=certificates.other_ca), "CA_FILE"),
        (url.replace("rediss", "redis"), login("agent", ca_file=None, cert_file=None, key_file=None), "needs TLS"),
    ]:
        with pytest.raises(AccessError, match=message) as caught:
            check(wrong_url, security)
        assert "hunter" not in str(caught.value)

    shards[1].set_user("agent", "off")
    with pytest.raises(AccessError, match=f"shard at {HOST}:{shards[1].port}.*rejected the password"):
        check(url, login("agent"))
    shards[1].set_user("agent", "on")
    shards[0].set_user("worker", "-cluster|slots")
    with pytest.raises(AccessError, match=r"denied the user worker access.*cluster\|slots"):
        check(url, login("worker"))
    shards[0].set_user("worker", "+cluster|slots")

    # A name for 127.0.0.1 that the certificate lacks.
    for shard in shards:
        shard.admin.config_set("cluster-announce-hostname", "127.1")
    wait_for(lambda: shards[0].admin.execute_command("CLUSTER", "NODES").count(b",127.1") == 2, "the names to spread")
    shards[0].admin.config_set("cluster-preferred-endpoint-type", "hostname")
    try:
        with pytest.raises(AccessError, match="certificate"):
            check(url, login("agent"))
    finally:
        shards[0].admin.config_set("cluster-preferred-endpoint-type", "ip")
