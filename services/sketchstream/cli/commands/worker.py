"""`sketchstream worker`: answers requests, and publishes the standing queries."""

from collections.abc import Mapping
from functools import partial

import click

from sketchstream.cli.flags.listeners import with_listeners
from sketchstream.cli.flags.settings import session_timeout_option, with_settings, with_topologies
from sketchstream.cli.flags.supervision import Supervision, with_supervision
from sketchstream.config.listeners import Listener
from sketchstream.config.settings import Settings
from sketchstream_topologies.definition.topology import Topology


@click.command("worker")
@with_supervision
@click.option(
    "--export-results",
    is_flag=True,
    envvar="SKETCHSTREAM_EXPORT_RESULTS",
    help="Add the standing queries' latest results to /metrics.",
)
@click.option(
    "--cache-megabytes",
    type=click.IntRange(16),
    default=256,
    show_default=True,
    metavar="N",
    envvar="SKETCHSTREAM_CACHE_MEGABYTES",
    help="Memory for the panes that were read last.",
)
@with_listeners(
    "--http",
    "SKETCHSTREAM_MYSQL",
    metavar="HOST:PORT",
    envvar="SKETCHSTREAM_HTTP",
    help="Serve the API and the dashboard. [SKETCHSTREAM_HTTP]",
)
@session_timeout_option
@with_topologies
@with_settings
def command(
    supervision: Supervision,
    export_results: bool,
    cache_megabytes: int,
    listeners: list[Listener],
    session_timeout: float,
    topologies: Mapping[str, Topology],
    settings: Settings,
) -> None:
    """Answer the requests on sketch.requests, and publish the standing queries.

    Any number of workers may run: they share both, and pass on requests about streams that they lack. Give them the
    same topologies as the agents.
    """
    from sketchstream.worker.app import run_worker

    supervision.run(
        partial(run_worker, settings, topologies, cache_megabytes * 10**6, session_timeout, listeners),
        export_results=export_results,
    )
