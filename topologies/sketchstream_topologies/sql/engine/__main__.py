"""The engine's main loop: it limits itself, and then answers the calls that `engines` sends on a socket."""

import logging
import resource
import signal
import socket
import sys
import traceback
from contextlib import suppress

import duckdb
import numpy as np

from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.sql.channel import Channel
from sketchstream_topologies.sql.engine.database import refusal
from sketchstream_topologies.sql.engine.execution import prepare, run
from sketchstream_topologies.sql.limits import MAX_SECONDS, PROCESS_MEGABYTES

# After a query that took this much, a new process gives the memory back.
_RETIRE_MEGABYTES = 500


def main(channel: Channel) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (PROCESS_MEGABYTES * 10**6,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    sys.setrecursionlimit(3000)
    np.seterr(all="ignore")
    logging.getLogger("sqlglot").setLevel(logging.CRITICAL)
    # A process starts with its parent's peak as its own.
    most_kilobytes = max(_peak_kilobytes(), _RETIRE_MEGABYTES * 1000)
    channel.send(True)
    while True:
        name, *arguments = channel.receive()
        # Ends a query whose worker has died, and so cannot end it.
        signal.alarm(3 * MAX_SECONDS)
        result, problem = None, None
        try:
            result = prepare(*arguments) if name == "prepare" else run(*arguments)
        except RequestError as error:
            problem = error.code, str(error)
        except (duckdb.Error, MemoryError, RecursionError) as error:
            problem = refusal(error)
        except Exception:
            traceback.print_exc()
            problem = "internal", "the SQL engine failed on this query; the log has the cause"
        del arguments
        is_small = _peak_kilobytes() <= most_kilobytes
        channel.send((result, problem, is_small and (problem is None or problem[0] != "internal")))
        signal.alarm(0)


def _peak_kilobytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        main(Channel(socket.socket(fileno=int(sys.argv[1]))))
