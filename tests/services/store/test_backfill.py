"""`sketchstream backfill` beside running agents and workers, and what `state` and `check` know of it."""

import json
import re
import time

import pytest

from sketchstream.config.settings import Settings
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints
from sketchstream_topologies.ingest.backfill import MOST_BACKFILLS
from sketchstream_topologies.state.progress import PROGRESS, Progress, backfill_number
from tests.manual.blocks import BLOCKS
from tests.manual.given import FILES
from tests.manual.reader import Reader
from tests.real_logs import NASA, real_log
from tests.services.deployment import Deployment, wait_for
from tests.topologies.partitions import DAY, HOUR, MINUTE, START, builtin, holds

OPTIONS = ("--set", "block=64")


@pytest.fixture
def system(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path, OPTIONS) as deployment:
        yield deployment


def clicks(folder, start, number):
    path = folder / f"{start}-{number}.csv"
    path.write_text("ts,url\n" + "".join(f"{start + each},/old/{each % 3}\n" for each in range(number)))
    return path


def run(system, *arguments, status=0):
    done = system.run(*map(str, arguments), timeout=90)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def backfill(system, *arguments, status=0):
    return run(system, "backfill", "clickstream", *OPTIONS, *arguments, status=status)


def test_it_is_stored_replaced_exported_and_removed_beside_live_traffic(system, tmp_path):
    system.start("agent", "clickstream")
    system.start("worker")
    now = int(time.time()) // MINUTE * MINUTE
    system.produce("clickstream", [{"ts": now, "url": "/live"}] * 100, partition=0)
    assert system.ask("clickstream", "count")["value"] == 100
    old = now - 10 * MINUTE

    def published():
        results = (json.loads(message.value()) for message in system.messages("sketch.results.clickstream"))
        start = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(old))
        return [result["value"] for result in results if (result["name"], result["from"]) == ("page_views", start)]

    assert "Stored the backfill b of clickstream: 30 events" in backfill(
        system, clicks(tmp_path, old, 30), "--name", "b"
    )
    assert system.ask("clickstream", "count")["value"] == 130
    wait_for(lambda: published() == [30], "the window to be published")
    assert "Replaced" in backfill(system, clicks(tmp_path, old, 45), "--name", "b")
    assert system.ask("clickstream", "frequency", of="url", key="/old/0", sketch="top_urls")["value"] == 15
    wait_for(lambda: published() == [30, 45], "the window to be revised")

    both = clicks(tmp_path, old + 44, 1), clicks(tmp_path, now, 1)
    assert "of the topic and the backfill b" in backfill(system, *both, "--name", "again", status=1)
    assert "other sketches" in backfill(
        system, both[0], "--name", "c", "--set", "clickstream.sketches.urls=false", status=1
    )
    backfill(system, both[1], "--name", "more", "--allow-overlap")
    assert system.ask("clickstream", "count")["value"] == 146
    listed = [json.loads(line) for line in run(system, "state", "--json").splitlines()]
    assert {row["backfill"]: row["events"] for row in listed if "backfill" in row} == {"b": 45, "more": 1}
    assert "page_views" in run(system, "state")

    assert "4 partitions and 2 backfills" in run(system, "state", "export", tmp_path / "backup")
    run(system, "state", "import", tmp_path / "backup", "--prefix", system.prefix + "copy.")
    assert system.redis.hexists(f"{system.prefix}copy.sketch.results:{{clickstream:page_views}}:ledger", "step")
    assert "Did you mean 'more'" in backfill(system, "--remove", "mor", status=1)
    backfill(system, "--remove", "b")
    run(system, "state", "rebuild", "clickstream", "--yes")
    assert system.ask("clickstream", "count")["value"] == 101
    wait_for(lambda: published() == [30, 45, 0], "the window to be emptied")
    run(system, "state", "import", tmp_path / "backup", "--replace")
    assert system.ask("clickstream", "count")["value"] == 146

    key = f"{system.prefix}sketch:{{clickstream:{backfill_number('more')}}}:state"
    system.redis.hdel(key, *(name for name in system.redis.hkeys(key) if name.endswith(b"/top_urls")))
    error = system.request({"stream": "clickstream", "ask": "top", "of": "url"})["error"]
    assert "a backfill lacks" in error["message"]
    assert "run the backfill again" in error["message"]


