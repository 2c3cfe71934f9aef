"""The interface of a stream type: all that differs between events and meter readings, from file to answers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, Protocol

from sketchcore.arrays import Mask
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.fields import Derived, Field
from sketchstream_topologies.definition.topology import RowRules, SketchConfig, Topology
from sketchstream_topologies.query.ask import Ask, result_of
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.reading.reader import ReadSession, RowReader
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.reading.spans import Unfolded
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.stream_time import median
from sketchstream_topologies.times.grid import Grid

# Redis's own entry, the field's name, and the pane's line in the manifest.
BLOB_OVERHEAD = 200


@dataclass(frozen=True, slots=True)
class BudgetLine:
    """One line of the memory bound that `check` prints: `count` things of at most `each` bytes on a partition."""

    name: str
    count: int
    unit: str
    each: int
    # Printed below the table, with the size in place of {each}.
    note: str = ""

    @property
    def bytes(self) -> int:
        return self.count * self.each


class Verdicts(Protocol):
    """The decoder's record of which rows in a batch are still good. A stream type adds its own rejections to it."""

    good: Mask

    def reject(self, bad: Mask, reason: str, detail: str) -> None: ...


class Intake(ABC):
    """Decides when one partition's accepted rows go into its panes. `Partition` has one, and calls it."""

    # Whether it works on the manifest between folds, so that the partition has to keep that in memory.
    needs_manifest = False

    def admit(self, rows: Rows) -> dict[int, Rejection]:
        """Makes room for rows that are about to join the tail. Returns those that have none, by their place."""
        return {}

    def newest(self, rows: Rows) -> int:
        """The latest time that any of the rows may turn out to have."""
        return int(rows.times.max())

    def stream_time_of(self, block: Rows) -> int:
        """The stream time that a block proposes."""
        return median(block.times)

    @abstractmethod
    def due(
        self, block: Rows, manifest: Manifest, writes: WriteBatch, revision: int, back_since: int | None
    ) -> Iterator[Rows]:
        """Takes a block, and yields the rows to fold now. `back_since` is set if the stream time has just gone back."""


class StreamType(ABC):
    """A type of stream. Loading, decoding, ingest and answering ask it for all that is not the same for every stream.

    It has no state. The methods' defaults are right for plain events.
    """

    # What every stream of this type answers, whatever sketches it keeps.
    asks: tuple[Ask, ...]
    load_unit: Literal["events/s", "kW"]
    # How the reader indexes the rows that are not in panes, and how asks get at single rows.
    unfolded: type[Unfolded]
    row_reader: type[RowReader] = RowReader
    row_rules = RowRules()
    # Whether it keeps its rows whole, so that SQL has `kept_rows` and needs no sample.
    keeps_rows = False
    # The fields that hold a row's reading, of which it needs one.
    reading_fields: tuple[str, ...] = ()
    # The derived fields that it has without declaring them.
    derived: Mapping[str, Derived] = MappingProxyType({})

    def fields(self, declared: Mapping[str, Field]) -> dict[str, Field]:
        """The fields of a topology file, and any that this type adds."""
        return dict(declared)

    def sketches(self, grid: Grid) -> dict[str, SketchConfig]:
        """The sketches that every pane keeps without declaring them."""
        return {}

    def budget(self, topology: Topology) -> list[BudgetLine]:
        """What a partition stores beside its panes and its tail."""
        return []

    def checked(self, topology: Topology, rows: Rows, raw_times: Sequence[Any], verdicts: Verdicts) -> Rows:
        """Decoded rows in the form in which they are stored, after this type's own checks."""
        return rows

    @abstractmethod
    def intake(self, topology: Topology, manifest: Manifest, blob_reader: BlobReader) -> Intake: ...

    def kept_rows(
        self, session: ReadSession, start: int, end: int, fields: Collection[str], equal: Mapping[str, frozenset[str]]
    ) -> tuple[Rows, int, dict[str, str]]:
        """The rows of a range, the time before which they have expired, and warnings of what they lack.

        It may leave out the rows that do not have the values in `equal`.
        """
        raise NotImplementedError

    def status(self, snapshot: Snapshot) -> dict[str, int]:
        """The counts that it adds to the answer of `status`."""
        return {}

    def warn_of_doubts(self, session: ReadSession, start: int, end: int, warnings: Warnings) -> bool:
        """Warns of rows in a range that may have been counted wrongly. Returns whether there are any."""
        return False


COUNT = Ask("count", lambda question, slice_: result_of(slice_.events))
