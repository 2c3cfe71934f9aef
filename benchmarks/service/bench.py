"""A stack with a backlog on it, and the processes that are measured there."""

import asyncio
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from sketchstream.client import Client
from sketchstream.config.settings import Settings
from sketchstream.stack import ChildProcess, Stack
from sketchstream.store.checkpoints import Checkpoints
from sketchstream_topologies.state.progress import Progress

PARTITIONS = 4
_QUEUED_BYTES = 100 << 20
SKETCHSTREAM = [sys.executable, "-m", "sketchstream"]


class Bench:
    """One prefix on the stack."""

    def __init__(
        self, stack: Stack, folder: Path, name: str, stream: str = "clickstream", partitions: int = PARTITIONS
    ) -> None:
        self.partitions = partitions
        self.settings, self.stream = Settings(stack.kafka, stack.redis, f"{name}."), stream
        self._folder, self._env = folder, stack.env | {"SKETCHSTREAM_PREFIX": f"{name}."}
        self.topic, self.checkpoints = self.settings.named(stream), Checkpoints(self.settings)
        admin = self._admin()
        admin.create_topics([NewTopic(self.topic, partitions)])[self.topic].result(60)

    def produce(self, values: Iterable[bytes], codec: str = "none") -> None:
        """Value i goes to partition i modulo their number."""
        options = {"linger.ms": 50, "enable.idempotence": True, "compression.type": codec}
        producer = Producer({"bootstrap.servers": self.settings.kafka, **options})
        queued = 0
        for number, value in enumerate(values):
            producer.produce(self.topic, value, partition=number % self.partitions)
            if (queued := queued + len(value)) > _QUEUED_BYTES or number % 50_000 == 0:
                producer.flush()
                queued = 0
        if producer.flush(120):
            raise SystemExit("Kafka did not take the backlog")

    def delete_topic(self) -> None:
        admin = self._admin()
        admin.delete_topics([self.topic])[self.topic].result(60)

    def process(self, *argv: str, cwd: Path | None = None) -> ChildProcess:
        return ChildProcess(list(argv), log=self._folder / f"{time.monotonic_ns()}.log", env=self._env, cwd=cwd)

    def shares(self) -> list[list[int]]:
        """The partitions that Kafka has given to each agent."""
        admin, name = self._admin(), self.settings.named(f"sketch.agent.{self.stream}")
        members = admin.describe_consumer_groups([name])[name].result(60).members
        return sorted(sorted(each.partition for each in member.assignment.topic_partitions) for member in members)

    def counted(self) -> int:
        snapshots = self.checkpoints.snapshots(self.stream, range(self.partitions))[1]
        return sum(snapshot.status.offset or 0 for snapshot in snapshots)

    def has_been_claimed(self) -> bool:
        """Whether an agent has begun on the first partition."""
        return self.checkpoints.snapshots(self.stream, [0])[1][0].generation is not None

    def is_live(self) -> bool:
        """Whether an agent reads every partition."""
        now, snapshots = self.checkpoints.snapshots(self.stream, range(self.partitions))
        return all(snapshot.status.is_live(now) for snapshot in snapshots)

    def progress(self) -> list[Progress]:
        """Of each partition that has a checkpoint."""
        snapshots = self.checkpoints.snapshots(self.stream, range(self.partitions))[1]
        return [Progress.from_bytes(snapshot.progress) for snapshot in snapshots if snapshot.progress]

    def redis_bytes(self) -> int:
        keys = (self.checkpoints.partition(self.stream, number).state_key for number in range(self.partitions))
        client: Any = self.checkpoints.redis
        return sum(client.memory_usage(key, samples=0) or 0 for key in keys)

    def ask(self, options: Sequence[str], *requests: dict[str, Any]) -> list[dict[str, Any]]:
        async def ask_all() -> list[dict[str, Any]]:
            async with Client(self.settings.kafka, prefix=self.settings.prefix, reply_timeout=120) as client:
                return [await client.ask(self.stream, fresh=True, **request) for request in requests]

        with self.process(*SKETCHSTREAM, "worker", *options):
            return asyncio.run(ask_all())

    def _admin(self) -> AdminClient:
        """Its calls fail unless the caller holds it until they are done."""
        return AdminClient({"bootstrap.servers": self.settings.kafka, "log_level": 4})


def wait(process: ChildProcess, condition: Callable[[], object], pause: float = 0.02) -> float:
    """The seconds until the condition holds."""
    began = time.monotonic()
    while not condition():
        process.check()
        time.sleep(pause)
    return time.monotonic() - began


def cpu_seconds(process: ChildProcess) -> float:
    """Of all its threads and child processes, running or ended, in user and kernel mode."""
    return sum(int(ticks) for fields in _family(process).values() for ticks in fields[11:15]) / os.sysconf("SC_CLK_TCK")


def compiler_seconds(process: ChildProcess) -> float:
    """The part of `cpu_seconds` that went to a JVM's just-in-time compilers."""
    ticks = 0
    for thread in Path(f"/proc/{process.pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):
            name, _, rest = (thread / "stat").read_text().rpartition(")")
            ticks += sum(map(int, rest.split()[11:13])) if "CompilerThre" in name else 0
    return ticks / os.sysconf("SC_CLK_TCK")


def peak_megabytes(process: ChildProcess) -> float:
    """Its peak RSS, plus that of each child process that is running."""
    peaks = ((folder / "status").read_text().partition("VmHWM:")[2].split() for folder in _family(process))
    return sum(int(words[0]) for words in peaks if words) * 1024 / 1e6


def _family(process: ChildProcess) -> dict[Path, list[str]]:
    """For each process of its session, the folder in /proc and the fields of `stat` that follow the name."""
    process.check()
    family = {}
    for folder in Path("/proc").glob("[0-9]*"):
        if process.leads(int(folder.name)):
            with suppress(FileNotFoundError, ProcessLookupError):
                family[folder] = (folder / "stat").read_text().rpartition(")")[2].split()
    return family