def test_check_foretells_a_roll_out_and_the_agent_carries_it_out_on_backfills_too(system, tmp_path):
    def check(*settings, status=0):
        flags = [part for setting in settings for part in ("--set", f"clickstream.{setting}")]
        return run(system, "check", "clickstream", "--against-state", *OPTIONS, *flags, status=status)

    assert "clickstream: new." in check()
    backfill(system, clicks(tmp_path, START, 100), "--name", "b")
    agent = system.start("agent", "clickstream")
    system.produce("clickstream", [{"ts": START + 20 * DAY, "url": "/live"}] * 100, partition=0)
    wait_for(lambda: system.counted("clickstream") == 100, "the events to be counted")
    agent.stop()

    before = system.state("clickstream")
    change = 'sketches.places={ kind = "ultraloglog", of = "country" }', "sketches.urls=false", 'dropped=["urls"]'
    assert "taken up.\nStarts with the roll-out, and has no history: sketch places." in check(change[0])
    assert 'dropped = ["urls"]' in check(*change[:2], status=1)
    assert "state resume" in check('topic="other"', status=1)
    assert "partly dropped.\nDeletes for good: sketch urls." in check(*change)
    assert system.state("clickstream") == before

    system.options += [part for setting in change for part in ("--set", f"clickstream.{setting}")]
    system.start("agent", "clickstream")
    key = f"{system.prefix}sketch:{{clickstream:{backfill_number('b')}}}:state"
    wait_for(lambda: any(name.endswith(b"/places") for name in system.redis.hkeys(key)), "the new sketch")
    panes = [name.decode().split("/") for name in system.redis.hkeys(key) if name.startswith(b"pane/")]
    assert "urls" not in {pane[-1] for pane in panes}
    # Twenty days on, its minutes and hours have expired. Its day is left, and all time.
    assert {pane[2] for pane in panes if pane[1] == "totals-1m"} == {"2", "3"}


def test_the_manuals_example(system, tmp_path):
    block = next(block for block in BLOCKS if block.page == "docs/backfill.md")
    (tmp_path / "access.log.gz").write_bytes(FILES["access.log.gz"])
    printed = Reader(tmp_path, system.env).run(block)
    assert re.search(
        r"(?s)Stored the backfill january of clickstream: 3 events.*2026-01-01T10:00:01Z.*Removed", printed
    )
    assert not list(system.redis.scan_iter(f"{system.prefix}*"))


def test_what_is_refused(system, tmp_path):
    file = clicks(tmp_path, START, 1)
    assert "--name" in backfill(system, file, status=2)
    assert "will not do" in backfill(system, file, "--name", "a b", status=2)
    (tmp_path / "other.csv").write_text("ts,page\n1767225600,/\n")
    assert "url" in backfill(system, file, tmp_path / "other.csv", "--name", "b", status=1)
    assert not list(system.redis.scan_iter(f"{system.prefix}*"))

    settings = Settings.resolve(redis=system.env["SKETCHSTREAM_REDIS"], prefix=system.prefix)
    blobs = {PROGRESS: Progress.load(builtin("clickstream", "block=64"), None).to_bytes()}
    for number in range(MOST_BACKFILLS):
        Backfills(Checkpoints(settings), "clickstream").put(f"b{number}", blobs)
    assert "which is the most" in backfill(system, file, "--name", "b", status=1)
    assert "Replaced" in backfill(system, file, "--name", "b0")


def test_the_nasa_log_answers_as_it_does_when_sent(kafka, redis_url, prefix, tmp_path):
    log, fields = real_log(NASA), ["--field", "visitor_id=host", "--field", "ts=time", "--field", "status=response"]
    answers = []
    for way, arguments in [("send", []), ("backfill", ["--name", "nasa"])]:
        with Deployment(kafka, redis_url, f"{prefix}{way}.", tmp_path) as system:
            system.start("agent", "clickstream")
            system.start("worker")
            system.wait_for_topic("clickstream")
            run(system, way, "clickstream", log, *fields, *arguments)
            answers.append(
                [
                    system.ask("clickstream", ask, **members)
                    for ask, members in [
                        ("count", {}),
                        ("count", {"window": f"{HOUR}s", "until": "latest"}),
                        ("count", {"where": {"status": 404}}),
                        ("sum", {"of": "bytes"}),
                        ("distinct", {"of": "visitor_id"}),
                        ("quantile", {"of": "bytes", "q": 0.9}),
                        ("frequency", {"of": "url", "key": "/ksc.html"}),
                    ]
                ]
            )
    for sent, backfilled in zip(*answers, strict=True):
        assert sent["value"] > 0
        assert holds(backfilled, sent["value"]), (sent, backfilled)


def test_a_meter_backfill_is_listed_and_is_removed_without_its_topology(system, tmp_path):
    (topology := tmp_path / "flats.toml").write_text('extends = "smart-meter"\nstream = "flats"\n')
    (tmp_path / "m.csv").write_text("ts,meter_id,kwh\n2026-03-14T10:00Z,m,1\n2026-03-14T10:30Z,m,2\n")
    run(system, "backfill", "flats", tmp_path / "m.csv", "--name", "b", "--topology", topology)
    listed = json.loads(run(system, "state", "--json"))
    assert (listed["events"], listed["first"], listed["last"]) == (2, "2026-03-14T10:00:00Z", "2026-03-14T10:30:00Z")
    assert "Removed" in run(system, "backfill", "flats", "--remove", "b")
