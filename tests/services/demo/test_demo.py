"""`sketchstream demo` as a user runs it."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from sketchstream.stack import ChildProcess
from sketchstream.stack.programs import find_redis
from tests.manual.blocks import BLOCKS
from tests.services.deployment import SKETCHSTREAM
from tests.services.mysql.conftest import needs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the demo's processes in /proc")

NUMBER = r"-?[\d,.]+"
ROW = re.compile(rf"  (\S.*?) +({NUMBER}) +(?:exact|({NUMBER}) to ({NUMBER})) +({NUMBER}) +(\S+) +(yes|no)")
SAMPLED = ("funnel", "slow views")
# Each would stop an agent or a worker that took notice of it.
FOREIGN = {
    "SKETCHSTREAM_KAFKA": "not an address",
    "SKETCHSTREAM_REDIS": "not a URL",
    "SKETCHSTREAM_PREFIX": "not a prefix",
    "SKETCHSTREAM_SESSION_TIMEOUT": "never",
}


class Demo(ChildProcess):
    def __init__(self, folder, *arguments, env=None):
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        env = {"TMPDIR": str(self.temporary), **(env or {})}
        super().__init__([*SKETCHSTREAM, "demo", *arguments], log=folder / "demo.log", env=env)

    def processes(self):
        """The command lines of all that work in its temporary folder, by pid."""
        found = {}
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                # A process has no command line for a moment while it replaces its program.
                while (entry / "cwd").readlink().is_relative_to(self.temporary):
                    if line := (entry / "cmdline").read_text():
                        found[int(entry.name)] = line.split("\0")
                        break
        return found

    def wait_for(self, text):
        self.wait_until(lambda: text in self.output(), timeout=180)

    def ends_cleanly(self, status):
        assert self.wait(240) == status, self.output()
        assert "Traceback" not in self.output()
        assert self.processes() == {}
        assert list(self.temporary.iterdir()) == []


def checked_snapshots(output):
    """Each snapshot's rows as (label, value, truth, is_exact), once the printed numbers agree with each other."""
    snapshots = []
    for text in output.split(" inside\n")[1:]:
        assert max(map(len, text.splitlines())) <= 80
        rows = []
        for label, *numbers, error, inside in ROW.findall(text):
            value, lower, upper, truth = (float(each.replace(",", "")) if each else None for each in numbers)
            assert truth > 0
            if lower is None:
                assert (value, error, inside) == (truth, "0", "yes")
            else:
                assert lower <= value <= upper
                assert (inside == "yes") == (lower <= truth <= upper)
                # Only the bounds of a distinct count and those from samples are a matter of chance.
                assert inside == "yes" or label.startswith(("distinct", *SAMPLED))
                # Their width is about four standard errors.
                tolerance = 1.5 * (upper - lower) if label.startswith(SAMPLED) else 0.04 * truth
                assert value == pytest.approx(truth, abs=tolerance)
                assert float(error.rstrip("%")) == pytest.approx(100 * (value / truth - 1), abs=0.02 + 50 / truth)
            rows.append((label, value, truth, lower is None))
        assert len(rows) == 13, text
        snapshots.append(rows)
    return snapshots


@pytest.mark.usefixtures("local_kafka")
def test_on_real_kafka_it_is_right_whatever_the_environment_holds(tmp_path):
    with Demo(tmp_path, "--seconds", "0", env=FOREIGN) as demo:
        demo.wait_for("Ask your own")
        assert any("kafka.Kafka" in argv for argv in demo.processes().values())
        demo.ends_cleanly(0)
    assert len(checked_snapshots(demo.output())) == 1


def test_without_kafka_it_falls_back_and_runs_to_its_own_end(tmp_path):
    programs = tmp_path / "bin"
    programs.mkdir()
    for name, script in {"java": "echo 'version \"21\"'", "mvn": "echo no route to the repository; exit 1"}.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)
    env = {"PATH": f"{programs}:{find_redis().parent}", "SKETCHSTREAM_DOWNLOAD_DIR": str(tmp_path / "cache")}
    with Demo(tmp_path, "--redis-shards", "3", env=env | FOREIGN) as demo:
        demo.wait_for("events sent")
        assert len(list(demo.temporary.glob("*/redis/shard-*/data"))) == 3
        suggested = [*SKETCHSTREAM, *shlex.split(re.search(r" (query --kafka .*)", demo.output())[1]), "--json"]
        own = subprocess.run(suggested, env=os.environ | FOREIGN, capture_output=True, text=True, timeout=120)
        assert json.loads(own.stdout)["ok"], own.stderr
        with urlopen(re.search(r"Dashboard: (\S+)", demo.output())[1]) as page:
            assert b"<title>Sketchstream" in page.read()
        demo.ends_cleanly(0)
    for words in ("no route to the repository", "falls back to --embedded", "Embedded Kafka 127.0.0.1:", "Live: "):
        assert words in demo.output()
    first, *_, last = checked_snapshots(demo.output())
    assert all(is_exact for *_, is_exact in first)
    # Distinct counts stay exact for as long as every pane in the window is, which depends on the time of day.
    assert "p99 latency, ms" in {row[0] for row in last if not row[3]}
    assert {"funnel /cart, /checkout", "slow views from Germany"} <= {row[0] for row in last}
    assert "SELECT count(*) FROM clickstream WHERE" in demo.output()


