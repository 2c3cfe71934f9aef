"""Decides, for --replay, which dead letters can be produced again without being counted twice or rejected again."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from enum import Enum

import numpy as np

from sketchstream.dead_letters.letter import Letter
from sketchstream.registry.client import Registry
from sketchstream.store.checkpoints import Checkpoints
from sketchstream_topologies.decoding.wire_records import wire_values
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.ingest.decoder import Decoded, Decoder
from sketchstream_topologies.state.progress import Progress


class Verdict(Enum):
    """Whether a dead letter can be replayed, or why not. The value is the text that the command prints."""

    GOOD = "can be replayed"
    REJECTED = "still rejected by the topology"
    FILTERED = "now left out by the topology's filter"
    CUT = "cut short on the way to the dead-letter topic; the whole record is at its offset"
    NO_TOPOLOGY = "of a stream or topic that these topologies do not read; see --topology"
    AHEAD = "ahead of the agent's checkpoint, so it will read the original again"
    RECOUNTED = "perhaps counted since, as after a rebuild: `status` has fewer such rejections; see --dismiss"
    SHARED = "counted by another stream on the same topic, which would count a copy too"


class Judge:
    """Gives each dead letter its verdict for `replay`, from the topologies and the checkpoints.

    It has to see every waiting dead letter in `note` before it judges any.
    """

    def __init__(self, topologies: Mapping[str, Topology], checkpoints: Checkpoints, registry: Registry | None) -> None:
        self._topologies, self._checkpoints, self._registry = topologies, checkpoints, registry
        self._states: dict[tuple[str, int], tuple[int, Counter[str]]] = {}
        self._passed: Counter[tuple[str, int, str]] = Counter()
        self._noted: set[tuple[str, bytes]] = set()

    def note(self, letter: Letter) -> None:
        self._noted.add((letter.stream, letter.source))
        if letter.offset < self._state(letter)[0]:
            self._passed[letter.stream, letter.partition, letter.reason] += 1

    async def verdicts(self, letters: Sequence[Letter]) -> list[tuple[Letter, Verdict]]:
        by_stream = defaultdict(list)
        found = []
        for letter in letters:
            if verdict := self._before_decoding(letter):
                found.append((letter, verdict))
            else:
                by_stream[letter.stream].append(letter)
        for stream, some in by_stream.items():
            topology = self._topologies[stream]
            decoded = await self._decode(topology, some)
            verdicts = dict.fromkeys(decoded.rejected, Verdict.REJECTED)
            verdicts |= dict.fromkeys(decoded.records.tolist(), Verdict.GOOD)
            for other in self._topologies.values():
                if other is not topology and other.topic == topology.topic:
                    for row in (await self._decode(other, some)).records.tolist():
                        if verdicts.get(row) is Verdict.GOOD and (other.stream, some[row].source) not in self._noted:
                            verdicts[row] = Verdict.SHARED
            found += [(letter, verdicts.get(row, Verdict.FILTERED)) for row, letter in enumerate(some)]
        return found

    def _before_decoding(self, letter: Letter) -> Verdict | None:
        topology = self._topologies.get(letter.stream)
        if topology is None or self._checkpoints.settings.named(topology.topic) != letter.topic:
            return Verdict.NO_TOPOLOGY
        if letter.is_cut:
            return Verdict.CUT
        offset, reasons = self._state(letter)
        if letter.offset >= offset or (letter.stream, letter.source) not in self._noted:
            return Verdict.AHEAD
        is_recounted = self._passed[letter.stream, letter.partition, letter.reason] > reasons[letter.reason]
        return Verdict.RECOUNTED if is_recounted else None

    def _state(self, letter: Letter) -> tuple[int, Counter[str]]:
        """Where the partition's checkpoint ends, and what it has rejected."""
        place = letter.stream, letter.partition
        if place not in self._states:
            [snapshot] = self._checkpoints.snapshots(letter.stream, [letter.partition])[1]
            reasons = Progress.from_bytes(snapshot.progress).reasons if snapshot.progress else Counter()
            self._states[place] = snapshot.status.offset or 0, reasons
        return self._states[place]

    async def _decode(self, topology: Topology, letters: Sequence[Letter]) -> Decoded:
        values = wire_values(letters) if topology.format.needs_schemas else [letter.value for letter in letters]
        schemas = await self._registry.schemas_for(values) if self._registry and topology.format.needs_schemas else None
        return Decoder(topology).decode(values, np.array([letter.timestamp for letter in letters]), schemas)
