"""Redis, set up as checkpoints need it: durable, and never evicting."""

from collections.abc import Mapping
from pathlib import Path

import redis

from sketchstream.stack.child_process import ChildProcess
from sketchstream.stack.ports import HOST, choose_port, is_listening
from sketchstream.stack.programs import find_redis
from sketchstream.stack.server import Server


class RedisServer(Server):
    """A Redis whose data (in `data/`), log and port are kept in `directory`. `settings` add to its configuration."""

    def __init__(self, directory: Path, settings: Mapping[str, str] | None = None) -> None:
        super().__init__("Redis", directory)
        self._settings = dict(settings or {})

    @property
    def url(self) -> str:
        return f"redis://{HOST}:{self.port}/0"

    def start(self) -> None:
        """Returns when the data is loaded. After `stop` or `kill` it comes back with the same port and data."""
        if self._process is not None and self._process.running:
            return
        program = find_redis()
        data = self.directory / "data"
        data.mkdir(parents=True, exist_ok=True)
        self._port = port = self._port or choose_port(self.directory / "port")
        settings = {"bind": HOST, "port": str(port), "appendonly": "yes", "save": "", "maxmemory-policy": "noeviction"}
        arguments = [
            word for name, value in (settings | self._more_settings()).items() for word in (f"--{name}", value)
        ]
        self._process = ChildProcess(
            [program, *arguments],
            # Redis refuses to start if the user's locale is not installed.
            env={"LC_ALL": "C"},
            log=self.directory / "redis.log",
            name="Redis",
            cwd=data,
        )
        try:
            self._process.start()
            self._process.wait_until(lambda: is_listening(port) and self._is_ready(), timeout=120)
        except BaseException:
            self.kill()
            raise

    def _more_settings(self) -> dict[str, str]:
        return self._settings

    def _is_ready(self) -> bool:
        try:
            with redis.Redis.from_url(self.url, socket_timeout=1) as client:
                info = client.info()
        except redis.RedisError:
            return False
        # Another Redis may have taken the port first. A wrapper script's child has another pid, but the same session.
        return not info["loading"] and self.process.leads(info["process_id"])
