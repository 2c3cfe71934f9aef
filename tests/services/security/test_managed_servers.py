"""Servers as somebody else has set them up."""

import json
import ssl

import pytest

from sketchstream.config.settings import Settings
from sketchstream.registry.address import RegistryAddress, RegistrySecurity
from sketchstream.registry.client import RegistryDownError, connected
from sketchstream.store.checkpoints import Checkpoints, Heartbeat
from tests.services.files.scanning import run
from tests.services.formats.registry import Registry
from tests.services.security.servers import SecuredRedis
from tests.topologies.wire import CLICK, avro, framed


def test_only_a_policy_that_can_evict_a_checkpoint_is_warned_of(secured_redis, caplog):
    checkpoints = Checkpoints(Settings(redis=secured_redis.admin_url))
    store, admin = checkpoints.partition("orders", 0), secured_redis.admin
    policies = [f"{keys}-{order}" for keys in ("allkeys", "volatile") for order in ("lru", "lfu", "random")]
    for policy in [*policies, "volatile-ttl", "noeviction"]:
        admin.config_set("maxmemory", 0, "maxmemory-policy", policy)
        store.commit(store.claim(), 1, {"progress": b"p"}, [], Heartbeat(None, None, live=True))
        caplog.clear()
        checkpoints.check_server()
        admin.config_set("maxmemory", 1)
        assert ("may evict" in caplog.text) == (admin.exists(store.state_key, store.lease_key) < 2), policy


def test_state_is_listed_without_the_memory_command(certificates, tmp_path):
    with SecuredRedis(tmp_path / "redis", certificates, 'rename-command MEMORY ""') as server:
        store = Checkpoints(Settings(redis=server.admin_url)).partition("orders", 0)
        store.commit(store.claim(), 42, {"progress": bytes(100), "a": bytes(900)}, [], Heartbeat(50, None, live=True))
        listed = run("state", "list", "--json", "--redis", server.admin_url)
    row = json.loads(listed.stdout)
    assert (row["offset"], row["lag"], row["blobs"], row["bytes"]) == (42, 8, 3, 1000 + len("42"))


async def test_a_registry_with_a_certificate_of_its_own_authority(certificates):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*certificates.server.values())
    registry = Registry()
    registry.socket = context.wrap_socket(registry.socket, server_side=True)
    number = registry.register("click", CLICK)

    async def schema(ca_file):
        address = RegistryAddress.parse(registry.url.replace("http", "https"), RegistrySecurity(ca_file=ca_file))
        async with connected(address) as client:
            return (await client.schemas_for([framed(number, b"")]))[number]

    with registry:
        assert (await schema(certificates.ca))(avro(0, CLICK, {"ts": 0, "url": "/a"})[5:])["url"] == "/a"
        with pytest.raises(RegistryDownError, match="TLS handshake"):
            await schema(certificates.other_ca)
