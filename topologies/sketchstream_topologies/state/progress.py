"""A partition's progress: the blob that every checkpoint rewrites, and from which all others are found.

It names the manifest, which changes once a block, and the chunks of the tail: the rows accepted since the last block.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from xxhash import xxh3_64_intdigest

from sketchcore.encoding import pack, unpack
from sketchcore.sketch import reading
from sketchstream_topologies.definition.schema import refuse_conflicts
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.state.seams import Seam
from sketchstream_topologies.times.grid import BEGINNING, END

PROGRESS = "progress"
# The tail is cut at multiples of this, so that its bytes do not depend on when checkpoints fell.
CHUNK = 2048
_MOST_GAPS = 32
_FOLD_TOGETHER = 4
# Multiples of the golden ratio, 40,503 / 65,536, spread any run of numbers evenly.
_STEP, _STEPS = 40_503, 65_536

GapCause = Literal["deleted", "replaced"]


class Gap(NamedTuple):
    """Records that were never read, between the last event before them and the first after, by those events' times."""

    before: int
    after: int
    cause: GapCause
    records: int

    def overlaps(self, start: int, end: int) -> bool:
        return min(self.before, self.after) < end and start <= max(self.before, self.after)


@dataclass
class Progress:
    """The root of one partition's checkpoint: its counts, its gaps and its schema, which is stored as `shape`.

    `Partition` writes it, and the reader starts from it. Of the `rows` accepted, the first `folded` are in panes and
    the rest in the tail.
    """

    shape: dict[str, str]
    # The names of the blobs that each rollup's panes have.
    layout: dict[str, list[str]]
    # How often the topology has changed, and the time from which each rollup or sketch that it gained is whole.
    edition: int = 0
    since: dict[str, int] = field(default_factory=dict)
    rows: int = 0
    folded: int = 0
    newest: int = BEGINNING
    last_time: int = BEGINNING
    filtered: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    invalid: Counter[str] = field(default_factory=Counter)
    gaps: list[Gap] = field(default_factory=list)
    # The offset and a hash of the last record read, by which a log is told from another of the same name.
    last_record: list[int] = field(default_factory=list)
    # The topology's `reading`, and the offset from which every record has been read that way.
    read_as: list[int] = field(default_factory=list)
    # How many records were rejected since the last accepted one. Filtered records neither count nor end the run.
    rejected_in_a_row: int = 0
    # The name of a backfill. One has no tail, and its `folded` is only the revision of its latest panes.
    backfill: str = ""
    # For each rollup or sketch in `since`, where it began. For each field that was added, its first row's position.
    seams: dict[str, Seam] = field(default_factory=dict)
    field_from: dict[str, int] = field(default_factory=dict)
    # For a backfill of sketches that were added later: the `seams_digest` of each, and from when on they are whole.
    fills: dict[str, int] | None = None
    filled_from: int = BEGINNING

    @classmethod
    def load(cls, topology: Topology, data: bytes | None) -> "Progress":
        if data is None:
            return cls(dict(topology.schema), layout_of(topology))
        progress = cls.from_bytes(data)
        refuse_conflicts(topology, progress.shape, progress.backfill)
        return progress

    @classmethod
    def from_bytes(cls, data: bytes) -> "Progress":
        state = unpack(data, "progress")[1]
        with reading("progress"):
            progress = cls(**state)
            progress.reasons, progress.invalid = Counter(progress.reasons), Counter(progress.invalid)
            progress.gaps = [Gap(*gap) for gap in progress.gaps]
            progress.seams = {name: Seam(*seam) for name, seam in progress.seams.items()}
        return progress

    def to_bytes(self) -> bytes:
        state: dict[str, Any] = {member.name: getattr(self, member.name) for member in fields(self)}
        return pack(
            "progress", {name: dict(sorted(v.items())) if isinstance(v, dict) else v for name, v in state.items()}
        )

    @property
    def manifest_name(self) -> str | None:
        """The name of the manifest's blob, or None before the first block."""
        return f"head/{self.folded}.{self.edition}" if self.folded else None

    def tail(self) -> list[tuple[int, int]]:
        """The positions at which each chunk of the tail begins and ends."""
        return [(start, min(start + CHUNK, self.rows)) for start in range(self.folded, self.rows, CHUNK)]

    def seam_of(self, name: str) -> Seam | None:
        """The seam of a rollup, or of ROLLUP/SKETCH, which may have begun with its rollup."""
        return self.seams.get(name) or self.seams.get(name.partition("/")[0])

    def first_with(self, names: Iterable[str]) -> int:
        """The position from which every row has been read with some fields."""
        return max((self.field_from.get(name, 0) for name in names), default=0)

    def is_void(self, partitions: Mapping[int, "Progress"]) -> bool:
        """Whether it fills sketches up to seams that the topic's partitions no longer have, as after a rebuild."""
        return any(digest != seams_digest(name, partitions) for name, digest in (self.fills or {}).items())

    def open_gap(self, cause: GapCause, records: int) -> None:
        self.gaps.append(Gap(self.last_time, END, cause, records))
        self.last_record, self.read_as = [], []
        if len(self.gaps) > _MOST_GAPS:
            first, second, *rest = self.gaps
            times = (*first[:2], *second[:2])
            self.gaps = [Gap(min(times), max(times), second.cause, first.records + second.records), *rest]

    def close_gaps(self, time: int) -> None:
        self.gaps = [gap._replace(after=time) if gap.after == END else gap for gap in self.gaps]


def seams_digest(name: str, partitions: Mapping[int, Progress]) -> int:
    seams = [(number, *seam) for number in sorted(partitions) if (seam := partitions[number].seam_of(name))]
    return xxh3_64_intdigest(repr(seams).encode())


def layout_of(topology: Topology) -> dict[str, list[str]]:
    return {rollup.name: sorted(rollup.blobs) for rollup in topology.rollups}


def backfill_number(name: str) -> int:
    """A backfill is stored and read as one more partition, with a negative number that follows from its name."""
    return -1 - (xxh3_64_intdigest(name.encode()) >> 16)


def is_backfill(number: int) -> bool:
    return number < 0


def chunk_name(chunk: tuple[int, int]) -> str:
    return f"tail/{chunk[0]}-{chunk[1]}"


def fold_delay(topology: Topology, number: int) -> int:
    """How many rows partition `number` takes beyond a block before it folds that block. The panes come out the same.

    Under even traffic all partitions fill a block at about the same time, and an agent that had to fold hundreds at
    once would fall minutes behind. The delay follows from the number, so the state still follows from the log.
    """
    return most_fold_delay(topology, number + 1) * (number * _STEP % _STEPS) // _STEPS


def most_fold_delay(topology: Topology, partitions: int) -> int:
    """The longest `fold_delay` on a topic. Rows that can be replaced are folded as a whole tail, so they have none."""
    return 0 if partitions <= _FOLD_TOGETHER or topology.row_rules.can_be_replaced else topology.block // 8
