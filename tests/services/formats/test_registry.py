"""Schemas from a registry, and an agent while it is down."""

import json
import os
import random
import signal
import time

import pytest

from sketchstream.errors import SketchstreamError
from sketchstream.registry.address import RegistryAddress, RegistrySecurity
from sketchstream.registry.client import RegistryDownError, connected
from sketchstream.stack.ports import choose_port
from tests.services.deployment import Deployment, wait_for
from tests.services.files.scanning import run
from tests.services.formats.registry import Registry
from tests.services.monitor import fetch
from tests.topologies.partitions import START
from tests.topologies.wire import CLICK, avro, framed

CLICKED = {"ts": START * 10**6, "url": "/a"}


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


def client(url, **security):
    return connected(RegistryAddress.parse(url, RegistrySecurity(**security)))


async def test_a_schema_is_fetched_once_with_its_references(registry):
    def outer(subject):
        schema = {"type": "record", "name": "Outer", "fields": [{"name": "click", "type": "shop.Click"}]}
        return registry.register(
            f"{subject}-value", schema, references=[{"name": "c", "subject": subject, "version": 1}]
        )

    registry.register("shop/click", CLICK)
    whole, broken = outer("shop/click"), outer("gone")
    body = avro(0, CLICK, CLICKED)[5:]
    async with client(registry.url) as asking:
        for _ in range(2):
            schemas = await asking.schemas_for([framed(whole, b""), framed(broken, b"")])
    assert (schemas[whole](body)["click"]["url"], schemas[broken](body).reason) == ("/a", "unusable_schema")
    assert len(registry.requests) == 4


async def test_an_id_that_was_missing_is_found_once_it_is_registered(registry):
    async with client(registry.url) as asking:
        assert await asking.schemas_for([framed(1, b"")]) == {}
        registry.register("clicks-value", {}, schemaType="JSON")
        assert (await asking.schemas_for([framed(1, b"")]))[1](b'{"a": 1}') == {"a": 1}


@pytest.mark.parametrize("failure", [200, 302, 401, 403, 404, 429, 500, 503, "hang up"])
@pytest.mark.parametrize("ids", [1, 40])
async def test_nothing_but_its_own_word_makes_an_id_unknown(registry, failure, ids):
    registry.failure = failure
    async with client(registry.url.replace("//", "//me:hunter%2F2@")) as asking:
        with pytest.raises(RegistryDownError, match=registry.url) as outage:
            await asking.schemas_for(framed(number, b"") for number in range(ids))
    assert "hunter" not in str(outage.value)


@pytest.mark.parametrize(("lists", "flood", "most_requests"), [(True, 8000, 80), (False, 60, 121)])
async def test_a_flood_of_ids_costs_few_requests_and_no_good_one(registry, lists, flood, most_requests):
    registry.lists, rng = lists, random.Random(1)
    good = [registry.register(f"s{number}", {}, schemaType="JSON") for number in range(60)]
    async with client(registry.url) as asking:
        ids = [*(rng.randrange(100, 2**32) for _ in range(flood)), *good]
        assert sorted(await asking.schemas_for(framed(number, b"") for number in ids)) == good
        assert len(asking._known) == len(good)
    assert len(registry.requests) <= most_requests


@pytest.mark.parametrize(
    "url", ["me:hunter2@127.0.0.1", "http://me:hunter2/x@127.0.0.1", "http://me:1?hunter2@127.0.0.1"]
)
def test_a_wrong_url_is_not_repeated(url):
    with pytest.raises(SketchstreamError, match="not one URL") as refusal:
        RegistryAddress.parse(url, RegistrySecurity())
    assert "hunter2" not in str(refusal.value)


def test_what_needs_a_registry_says_so(monkeypatch):
    monkeypatch.delenv("SKETCHSTREAM_SCHEMA_REGISTRY", raising=False)
    result = run("check", "clickstream", "--sample", "clicks", "--set", "format=avro")
    assert (result.exit_code, "Set SKETCHSTREAM_SCHEMA_REGISTRY" in result.stderr) == (1, True)


def test_the_agent_waits_for_the_registry(kafka, redis_url, prefix, tmp_path, registry):
    registry.login, password = "reader:hunter2", tmp_path / "password"
    password.write_text("stale-secret\n")
    first, second = registry.register("a", CLICK), registry.register("b", {}, schemaType="JSON")
    third = registry.register("c", CLICK)
    monitor = f"127.0.0.1:{choose_port(tmp_path / 'port')}"
    with Deployment(kafka, redis_url, prefix, tmp_path, ["--set", "format=avro"]) as deployment:
        deployment.env |= {
            "SKETCHSTREAM_SCHEMA_REGISTRY": registry.url,
            "SKETCHSTREAM_SCHEMA_REGISTRY_USER": "reader",
            "SKETCHSTREAM_SCHEMA_REGISTRY_PASSWORD_FILE": str(password),
        }
        agent = deployment.start("agent", "clickstream", "--monitor", monitor, "--stuck-after=2")
        deployment.start("worker")
        good = [avro(first, CLICK, CLICKED)] * 3 + [framed(second, json.dumps({"url": "/b"}).encode())]
        deployment.produce("clickstream", [*good, framed(99, b"x")], partition=0)
        wait_for(lambda: "status 401" in agent.output(), "the agent to say why it waits")
        registry.failure, until = 503, time.monotonic() + 3
        while time.monotonic() < until:
            assert fetch(monitor, "/healthz")[0] == 200
            assert not deployment.messages("sketch.dead-letters")
        assert deployment.counted("clickstream") == 0
        assert len(registry.requests) < 60
        count = {"stream": "clickstream", "ask": "count"}
        wait_for(lambda: "waits for the Schema Registry" in str(deployment.request(count)), "answers to say why")

        registry.failure = None
        password.write_text("hunter2\n")
        top = deployment.ask("clickstream", "top", of="url")["items"]
        assert [(item["key"], item["value"]) for item in top] == [("/a", 3), ("/b", 1)]
        assert deployment.ask("clickstream", "status")["reasons"] == {"unknown_schema": 1}
        guessed = run("init", "clickstream", "-o", "-", *(f"--{flag}" for flag in flags(deployment)))
        assert 'format = "json-schema"' in guessed.stdout and "5, 4 count" in guessed.stderr, guessed.output

        registry.failure, asked = "silence", len(registry.requests)
        deployment.produce("clickstream", [avro(third, CLICK, CLICKED)], partition=0)
        wait_for(lambda: len(registry.requests) > asked, "the next request")
        os.kill(agent.pid, signal.SIGTERM)
        # The request itself would wait for 10 s.
        wait_for(lambda: agent.returncode is not None, "the agent to stop", 8)
        assert (agent.returncode, deployment.counted("clickstream")) == (0, 5)
        assert not any(word in agent.output() for word in ("hunter2", "stale-secret", "Traceback"))


def flags(deployment):
    names = {name: name.removeprefix("SKETCHSTREAM_").lower().replace("_", "-") for name in deployment.env}
    return [f"{flag}={deployment.env[name]}" for name, flag in names.items() if flag != "session-timeout"]
