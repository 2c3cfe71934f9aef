"""The demo's own Kafka, Redis, agent and worker, in a folder that goes when they do."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from sketchstream.config.settings import Settings
from sketchstream.demo.stopping import StopSignals
from sketchstream.demo.traffic.feeds import STREAMS
from sketchstream.stack import ChildProcess, EmbeddedBroker, KafkaUnavailableError, Stack, StackError
from sketchstream.stack.ports import HOST, choose_port

# These say where programs are fetched from and kept. Any other setting is meant for the user's own deployment.
_HONOURED = {"SKETCHSTREAM_DOWNLOAD_DIR", "SKETCHSTREAM_CONDA_CHANNEL"}


@dataclass(frozen=True, slots=True)
class Deployment:
    """The demo's running servers, agent and worker, which `deployed` starts."""

    stack: Stack
    processes: list[ChildProcess]
    # Where the worker serves the dashboard.
    http: str
    mysql_port: int

    @property
    def settings(self) -> Settings:
        return Settings(self.stack.kafka, self.stack.redis)

    @property
    def is_embedded(self) -> bool:
        return isinstance(self.stack.broker, EmbeddedBroker)

    def check(self) -> None:
        """Raises, with the end of its log, if a process has died."""
        self.stack.check()
        for process in self.processes:
            process.check()


@contextmanager
def deployed(
    embedded: bool, redis_shards: int | None, signals: StopSignals, say: Callable[[str], None]
) -> Iterator[Deployment]:
    """Starts the demo's deployment in a temporary folder, and removes it afterwards.

    Yields once the servers are ready. The agent and the worker are then still starting.
    """
    for name in [name for name in os.environ if name.startswith("SKETCHSTREAM_") and name not in _HONOURED]:
        del os.environ[name]
    with ExitStack() as undo:
        folder = Path(undo.enter_context(TemporaryDirectory(prefix="sketchstream-demo-")))
        try:
            with signals.interrupting():
                stack = _start_stack(folder, embedded, redis_shards, undo, say)
            http, mysql = (choose_port(folder / f"{name}-port") for name in ("http", "mysql"))
            deployment = Deployment(stack, [], f"{HOST}:{http}", mysql)
            if isinstance(stack.broker, EmbeddedBroker):
                stack.broker.create_topics(_topics(deployment.settings))
            say("Starting an agent and a worker")
            for arguments in (["agent"], ["worker", "--http", deployment.http, "--mysql", f"{HOST}:{mysql}"]):
                role, argv = arguments[0], [sys.executable, "-m", "sketchstream", *arguments]
                process = ChildProcess(argv, log=folder / f"{role}.log", env=stack.env, name=f"The {role}", cwd=folder)
                undo.callback(process.kill)
                process.start()
                deployment.processes.append(process)
            yield deployment
        except StackError as error:
            # That log is about to be deleted.
            raise StackError(re.sub(rf"\nThe whole log is {re.escape(str(folder))}.*", "", str(error))) from None


def _start_stack(
    folder: Path, embedded: bool, redis_shards: int | None, undo: ExitStack, say: Callable[[str], None]
) -> Stack:
    say(f"Starting {'embedded Kafka' if embedded else 'Kafka'} and Redis in {folder}")
    stack = Stack(folder, embedded=embedded, redis_shards=redis_shards)
    # Nothing will read their data again, so there is no reason to wait for an orderly stop.
    for end in (stack.stop, stack.redis_server.kill, stack.broker.kill):
        undo.callback(end)
    try:
        stack.start()
    except KafkaUnavailableError as error:
        say(f"{error}\nKafka cannot be had on this machine, so the demo falls back to --embedded.")
        return _start_stack(folder, True, redis_shards, undo, say)
    return stack


def _topics(settings: Settings) -> list[str]:
    shared = [settings.dead_letters_topic, settings.requests_topic, settings.replies_topic]
    return [*map(settings.named, STREAMS), *map(settings.results_topic, STREAMS), *shared]
