"""An export from any released format version opens, answers as it did, and can be counted on from."""

import json
import tomllib
from pathlib import Path

import msgpack
import pytest

from sketchcore import NewerFormatError
from sketchcore.encoding import FORMAT_VERSION
from sketchstream.config.settings import Settings
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker.outbox import Outbox
from sketchstream_topologies.state.blobs import expanded
from sketchstream_topologies.state.seams import SeamRows
from tests.services.deployment import Deployment, wait_for
from tests.stored.fixtures import FORMATS, RELEASES, as_corrected, assert_as_recorded, from_the_future, lines
from tests.stored.write_repaired import BACKFILLED, ERASED
from tests.topologies.partitions import START, holds

BUILT_IN = ("clickstream", "search-query", "smart-meter")
each_format = pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)


@pytest.fixture
def deployment(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path) as deployment:
        yield deployment


def assert_true(answer, truth, request):
    if isinstance(truth, dict):
        assert [item["key"] for item in answer["items"]] == list(truth), request
        assert all(holds(item, truth[item["key"]]) for item in answer["items"]), request
    elif isinstance(truth, list):
        assert all(holds(item, each) for item, each in zip(answer["items"], truth, strict=True)), request
    elif "sql" in request:
        assert answer["lower"][0][0] <= truth <= answer["upper"][0][0], request
    elif truth is not None:
        assert holds(answer, truth), request


def assert_all_as_recorded(deployment, folder, recorded):
    assert recorded
    for line in recorded:
        answer = deployment.request(line["request"])
        expected = line["answer"]
        if line["request"].get("sketch") == "spread" and "items" in expected:
            expected = expected | {"items": as_corrected(folder, expected["items"])}
        assert_as_recorded(answer, expected, line["request"])
        assert_true(answer, line["truth"], line["request"])


def resume(deployment, stream):
    """The export was counted from another broker's topic."""
    wait_for(lambda: deployment.run("state", "resume", stream).returncode == 0, f"{stream} to be resumed")


def test_every_released_version_has_fixtures():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["version"] in RELEASES, "freeze the release's format, as docs/stored-format.md says"
    released = max(RELEASES.values())
    assert {folder.name for folder in FORMATS} == {f"format-{number}" for number in range(1, released + 1)}
    assert FORMAT_VERSION in (released, released + 1)


@each_format
def test_the_built_in_streams_open_with_this_releases_topologies(folder, deployment):
    deployment.run("state", "import", str(folder / "state.export"), check=True)
    deployment.start("agent")
    deployment.start("worker")
    recorded = [line for line in lines(folder / "state.jsonl") if line["request"]["stream"] in BUILT_IN]
    assert_all_as_recorded(deployment, folder, recorded)

    resume(deployment, "clickstream")
    deployment.produce("clickstream", [{"url": "/"}], partition=0)
    count = deployment.request({"stream": "clickstream", "ask": "count", "fresh": True, "timeout": "60s"})
    assert count["value"] == recorded[0]["truth"] + 1


@each_format
def test_every_kind_answers_as_it_did_and_merges_with_new_events(folder, deployment):
    deployment.run("state", "import", str(folder / "state.export"), check=True)
    options = "--topology", str(folder / "topologies")
    deployment.start("agent", *options)
    deployment.start("worker", *options)
    recorded = [line for line in lines(folder / "state.jsonl") if line["request"]["stream"] not in BUILT_IN]
    assert_all_as_recorded(deployment, folder, recorded)

    # The same events again double every count and add no key, unless a hash has changed.
    resume(deployment, "orders")
    deployment.run("send", "orders", str(folder / "orders.jsonl.gz"), *options, check=True)
    for line in lines(folder / "orders-twice.jsonl"):
        answer = deployment.request(line["request"] | {"fresh": True, "timeout": "60s"})
        assert_true(answer, line["truth"], line["request"])


