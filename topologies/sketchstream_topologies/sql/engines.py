"""Runs SQL in engine processes, which the planner in `adhoc` calls like functions.

SQL is users' text, and neither its parser nor one call of a DuckDB function can be interrupted or held to a limit of
memory from inside. A process can be, and if it dies, only that one request fails. Idle ones are kept for the next.
"""

import atexit
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.sql.channel import Channel
from sketchstream_topologies.sql.limits import MAX_SECONDS, PROCESS_MEGABYTES
from sketchstream_topologies.sql.messages import Given, Needs, Output, SampleName, Statement, Table

_POLL_SECONDS = 0.05
_START_SECONDS = 60
# With these thresholds, one statement's arrays reuse the pages of the last, which saves a third of its time.
_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": str(64 << 20), "MALLOC_MMAP_THRESHOLD_": str(8 << 20)}
_ENVIRONMENT |= {"OPENBLAS_NUM_THREADS": "1", "TZ": "UTC"}
_IDLE: list["_Engine"] = []


def prepare(statement: Statement, pace: Callable[[], None]) -> Needs:
    """Checks a statement, and says what to read for it. `pace` is called while it waits, and may raise."""
    needs: Needs = _call(("prepare", statement), pace)
    return needs


def run(
    statement: Statement, tables: Mapping[SampleName, Table], given: Mapping[int, Given], pace: Callable[[], None]
) -> Output:
    """`given` goes by the place in the statement's `Needs.estimates`."""
    output: Output = _call(("run", statement, tables, given), pace)
    return output


@atexit.register
def close_idle_engines() -> None:
    with suppress(IndexError):
        while True:
            _IDLE.pop().close()


def _call(call: tuple[Any, ...], pace: Callable[[], None]) -> Any:
    engine = _take()
    try:
        if not engine.is_ready:
            engine.is_ready = engine.receive(_START_SECONDS, pace)
        engine.channel.send(call)
        result, problem, can_go_on = engine.receive(MAX_SECONDS, pace)
    except (EOFError, ConnectionError):
        engine.close()
        if not engine.is_ready:
            raise RequestError("internal", "the SQL engine did not start; the log has the cause") from None
        problem = f"the query ended its engine, most likely by taking over {PROCESS_MEGABYTES:,} MB; make it simpler"
        raise RequestError("too_large", problem) from None
    except BaseException:
        engine.close()
        raise
    if can_go_on:
        _IDLE.append(engine)
    else:
        engine.close()
    if problem:
        raise RequestError(*problem)
    return result


def _take() -> "_Engine":
    with suppress(IndexError):
        while (engine := _IDLE.pop()).process.poll() is not None:
            engine.close()
        return engine
    return _Engine()


class _Engine:
    """One engine process, which has none of this process's settings or secrets. It exits when its socket closes."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        inherited = {name: value for name, value in os.environ.items() if name.startswith(("PYTHON", "LD_", "LC_"))}
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sketchstream_topologies.sql.engine", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=inherited | _ENVIRONMENT,
                start_new_session=True,
            )
        self.channel, self.is_ready = Channel(ours), False

    def receive(self, seconds: float, pace: Callable[[], None]) -> Any:
        deadline = time.monotonic() + seconds
        while not wait([self.channel.socket], _POLL_SECONDS):
            pace()
            if time.monotonic() > deadline:
                raise RequestError(
                    "too_large", f"the query takes over {seconds:g} s; make it simpler, or its range shorter"
                )
        return self.channel.receive()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.channel.socket.close()
