"""`sketchstream stack`: a local Kafka and Redis, until interrupted."""

import shlex
import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from sketchstream.stack import Stack

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@click.command("stack")
@click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=".sketchstream",
    show_default=True,
    metavar="DIR",
    help="Holds the data, the logs and the env file.",
)
@click.option("--redis-shards", type=click.IntRange(1, 16), metavar="N", help="Run Redis as a cluster of N shards.")
def command(directory: Path, redis_shards: int | None) -> None:
    """Run a local Kafka and Redis until interrupted.

    Both listen on free loopback ports. Once they are ready, DIR/env holds their addresses. Data in DIR survives a
    restart. Programs that are not on the PATH are downloaded once, to SKETCHSTREAM_DOWNLOAD_DIR or your cache folder.
    """
    with suppress(KeyboardInterrupt):
        for number in _STOP_SIGNALS:
            signal.signal(number, _interrupt)
        click.echo(f"Starting Kafka and Redis in {directory}", err=True)
        with Stack(directory, redis_shards=redis_shards) as stack:
            click.echo(
                f"Kafka  {stack.kafka}\n"
                f"Redis  {stack.redis}\n\n"
                "To use them from another shell:\n"
                f"  set -a; . {shlex.quote(str(stack.env_file))}; set +a\n\n"
                "Ctrl-C stops both."
            )
            while True:
                stack.check()
                time.sleep(0.2)


def _interrupt(*_: object) -> None:
    # A second signal must not cut short the orderly stop that the first one begins.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