@pytest.mark.parametrize("folder", FORMATS[1:], ids=lambda folder: folder.name)
def test_backfills_erasures_and_a_meters_past_still_take_effect(folder, deployment, redis_url):
    folder /= "repaired"
    deployment.run("state", "import", str(folder / "state.export"), check=True)
    checkpoints = Checkpoints(Settings("unused:1", redis_url, deployment.prefix))
    assert Outbox(checkpoints, "shop", "events", "worker").load()[0] >= START
    options = "--topology", str(folder / "topologies")
    deployment.start("agent", *options)
    deployment.start("worker", *options)
    recorded = lines(folder / "state.jsonl")
    assert_all_as_recorded(deployment, folder, recorded)
    seam = deployment.redis.hget(f"{deployment.prefix}sketch:{{shop:0}}:state", "seam/1")
    # The sketch was added after 1,000 events. Three blocks of 256 had been folded, but for a few held rows.
    assert list(SeamRows.from_bytes(expanded(seam)).positions[-232:]) == list(range(768, 1000))

    def value(**request):
        return deployment.request(request | {"until": "latest", "fresh": True, "timeout": "60s"})["value"]

    resume(deployment, "shop")
    deployment.produce("shop", [{"ts": START, "user": ERASED}], partition=0)
    deployment.run("backfill", "shop", "--remove", "earlier", *options, check=True)
    assert value(stream="shop", ask="count") == recorded[0]["truth"] + 1 - BACKFILLED
    assert value(stream="shop", ask="frequency", of="user", key=ERASED) == 0

    # Expired readings of a register, and the second pass of a repeated hour, are known when they come again.
    resume(deployment, "dials")
    deployment.produce("dials", lines(folder / "resent.jsonl"), partition=0)
    assert value(stream="dials", ask="sum", of="kwh") == recorded[-1]["truth"]


def test_a_checkpoint_from_a_later_release_is_refused_and_left_as_it_is(deployment, tmp_path):
    deployment.run("state", "import", str(FORMATS[-1] / "state.export"), check=True)
    key = f"{deployment.prefix}sketch:{{clickstream:0}}:state"
    deployment.redis.hset(key, "progress", from_the_future(deployment.redis.hget(key, "progress")))
    before = deployment.redis.hgetall(key)
    agent = deployment.start("agent", "clickstream")
    deployment.start("worker")
    deployment.produce("clickstream", [{"url": "/"}], partition=0)

    wait_for(lambda: "has a checkpoint from a later release" in agent.output(), "the agent to refuse")
    error = deployment.request({"stream": "clickstream", "ask": "count"})["error"]
    assert error["code"] == "unavailable" and "upgrade Sketchstream" in error["message"]
    export = deployment.run("state", "export", str(tmp_path / "newer.export"), "clickstream")
    assert export.returncode == 1 and "upgrade Sketchstream" in export.stderr
    agent.stop()
    assert deployment.redis.hgetall(key) == before


def test_an_export_from_a_later_release_is_refused_whole(deployment, tmp_path):
    with (FORMATS[-1] / "state.export").open("rb") as file:
        records = [msgpack.packb(record) for record in msgpack.Unpacker(file)]
    (tmp_path / "newer.export").write_bytes(b"".join([*records[:-1], from_the_future(records[-1])]))
    refused = deployment.run("state", "import", str(tmp_path / "newer.export"))
    assert refused.returncode == 1 and "from a later release" in refused.stderr
    assert not list(deployment.redis.scan_iter(f"{deployment.prefix}*"))


@each_format
def test_a_ledger_opens_unless_it_is_from_a_later_release(folder, redis_url, prefix):
    checkpoints = Checkpoints(Settings("unused:1", redis_url, prefix))
    key = f"{prefix}sketch.results:{{orders:revenue}}:ledger"
    fields = {name: bytes.fromhex(value) for name, value in json.loads((folder / "ledger.json").read_text()).items()}
    checkpoints.redis.hset(key, mapping=fields)
    ledger = Outbox(checkpoints, "orders", "revenue", "worker")
    assert ledger.load() == (1_767_225_660_000, {1_767_225_600_000: (2**63, 7, 3)}, [("key", '{"value": 1}')])
    checkpoints.redis.hset(key, "step", from_the_future(fields["step"]))
    with pytest.raises(NewerFormatError):
        ledger.load()
