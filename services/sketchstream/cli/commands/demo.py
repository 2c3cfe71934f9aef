"""`sketchstream demo`: runs the whole service on made-up traffic."""

from typing import Any

import click

from sketchstream.cli.flags.settings import with_kafka_settings
from sketchstream.config.settings import Settings
from sketchstream.demo.stopping import StopSignals


@click.command("demo")
@click.option(
    "--seconds",
    type=click.FloatRange(0),
    metavar="N",
    help="Stop this long after the first answers, or with --traffic-only, after the history.",
)
@click.option("--embedded", is_flag=True, help="Use an in-process stand-in for Kafka, which needs no Java.")
@click.option("--traffic-only", is_flag=True, help="Start nothing, and only send the traffic to your own Kafka.")
@click.option("--redis-shards", type=click.IntRange(1, 16), metavar="N", help="Run Redis as a cluster of N shards.")
def command(seconds: float | None, embedded: bool, traffic_only: bool, redis_shards: int | None, **flags: Any) -> None:
    """See it work: answers beside the exact truth.

    Starts Kafka, Redis, an agent and a worker in a temporary folder, and sends made-up traffic to all three built-in
    streams. In a terminal it runs until Ctrl-C. Otherwise it prints a few snapshots and ends.
    """
    if traffic_only and embedded:
        raise click.UsageError("--traffic-only starts no Kafka. Leave out --embedded, and name yours with --kafka.")
    if traffic_only and redis_shards:
        raise click.UsageError("--traffic-only starts no Redis. Leave out --redis-shards.")
    if not traffic_only and (given := [name.replace("_", "-") for name in flags if flags[name] is not None]):
        raise click.UsageError(f"The demo has servers of its own. Leave out --{given[0]}, or add --traffic-only.")
    signals = StopSignals()
    from sketchstream.demo.app import run_demo

    try:
        if traffic_only:
            _send_traffic(seconds=seconds, signals=signals, **flags)
        else:
            run_demo(seconds, embedded, redis_shards, signals)
    # After SIGHUP there may be no terminal to write to.
    except (KeyboardInterrupt, OSError):
        if not signals.received:
            raise


@with_kafka_settings
def _send_traffic(seconds: float | None, signals: StopSignals, settings: Settings) -> None:
    from sketchstream.demo.app import run_traffic

    run_traffic(settings, seconds, signals)


# The flags are the command's, but only --traffic-only resolves them: the environment must not affect a plain demo.
command.params += click.command()(_send_traffic).params
