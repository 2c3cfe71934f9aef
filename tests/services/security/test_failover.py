"""Two Redis servers behind one address, with the manual's ACLs."""

import select
import socket
import socketserver
import threading
from contextlib import suppress

import pytest
from redis import ReadOnlyError

from sketchstream.config.settings import Settings
from sketchstream.stack.ports import HOST, choose_port
from sketchstream.store import clients as redis_clients
from sketchstream.store.checkpoints import Checkpoints
from tests.services.deployment import Deployment, wait_for
from tests.services.security.servers import STREAM, SecuredRedis, environment


class Address(socketserver.ThreadingTCPServer):
    """Like a name in DNS: a change of `target` leaves the open connections where they are."""

    daemon_threads, request_queue_size = True, 64

    def __init__(self, target):
        super().__init__((HOST, 0), None)
        self.target, self.url = target, f"rediss://{HOST}:{self.server_address[1]}/0"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def finish_request(self, client, _):
        with suppress(OSError), socket.create_connection((HOST, self.target)) as server:
            while data := (ready := select.select([client, server], [], [])[0][0]).recv(65_536):
                (server if ready is client else client).sendall(data)


@pytest.fixture
def servers(secured_redis, certificates, prefix, tmp_path):
    with SecuredRedis(tmp_path / "new", certificates) as new, Address(secured_redis.port) as address:
        new.grant(prefix)
        yield secured_redis, new, address
        address.shutdown()


def test_a_demoted_primary_is_left_once_it_refuses_a_write(servers, prefix, monkeypatch):
    old, new, address = servers
    monkeypatch.setattr(redis_clients, "_RENEW_SECONDS", 3600)
    store = Checkpoints(Settings(redis=address.url, prefix=prefix, redis_security=old.login("agent"))).partition("s", 0)
    store.claim()
    old.admin.replicaof(HOST, new.port)
    address.target = new.port

    def claims():
        with suppress(ReadOnlyError):
            return store.claim()

    assert wait_for(claims, "the new primary", 10).fence == new.admin.hget(store.lease_key, "fence")


def test_open_connections_stay_while_no_new_one_can_be_made(servers, prefix, monkeypatch, tmp_path):
    old, _, address = servers
    monkeypatch.setattr(redis_clients, "_RENEW_SECONDS", 0)
    store = Checkpoints(Settings(redis=address.url, prefix=prefix, redis_security=old.login("agent"))).partition("s", 0)
    store.claim()
    address.target = choose_port(tmp_path / "down")
    assert store.claim().fence == old.admin.hget(store.lease_key, "fence")


def test_a_detached_primary_is_left_although_it_refuses_nothing(kafka, servers, prefix, tmp_path):
    old, new, address = servers
    with Deployment(kafka, new.admin_url, prefix, tmp_path) as deployment:
        processes = []
        for role in ("agent", "worker"):
            deployment.env |= environment(old.login(role)) | {"SKETCHSTREAM_REDIS": address.url}
            processes.append(deployment.start(role, *[STREAM] * (role == "agent")))
        deployment.produce(STREAM, [{"url": "/a"}] * 100)
        assert deployment.ask(STREAM, "count")["value"] == 100

        address.target = new.port
        wait_for(lambda: deployment.counted(STREAM) == 100, "the agent to leave", 40)
        deployment.produce(STREAM, [{"url": "/b"}] * 20)
        assert deployment.ask(STREAM, "count")["value"] == deployment.counted(STREAM) == 120
        assert all(process.running for process in processes)
