"""`sketchstream agent`: counts streams from Kafka, and checkpoints them to Redis."""

from collections.abc import Mapping
from functools import partial

import click

from sketchstream.cli.flags.registry import with_registry
from sketchstream.cli.flags.settings import session_timeout_option, topology_of, with_settings, with_topologies
from sketchstream.cli.flags.supervision import Supervision, with_supervision
from sketchstream.config.settings import Settings
from sketchstream.registry.address import RegistryAddress, require_registry
from sketchstream_topologies.definition.topology import Topology


@click.command("agent")
@click.argument("streams", nargs=-1, metavar="[STREAM]...")
@with_supervision
@session_timeout_option
@with_topologies
@with_settings
@with_registry
def command(
    streams: tuple[str, ...],
    supervision: Supervision,
    session_timeout: float,
    topologies: Mapping[str, Topology],
    settings: Settings,
    registry: RegistryAddress | None,
) -> None:
    """Count streams from Kafka, and checkpoint them to Redis.

    With no STREAM it counts them all. Any number of agents may run: they share the partitions.
    """
    chosen = [topology_of(topologies, stream) for stream in dict.fromkeys(streams or topologies)]
    require_registry(registry, chosen)
    from sketchstream.agent.app import run_agent

    supervision.run(partial(run_agent, settings, chosen, session_timeout, registry_address=registry))
