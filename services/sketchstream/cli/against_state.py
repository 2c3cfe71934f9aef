"""`check --against-state`: whether agents would take up each topology, refuse it, or drop some history."""

from collections.abc import Iterable

from sketchcore.encoding import UNREADABLE
from sketchstream.config.settings import Settings
from sketchstream.errors import without_advice
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints, connected
from sketchstream.store.streams import read_beside_agents
from sketchstream.terminal.text import console, literal
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import StateMismatchError
from sketchstream_topologies.state.changes import Changes

_REFUSED = "refused"


def print_verdicts(topologies: Iterable[Topology], settings: Settings) -> bool:
    """Returns whether none would be refused."""
    with connected(settings) as checkpoints:
        verdicts = {topology.stream: _verdict(checkpoints, topology) for topology in topologies}
    for stream, (verdict, *details) in verdicts.items():
        console().print(literal(f"{stream}: {verdict}.", "bold"), *map(literal, details), sep="\n", soft_wrap=True)
    return all(verdict != _REFUSED for verdict, *_ in verdicts.values())


def _verdict(checkpoints: Checkpoints, topology: Topology) -> list[str]:
    """A word or two, and then sentences."""
    try:
        return read_beside_agents(lambda: _of_present_state(checkpoints, topology))
    except StateMismatchError as error:
        return [_REFUSED, str(error)]
    except UNREADABLE as error:
        damage = without_advice(error)
        return [_REFUSED, f"A checkpoint cannot be read: {damage}. `sketchstream state` says what to do."]


def _of_present_state(checkpoints: Checkpoints, topology: Topology) -> list[str]:
    stream, changes = topology.stream, Changes()
    if not (stored := [*checkpoints.counted(stream)[1], *Backfills(checkpoints, stream).stored()]):
        return ["new", "Redis has no checkpoint of it. If it should, check --redis and --prefix."]
    for each in stored:
        changes.add(topology, checkpoints.partition(stream, each.status.partition), each.progress or b"")
    if topics := {each.topic for each in stored} - {None, topology.topic}:
        return [
            _REFUSED,
            f"It was counted from the topic {topics.pop()}, and the topology names {topology.topic}. The agents would "
            f"halt until `sketchstream state resume {stream}` or `sketchstream state rebuild {stream}`.",
        ]
    details = [
        *(f"Deletes for good: {name}." for name in sorted(changes.dropped)),
        *(f"Starts with the roll-out, and has no history: {name}." for name in sorted(changes.started)),
    ]
    return ["partly dropped" if changes.dropped else "taken up", *details]
