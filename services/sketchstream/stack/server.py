"""What the stack's servers have in common."""

from pathlib import Path

from sketchstream.stack.child_process import ChildProcess
from sketchstream.stack.errors import StackError
from sketchstream.stack.lifetime import Runnable


class Server(Runnable):
    """The base of `KafkaBroker` and `RedisServer`: a child process that listens on a loopback port.

    It keeps its data, log and port in `directory`. After `stop` or `kill` it starts again with the same.
    """

    def __init__(self, name: str, directory: Path) -> None:
        self._name, self.directory = name, directory.absolute()
        self._port: int | None = None
        self._process: ChildProcess | None = None

    @property
    def process(self) -> ChildProcess:
        if self._process is None:
            raise StackError(f"{self._name} has not been started. Call start() first.")
        return self._process

    @property
    def port(self) -> int:
        if self._port is None:
            raise StackError(f"{self._name} has no address until it has been started. Call start() first.")
        return self._port

    def stop(self) -> None:
        if self._process is not None:
            self._process.stop()

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()

    def check(self) -> None:
        """Raises, with the end of the log, unless the server is running."""
        self.process.check()
