"""A standing query's ledger, whatever has happened to it."""

import asyncio
import json
import random
import time

import msgpack
import pytest

from sketchcore.encoding import pack
from sketchstream.cli.flags.settings import read_topologies
from sketchstream.config.settings import Settings
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker import results
from sketchstream.worker.app import run_worker
from sketchstream.worker.outbox import Outbox
from sketchstream.worker.presence import Presence
from sketchstream_topologies.standing.schedule import Message, Published, Step
from tests.services.deployment import Deployment, wait_for
from tests.services.worker.test_result_topics import OPTIONS, QUERIES, SETTINGS
from tests.stored.fixtures import from_the_future
from tests.topologies.partitions import seconds


@pytest.fixture
def checkpoints(redis_url, prefix):
    return Checkpoints(Settings("unused:1", redis_url, prefix))


def ledger_of(checkpoints):
    return Outbox(checkpoints, "s", "q", "worker"), checkpoints.settings.named("sketch.results:{s:q}:ledger")


def test_a_step_may_have_any_number_of_windows(checkpoints):
    ledger, _ = ledger_of(checkpoints)
    windows = {1000 * number: Published(number, 2**64 - 1, 3) for number in range(30_000)}
    ledger.store(Step(5, windows))
    assert ledger.load() == (5, windows, [])
    ledger.store(Step(6, dict.fromkeys(windows)))
    assert ledger.load() == (6, {}, [])


def test_any_bytes_in_any_field_are_repaired(checkpoints, caplog):
    draw, (ledger, key) = random.Random(5), ledger_of(checkpoints)
    windows = {1000: Published(7, 8, 9), 2000: Published(4, 5, 6)}
    odd = [None, -1, 2**64 - 1, "x", [], [1, 2], [1, 2, "3"], [1, 2, 2**64 - 1], [[1], [[1, 2]]], {"a": 1}, 1.5]
    junk = [b"", b"-1", b"9" * 5000, b"\x91" * 5000, *map(msgpack.packb, odd), *(pack("step", each) for each in odd)]
    junk += [b"\x93" + draw.randbytes(draw.randrange(2)) for _ in range(10)]
    junk += [draw.randbytes(draw.randrange(20, 60)) for _ in range(30)]
    for field in (b"step", b"steps", b"1000", b"+1000", b"\xff", b""):
        for value in junk:
            checkpoints.redis.delete(key)
            ledger.load()
            ledger.store(Step(2000, windows, [Message("key", "value")]))
            checkpoints.redis.hset(key, field, value)
            caplog.clear()
            cursor, found, outbox = loaded = ledger.load()
            assert "The ledger of q of s is damaged" in caplog.text, (field, value)
            assert (cursor, found[2000].revision) == (2000, 6)
            if field == b"step":
                # The lost messages may have been these windows', which must therefore not pass for published.
                assert all(found[period][part] != windows[period][part] for period in windows for part in (0, 1))
            else:
                assert (found[2000], outbox) == (windows[2000], [("key", "value")])
            caplog.clear()
            assert ledger.load() == loaded
            assert not caplog.text


def test_keys_of_the_wrong_type_run_out(checkpoints):
    keys = [checkpoints.settings.named(f"sketch.results:{name}") for name in ("{s:q}:lease", "workers")]
    for key, use in zip(
        keys, [ledger_of(checkpoints)[0].hold, Presence(checkpoints, "workers", "w").attend], strict=True
    ):
        checkpoints.redis.rpush(key, "x")
        with pytest.raises(Exception, match="WRONGTYPE"):
            use()
        assert checkpoints.redis.pttl(key) > 0


def test_damage_stops_no_query_and_skips_no_window(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path, OPTIONS) as system:
        keys = {name: f"{prefix}sketch.results:{{clickstream:{name}}}:ledger" for name in QUERIES}

        def closed(name):
            found = (json.loads(message.value()) for message in system.messages("sketch.results.clickstream"))
            return sorted({int(seconds(each["until"])) for each in found if each["name"] == name and each["final"]})

        def wait_until_closed(names):
            moment = time.time()
            wait_for(lambda: all(max(closed(name), default=0) > moment for name in names), "windows to close")

        system.start("agent", "clickstream")
        worker = system.start("worker")
        wait_until_closed(QUERIES)
        worker.stop()
        system.redis.hset(keys["page_views"], "step", b"\xc1")
        system.redis.hset(keys["visitors"], mapping={"steps": "many", "soon": b"", "1000": b"\x01"})
        system.redis.set(keys["top_pages"], "text")
        system.redis.hset(keys["latency_p99"], "step", from_the_future(system.redis.hget(keys["latency_p99"], "step")))
        system.redis.hset(keys["latency_p99"], "novelty", "x")
        later = system.redis.hgetall(keys["latency_p99"])

        worker = system.start("worker")
        wait_until_closed(QUERIES[:3])
        for name in QUERIES[:2]:
            assert (ends := closed(name)) == list(range(ends[0], ends[-1] + 1))
        for name, cause in zip(QUERIES, ["last step", "2 of its windows", "not a hash", "upgrade"], strict=False):
            assert len([line for line in worker.output().splitlines() if name in line and cause in line]) == 1
        assert system.redis.hgetall(keys["latency_p99"]) == later


async def test_a_query_that_stands_still_says_why(kafka, redis_url, prefix, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(results, "_STALLED_SECONDS", 1)
    caplog.set_level("INFO", "sketchstream")
    topologies = {"clickstream": read_topologies((), [f"clickstream.{each}" for each in SETTINGS])["clickstream"]}
    stop = asyncio.Event()
    worker = asyncio.create_task(run_worker(Settings(kafka, redis_url, prefix), topologies, 10**7, 3, [], stop))

    async def logged(words):
        await asyncio.to_thread(wait_for, lambda: all(words.format(name) in caplog.text for name in QUERIES), words)

    with Deployment(kafka, redis_url, prefix, tmp_path, OPTIONS) as system:
        await logged("Cannot publish {} of clickstream: its window until")
        assert all("agent" in line for line in caplog.messages if "cannot close" in line)
        system.start("agent", "clickstream")
        await logged("Can publish {} of clickstream again")
    stop.set()
    await worker
