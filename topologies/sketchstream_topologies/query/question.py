"""The question: a request, matched with the sketch that answers it."""

from dataclasses import dataclass, replace
from typing import Any

from msgspec import structs

from sketchcore.tombstones import is_tombstone
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.topology import Rollup, SketchConfig, Topology
from sketchstream_topologies.query.ask import Ask
from sketchstream_topologies.query.request import Request
from sketchstream_topologies.state.erasure import Eraser
from sketchstream_topologies.state.parts import OTHER
from sketchstream_topologies.state.sketch_inputs import NO_GROUP
from sketchstream_topologies.times.instants import format_instant


@dataclass(frozen=True)
class Question:
    """A checked request that the topology can answer. `parse_question` makes it, and planning and the asks read it.

    `sketches` are those that can answer it, the preferred one first.
    """

    topology: Topology
    request: Request
    ask: Ask
    members: Any
    rollup: Rollup
    sketches: tuple[tuple[Rollup, SketchConfig], ...]
    # The member `with`, as a question of its own.
    partner: "Question | None" = None
    # How much earlier than requested this is being asked, for `compare`.
    moved_back: int = 0
    # With `by`, a group that has gone silent is still listed until this long after its last event.
    silent_for: int = 0
    # For SQL that names several streams, the same question about each of the others.
    also_reads: tuple["Question", ...] = ()
    # Set once it is being answered.
    eraser: Eraser | None = None

    @property
    def config(self) -> SketchConfig:
        return self.sketches[0][1]

    @property
    def value_scale(self) -> int:
        """The factor by which the field's values are multiplied in the sketch."""
        return self.topology.scale(self.config.of[0])

    @property
    def weight_scale(self) -> int:
        """The factor by which the weights are multiplied in the sketch."""
        return self.topology.scale(self.config.weight)

    @property
    def groups(self) -> set[str]:
        """The fields whose groups the answer reads."""
        return set(filter(None, [self.rollup.group]))

    @property
    def wanted_groups(self) -> frozenset[str] | None:
        """The groups in `where`, or None for all."""
        for field, values in (self.request.where or {}).items():
            wanted = values if isinstance(values, list) else [values]
            return frozenset(str(value) if value in (NO_GROUP, OTHER) else self.label(value, field) for value in wanted)
        return None

    @property
    def other_streams(self) -> tuple["Question", ...]:
        """A question for each further stream that the answer reads."""
        return (self.partner,) if self.partner and self.partner.topology is not self.topology else self.also_reads

    def over(self, start: int, end: int) -> "Question":
        """The same question with that `from` and `until`, which also stand for those that `with` leaves out."""
        request, partner = (
            structs.replace(self.request, start=format_instant(start), until=format_instant(end)),
            self.partner,
        )
        if partner and not self.members.other.has_own_range:
            partner = partner.over(start, end)
        elif partner and self.members.other.until is None:
            partner = replace(partner, request=structs.replace(partner.request, until=request.until))
        return replace(self, request=request, partner=partner)

    @property
    def confidence(self) -> float:
        return self.request.confidence

    def label(self, value: object, field: str | None = None) -> str:
        """A key from a request, cleaned as the events' keys are. An erased one is like a key that no event has."""
        rule = self.topology.rule(name := field or self.config.of[0])
        assert isinstance(rule, KeyRule)
        label = rule.label(value) or ""
        return "" if is_tombstone(label) or (self.eraser and self.eraser.has(name, label)) else label
