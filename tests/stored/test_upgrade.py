"""The first release's agents and worker are replaced under traffic, and brought back, as the manual says."""

import json
import os
import subprocess
import sys
import time

import pytest

from benchmarks.release import RELEASE, release_command
from tests.faults.traffic import STREAMS, Traffic
from tests.services.deployment import SKETCHSTREAM, Deployment, wait_for
from tests.topologies.partitions import HOUR, holds, seconds, warning_codes

# Small, so that each release folds into panes that the other has written.
SETTINGS = ["--set=block=256", "--set=meters.keep=3d"]
# It uses only what the release's manual names.
PROGRAM = """
import asyncio
from sketchcore import MisraGries
from sketchstream import Client

async def main():
    async with Client() as client:
        answer = await client.ask("clickstream", "top", of="url", k=1, fresh=True, timeout="60s")
    urls = MisraGries()
    urls.update([item["key"] for item in answer["items"]])
    print(MisraGries.from_bytes(urls.to_bytes()).top(1)[0].key)

asyncio.run(main())
"""


class System(Deployment):
    def __init__(self, *arguments):
        super().__init__(*arguments, SETTINGS)
        # Standing queries publish only recent windows.
        self.traffic, self.clicks = Traffic(0, int(time.time()) // 60 * 60 - 8 * HOUR), []

    def send(self):
        for _ in range(2):
            for (stream, partition), values in self.traffic.next_slice(4).items():
                self.produce(stream, values, partition=partition)
                self.clicks += [json.loads(each) for each in values if stream == "clickstream" and b"{" in each]

    def is_complete(self):
        return all(self.request({"stream": each, "ask": "count", "fresh": True})["complete"] for each in STREAMS)

    def check(self):
        self.send()
        for stream in STREAMS:
            assert self.ask(stream, "count")["value"] == self.traffic.count(stream)
            assert self.ask(stream, "status")["rejected"] == self.traffic.rejected[stream]
        [top] = self.ask("clickstream", "top", of="url", k=1)["items"]
        assert top["key"] == "/1" and holds(top, sum(click["url"] == "/1" for click in self.clicks))

    def check_results(self):
        """The latest revision of every minute, up to one that only the present worker can have published."""
        last = (self.clicks[-1]["ts"] - 600) // 60 * 60
        true = dict.fromkeys(range(self.traffic.start, last, 60), 0)
        for click in self.clicks:
            if (start := click["ts"] // 60 * 60) in true:
                true[start] += 1

        def published():
            results = [json.loads(each.value()) for each in self.messages("sketch.results.clickstream")]
            results.sort(key=lambda each: each["revision"])
            found = {seconds(each["from"]): each["value"] for each in results if each["name"] == "page_views"}
            return {start: found.get(start, 0) for start in true}

        wait_for(lambda: published() == true, "the standing query's results")

    def python(self, command):
        """Runs PROGRAM with the Python and the library of a command."""
        argv = [*command[: command.index(sys.executable) + 1], "-P", "-c", PROGRAM]
        return subprocess.run(argv, env=self.env | {"PATH": os.defpath}, capture_output=True, text=True).stdout


@pytest.mark.long
def test_nothing_is_lost_or_doubled_on_the_way_up_or_back(kafka, redis_url, prefix, tmp_path):
    try:
        old, export = release_command(tmp_path), str(tmp_path / "before.export")
    except subprocess.CalledProcessError:
        pytest.skip(f"this checkout's history lacks {RELEASE}")
    with System(kafka, redis_url, prefix, tmp_path) as system:

        def old_state(*words):
            subprocess.run([*old, "state", *words], env=system.env | {"PATH": os.defpath}, check=True)

        worker, *agents = (system.start(role, program=old) for role in ("worker", "agent", "agent"))
        system.check()
        system.check_results()
        assert system.python(old) == "/1\n"
        old_state("export", export)

        system.send()
        replaced, worker = worker, system.start("worker")
        replaced.stop()
        system.check()
        for number, end in enumerate([agents[0].stop, agents[1].kill]):
            system.send()
            agents[number] = added = system.start("agent")
            wait_for(lambda: "Counting" in added.output(), "the new agent to get partitions")  # noqa: B023
            system.send()
            end()
        # A partition on which an old agent has halted says so until a new one has taken it over.
        wait_for(system.is_complete, "the new agents to have every partition")
        system.check()
        system.check_results()
        assert [system.python(each) for each in (old, SKETCHSTREAM)] == ["/1\n"] * 2
        answer = system.request({"sql": "SELECT count(*) FROM clickstream WHERE latency_ms > 0"})
        assert "started_later" in warning_codes(answer) and answer["rows"][0][0] < len(system.clicks)

        for process in (worker, *agents):
            process.stop()
        old_state("import", "--replace", export)
        system.redis.delete(*system.redis.scan_iter(f"{prefix}sketch.results:*:ledger"))
        for role in ("worker", "agent"):
            system.start(role, program=old)
        system.check()
        system.check_results()
