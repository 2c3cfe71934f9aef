"""Kafka and Redis together, in one folder.

A folder holds one stack at a time:

- `env`: The two addresses. It appears when both servers are ready, and goes when the stack stops.
- `kafka/kafka.log`, `redis/redis.log`: The logs.
- `kafka/data`, `redis/data`: The data, which survives a restart. So do the ports, if they are still free.
- `redis/shard-0` and so on: each shard's log and data, in a cluster. Its shards have no replicas.

Redis keeps an append-only file and never evicts. Kafka has a 512 MB heap, and makes a missing topic on first use with
one partition. Its readiness check leaves a topic named `_stack-ready`.

If a server dies, `sketchstream stack` shows the end of its log and exits with status 1. On Linux the servers end with
the command even after `kill -9`, though `env` then stays until the next start. On macOS, which is untested, they would
outlive a `kill -9`.
"""

from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from sketchstream.stack.embedded_broker import EmbeddedBroker
from sketchstream.stack.errors import StackError
from sketchstream.stack.kafka_broker import KafkaBroker
from sketchstream.stack.lifetime import Runnable
from sketchstream.stack.redis_cluster import RedisCluster, shards_in
from sketchstream.stack.redis_server import RedisServer


class Stack(Runnable):
    """A local Kafka and Redis on free loopback ports, for `sketchstream stack`, the demo and the tests.

    Their data, and their ports if still free, survive a restart.

    `env_file` exists while both are ready. Only the holder of the folder's lock touches it, so a second stack that is
    refused cannot remove the first one's.
    """

    def __init__(self, directory: Path, *, embedded: bool = False, redis_shards: int | None = None) -> None:
        """With `redis_shards`, Redis is a cluster."""
        self.directory = directory.absolute()
        self.env_file = self.directory / "env"
        self.broker = EmbeddedBroker() if embedded else KafkaBroker(self.directory / "kafka")
        self._shards, folder = redis_shards, self.directory / "redis"
        self.redis_server = RedisCluster(folder, redis_shards) if redis_shards else RedisServer(folder)
        self._undo: ExitStack | None = None

    @property
    def kafka(self) -> str:
        """The bootstrap address."""
        return self.broker.address

    @property
    def redis(self) -> str:
        """The URL."""
        return self.redis_server.url

    @property
    def env(self) -> dict[str, str]:
        """The settings that point a command at this stack."""
        return {"SKETCHSTREAM_KAFKA": self.kafka, "SKETCHSTREAM_REDIS": self.redis}

    def start(self) -> None:
        """Returns when both servers are ready. If it raises, nothing is left running and the folder is free."""
        if self._undo is not None:
            return
        try:
            with ExitStack() as undo:
                self.directory.mkdir(parents=True, exist_ok=True)
                undo.enter_context(FileLock(self.directory / "lock", timeout=0, thread_local=False))
                self.env_file.unlink(missing_ok=True)
                self._require_same_redis()
                for server in (self.broker, self.redis_server):
                    undo.callback(server.stop)
                    server.start()
                undo.callback(self.env_file.unlink, missing_ok=True)
                self._write_env_file()
                self._undo = undo.pop_all()
        except Timeout:
            raise StackError(
                f"Another stack is running in {self.directory}. Use it (its addresses are in {self.env_file}), "
                "stop it, or choose another folder."
            ) from None
        except OSError as error:
            raise StackError(f"Cannot keep the stack in {self.directory}: {error}. Choose another folder.") from error

    def stop(self) -> None:
        undo, self._undo = self._undo, None
        if undo is not None:
            undo.close()

    def check(self) -> None:
        """Raises, with the end of its log, if either server has died."""
        self.broker.check()
        self.redis_server.check()

    def _require_same_redis(self) -> None:
        """Another kind of Redis, or another number of shards, would not find the data."""
        folder = self.redis_server.directory
        shards = shards_in(folder)
        if (shards or (folder / "data").exists()) and shards != self._shards:
            flag = f"with --redis-shards {shards}" if shards else "without --redis-shards"
            raise StackError(f"The Redis in {self.directory} was made {flag}. Start it so, or choose another folder.")

    def _write_env_file(self) -> None:
        # Scripts wait for the file to appear, so it must appear whole.
        draft = self.env_file.with_suffix(".partial")
        draft.write_text("".join(f"{name}={value}\n" for name, value in self.env.items()))
        draft.replace(self.env_file)
