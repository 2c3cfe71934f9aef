"""A reader's terminal, into which a block of the manual is pasted."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from sketchstream.stack import StackError
from sketchstream.stack.ports import choose_port
from tests.manual.console_tools import console_scripts
from tests.services.deployment import wait_for

# A command that runs until Ctrl-C is left running once it is ready, as if the reader went on in another shell.
_SKETCHSTREAM = """\
PATH={path}
case " $* " in
    " stack "* | " agent "* | " worker "* | *" --serve "*)
        : >".server-$$.log"
        {python} -m sketchstream "$@" >>".server-$$.log" 2>&1 &
        until grep -qE 'Ctrl-C|Counting |Answering ' ".server-$$.log"; do
            kill -0 $! || {{ cat ".server-$$.log"; exit 1; }}
            sleep 0.05
        done
        cat ".server-$$.log" ;;
    *) exec {python} -m sketchstream "$@" ;;
esac
"""
_DOWNLOAD_SETTINGS = ("SKETCHSTREAM_DOWNLOAD_DIR", "SKETCHSTREAM_CONDA_CHANNEL")
_CURL_SETTINGS = 'silent\nshow-error\nfail\nnoproxy = "*"\n'


def _unavailable(why):
    if os.environ.get("CI"):
        pytest.fail(f"With CI set no test may skip, but {why}", pytrace=False)
    pytest.skip(why)


class Reader:
    """Its PATH has only what it is given, so an example that names `helm` or `pip` fails and changes nothing."""

    def __init__(self, folder, settings):
        self.folder, self._bin = folder, folder / ".bin"
        self._bin.mkdir()
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("SKETCHSTREAM_")}
        downloads = {name: os.environ.get(name, "") for name in _DOWNLOAD_SETTINGS}
        self._env = inherited | downloads | settings | {"PATH": str(self._bin), "CURL_HOME": str(folder)}
        self._addresses = {"9092": settings["SKETCHSTREAM_KAFKA"]}
        path, python = shlex.quote(os.environ["PATH"]), shlex.quote(sys.executable)
        self._script("sketchstream", _SKETCHSTREAM.format(path=path, python=python))
        (folder / "run").symlink_to(self._bin / "sketchstream")
        (folder / ".curlrc").write_text(_CURL_SETTINGS)

    def _script(self, name, body):
        (self._bin / name).write_text(f"#!/bin/sh\n{body}")
        (self._bin / name).chmod(0o755)

    def install(self, name):
        program = shutil.which(name) or _unavailable(f"{name} is not on the PATH. Install the package of that name.")
        (self._bin / name).symlink_to(program)

    def install_python(self):
        self._script("python", f'exec {shlex.quote(sys.executable)} "$@"\n')

    def install_console_tools(self):
        try:
            scripts = console_scripts()
        except StackError as error:
            _unavailable(f"Kafka's console tools cannot be had on this machine. {error}")
        for name, body in scripts.items():
            self._script(name, body)

    def run(self, block):
        """What it printed. Every command must succeed."""
        with self.running(block) as (process, output):
            wait_for(lambda: process.poll() is not None, f"{block} to end", 120)
            assert process.returncode == 0, f"{block} failed"
            return output()

    def follow(self, block, find):
        """For a block that may run until Ctrl-C: the first true result of `find`, given the whole lines so far."""

        def found():
            ended = process.poll() is not None
            result = find(output().split("\n")[:-1])
            assert result or not ended, f"{block} ended without what was expected"
            return result

        with self.running(block) as (process, output):
            return wait_for(found, f"the output of {block}")

    @contextmanager
    def running(self, block):
        text = re.sub(r"\b(?:localhost|127\.0\.0\.1|0\.0\.0\.0):(\d+)", self._address, block.text)
        elsewhere = re.findall(r"\w+://(?!127\.0\.0\.1:)\S+|[\w.-]*[a-z]\.[a-z]+:\d{4}\b", text)
        assert not elsewhere, f"{block} names another machine. Use loopback, or mark it as not run."
        if block.language == "python":
            argv = [sys.executable, "-c", text]
        else:
            background = 'for job in $(jobs -p); do wait "$job"; done'
            argv = [shutil.which("bash"), "-e", "-o", "pipefail", "-c", f"{text}\n{background}"]
        log = self.folder / f".output-{block.line}"
        with log.open("wb") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            process = subprocess.Popen(argv, cwd=self.folder, env=self._env, start_new_session=True, **streams)
        try:
            yield process, lambda: log.read_text(errors="replace")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            print(f"--- {block}\n{text}\n{log.read_text(errors='replace')}")

    def _address(self, written):
        """The tests' own broker for Kafka's usual port, and a free loopback port for any other."""
        port = written[1]
        if port not in self._addresses:
            self._addresses[port] = f"127.0.0.1:{choose_port(self.folder / f'.port-{port}')}"
        return self._addresses[port]