def test_the_readme_gets_a_chart_in_a_mysql_client_and_a_data_frame(tmp_path):
    [block] = (block for block in BLOCKS if block.page == "README.md" and needs("mariadb") in block.text)
    with Demo(tmp_path, "--embedded", "--seconds", "200") as demo:
        demo.wait_for("events sent")
        mysql, dashboard = re.findall(r"(?:MySQL |Dashboard: http://)127\.0\.0\.1:(\d+)", demo.output())
        script = block.text.replace("MYSQL_PORT", mysql).replace("DASHBOARD_PORT", dashboard)
        script = script.replace(".venv/bin/python", sys.executable)
        done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, timeout=120)
    hours = re.findall(r"(?m)^\S+ \d\d:00:00\t(\d+)\t(\d+)\t(\d+)$", done.stdout)
    assert hours and all(0 < int(low) <= int(value) <= int(high) for value, low, high in hours), done.stderr
    assert re.search(r"(?m)^4 +/", done.stdout), done.stdout + done.stderr


def test_an_exact_answer_that_differs_from_the_truth_ends_it(tmp_path):
    with Demo(tmp_path, "--embedded", "--seconds", "200") as demo:
        demo.wait_for("Ask your own")
        producer = Producer({"bootstrap.servers": re.search(r"--kafka (\S+)", demo.output())[1]})
        # Older than the history, and so inside the window of the first answers.
        producer.produce("clickstream", json.dumps({"url": "/", "ts": demo.log.stat().st_mtime - 3.5 * 3600}))
        assert producer.flush(60) == 0
        demo.ends_cleanly(1)
    said, truth = re.search(r"marked exact is wrong. For page views .* said (\d+), .* is (\d+)", demo.output()).groups()
    assert int(said) == int(truth) + 1


def test_a_process_that_dies_ends_it(tmp_path):
    with Demo(tmp_path, "--embedded", "--seconds", "200") as demo:
        demo.wait_for("Ask your own")
        (agent,) = (pid for pid, argv in demo.processes().items() if "agent" in argv)
        os.kill(agent, signal.SIGKILL)
        demo.ends_cleanly(1)
    assert "Error: The agent died of signal 9" in demo.output()
    assert "The whole log" not in demo.output()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_nothing(tmp_path, number, request):
    # Under nohup the demo would inherit the wish to ignore SIGHUP, and honour it. A handler is not inherited.
    request.addfinalizer(partial(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, lambda *_: None)))
    with Demo(tmp_path, "--embedded", "--seconds", "200") as demo:
        demo.wait_for("Ask your own")
        assert len(demo.processes()) == 3
        demo.send_signal(number)
        demo.ends_cleanly(0)


@pytest.mark.usefixtures("local_kafka")
def test_ctrl_c_while_kafka_starts_leaves_nothing(tmp_path):
    with Demo(tmp_path) as demo:
        demo.wait_until(demo.processes)
        demo.send_signal(signal.SIGINT)
        demo.ends_cleanly(0)
    assert "Starting an agent" not in demo.output()


def test_traffic_only_fills_the_topics_of_any_kafka(kafka, prefix, tmp_path):
    with Demo(tmp_path, "--traffic-only", "--kafka", kafka, "--prefix", prefix, "--seconds", "0") as demo:
        demo.ends_cleanly(0)
    reader = Consumer({"bootstrap.servers": kafka, "group.id": "unused"})
    streams = ("clickstream", "search-query", "smart-meter")
    places = [TopicPartition(prefix + stream, number) for stream in streams for number in range(4)]
    ends = [reader.get_watermark_offsets(place, timeout=30)[1] for place in places]
    reader.close()
    assert min(ends) > 20_000
    assert f"Kafka acknowledged {sum(ends):,} events" in demo.output()


@pytest.mark.parametrize("flags", [["--kafka", "127.0.0.1:1"], ["--traffic-only", "--embedded"]])
def test_flags_that_do_not_go_together_are_refused(flags):
    refused = subprocess.run([*SKETCHSTREAM, "demo", *flags], capture_output=True, text=True, timeout=60)
    assert refused.returncode == 2
    assert "Leave out" in refused.stderr
