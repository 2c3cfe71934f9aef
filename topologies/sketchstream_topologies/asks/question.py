"""A request, matched with the sketch that answers it."""

from dataclasses import dataclass, replace
from typing import Any

from msgspec import structs

from sketchstream_topologies.asks import second_range
from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.request import Request
from sketchstream_topologies.asks.window import EVERYTHING, Reader, Slots
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.topology import Kept, Ladder, Topology
from sketchstream_topologies.kinds.kind import Ask
from sketchstream_topologies.times.instants import format_instant


@dataclass(frozen=True)
class Question:
    """A request that the topology can answer. `sketches` are those that do, the preferred one first."""

    topology: Topology
    request: Request
    ask: Ask
    members: Any
    ladder: Ladder
    sketches: tuple[tuple[Ladder, Kept], ...]
    # The member `with`, as a question of its own.
    partner: "Question | None" = None
    # How much earlier than requested this is being asked, for `compare`.
    moved_back: int = 0
    # With `by`, a group that has gone silent is still listed until this long after its last event.
    silent_for: int = 0

    @property
    def kept(self) -> Kept:
        return self.sketches[0][1]

    @property
    def value_scale(self) -> int:
        """The sketch holds its field's values times this."""
        return self.topology.scale(self.kept.of[0])

    @property
    def weight_scale(self) -> int:
        """The sketch holds its weights times this."""
        return self.topology.scale(self.kept.weight)

    @property
    def groups(self) -> set[str]:
        """The fields whose groups the answer reads."""
        return set(filter(None, [self.ladder.group]))

    @property
    def slots(self) -> Slots:
        """One slot, for the groups in `where`."""
        for field, values in (self.request.where or {}).items():
            wanted = values if isinstance(values, list) else [values]
            return Slots((frozenset(self.label(value, field) for value in wanted),))
        return EVERYTHING

    @property
    def other_stream(self) -> "Question | None":
        """The partner, if it is about another stream."""
        return self.partner if self.partner and self.partner.topology is not self.topology else None

    def over(self, start: int, end: int) -> "Question":
        """The same question with that `from` and `until`, which also stand for those that `with` leaves out."""
        request, partner = (
            structs.replace(self.request, start=format_instant(start), until=format_instant(end)),
            self.partner,
        )
        if partner and not second_range.has_own_range(self.members.other):
            partner = partner.over(start, end)
        elif partner and self.members.other.until is None:
            partner = replace(partner, request=structs.replace(partner.request, until=request.until))
        return replace(self, request=request, partner=partner)

    def other_side(self, cut: Cut) -> tuple["Question", Cut]:
        assert self.partner
        return self.partner, second_range.other_side(self, self.partner, cut)

    def range_before(self, cut: Cut) -> Cut:
        return second_range.range_before(self, cut)

    def later_half(self, reader: Reader, start: int, end: int) -> tuple[int, int]:
        return second_range.later_half(self, reader, start, end)

    @property
    def confidence(self) -> float:
        return self.request.confidence

    def label(self, value: object, field: str | None = None) -> str:
        """A key from a request, cleaned as the events' keys are."""
        rule = self.topology.rule(field or self.kept.of[0])
        assert isinstance(rule, KeyRule)
        return rule.label(value) or ""
