"""Lists what a topology can be asked, for matching requests, for `check` and for the HTTP API."""

from collections import defaultdict

from sketchstream_topologies.adhoc.matching import ONLY_ON_ROWS, has_rows
from sketchstream_topologies.definition.topology import SketchConfig, Topology
from sketchstream_topologies.kinds import KINDS
from sketchstream_topologies.kinds.kind import asks_of
from sketchstream_topologies.stream_types import STREAM_ASKS, stream_type_of
from sketchstream_topologies.validation import names_of

ASKS = [*STREAM_ASKS, *(ask for kind in KINDS.values() for ask in kind.asks), *ONLY_ON_ROWS]
ASK_NAMES = list(dict.fromkeys(ask.name for ask in ASKS))
ASK_MEMBERS = list(dict.fromkeys(name for ask in ASKS for name in names_of(ask.members)))


def catalogue(topology: Topology, group: str | None = None) -> dict[str, list[SketchConfig]]:
    """What can be asked of the totals, or of each group: for each ask, the sketches behind it."""
    found: dict[str, list[SketchConfig]] = {ask.name: [] for ask in stream_type_of(topology).asks}
    for rollup in topology.rollups:
        for config in rollup.sketches.values() if rollup.group == group else ():
            for ask in asks_of(config):
                found.setdefault(ask.name, []).append(config)
    return found


def menu(topology: Topology, group: str | None = None) -> str:
    """The catalogue as a sentence."""
    asks_by_subjects = defaultdict(list)
    whole = [ask.name for ask in stream_type_of(topology).asks]
    for name, sketches in catalogue(topology, group).items():
        subjects = () if name in whole else tuple(dict.fromkeys(config.subject for config in sketches if config.of))
        asks_by_subjects[subjects].append(name)
    entries = [", ".join(asks) + (f" of {', '.join(of)}" if of else "") for of, asks in asks_by_subjects.items()]
    on_rows = f" From its rows: SQL, any `where`, `filter` or `by`, and {', '.join(ask.name for ask in ONLY_ON_ROWS)}."
    found = f"{topology.stream}{f' by {group}' if group else ''} answers: {'; '.join(entries)}."
    return found + on_rows if has_rows(topology) and not group else found
