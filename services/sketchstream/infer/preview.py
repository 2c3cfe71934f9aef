"""Shows how a topology reads the first records of a file or a topic, for `check` and `init`.

`check --sample` reads the first 1,000 events. It shows the first `--events` (10) as a table of fields, then how many
would count, why the others would be rejected, and which fields no event has. With several topologies, name the stream:
`sketchstream check clickstream --sample access.log`. It exits with 1 if no event would count.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rich import box
from rich.table import Table

from sketchcore.keys import Keys
from sketchstream.files.choices import Choices
from sketchstream.files.events import read_events
from sketchstream.files.formats import name_of, opened
from sketchstream.files.meters import MeterFiles
from sketchstream.files.tally import Tally
from sketchstream.infer.meters import meter_fields
from sketchstream.infer.topics import SAMPLE_SIZE, TopicSample
from sketchstream.terminal.answers import console
from sketchstream.terminal.text import literal
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.ingest.decoder import Decoded, Decoder
from sketchstream_topologies.times.instants import format_instant

_EXAMPLES = 3
_LONGEST_CELL = 48


@dataclass
class Preview:
    """The events and rejections that a topology makes of a sample.

    Each record is known by its place: a line, or a partition and an offset.
    """

    events: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    rejected: list[tuple[str, Rejection]] = field(default_factory=list)
    invalid: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    count: int = 0

    def add(self, places: Sequence[str], decoded: Decoded, topology: Topology) -> None:
        """Takes as many of the batch's records as there are places."""
        rows = decoded.rows
        labels = {name: column.labels.tolist() for name, column in rows.columns.items() if isinstance(column, Keys)}
        for row, record in enumerate(decoded.records[decoded.records < len(places)].tolist()):
            event: dict[str, Any] = {TIME: format_instant(int(rows.times[row]))}
            for name in topology.fields:
                if isinstance(column := rows.columns[name], Keys):
                    event |= {name: labels[name][column.codes[row]]} if column.codes[row] >= 0 else {}
                elif not math.isnan(column[row]):
                    event[name] = f"{column[row] / topology.scale(name):.15g}"
            self.events.append((places[record], event))
        self.rejected += [(places[row], why) for row, why in sorted(decoded.rejected.items()) if row < len(places)]
        self.invalid += decoded.invalid
        self.count += len(places)

    def summary(self) -> list[str]:
        left_out = self.count - len(self.events) - len(self.rejected)
        filtered = f", and the filter leaves out {left_out:,}" if left_out else ""
        lines = [
            f"Of the first {self.count:,}, {len(self.events):,} count, {len(self.rejected):,} are rejected{filtered}."
        ]
        for reason, count in Counter(why.reason for _, why in self.rejected).most_common():
            examples = [f"    {place}: {why.detail}" for place, why in self.rejected if why.reason == reason]
            lines += [f"  {count:,} {reason}", *examples[:_EXAMPLES]]
        lines += [f"  Some go without {name}, whose value is unusable." for name in self.invalid]
        return lines + [f"  Note: {note}." for note in self.notes]


def preview_file(path: str, topology: Topology, choices: Choices) -> Preview:
    preview, tally = Preview(), Tally(name_of(path))
    files = MeterFiles(topology, meter_fields)
    with opened(path) as stream, closing(read_events(stream, topology, choices, tally, files)) as batches:
        for events in batches:
            lines = events.batch.lines[: SAMPLE_SIZE - preview.count]
            preview.add([f"line {line}" for line in lines], events.decoded, topology)
            if preview.count == SAMPLE_SIZE:
                break
    preview.notes = [*tally.notes.values(), *(["rows with no time get the present one"] if tally.timeless else [])]
    preview.notes += [] if preview.events else [tally.columns.removesuffix(".")]
    return preview


def preview_topic(sample: TopicSample, topology: Topology) -> Preview:
    preview, records = Preview(), sample.records
    timestamps = np.array([-1 if record.timestamp is None else record.timestamp for record in records])
    decoded = Decoder(topology).decode(sample.values, timestamps, sample.schemas)
    preview.add([f"partition {record.partition}, offset {record.offset}" for record in records], decoded, topology)
    return preview


def print_preview(preview: Preview, topology: Topology, shown: int) -> None:
    out = console()
    present = [name for name in (TIME, *topology.fields) if any(name in event for _, event in preview.events)]
    if preview.events:
        table = Table("", *present, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for place, event in preview.events[:shown]:
            cells = (event.get(name, "") for name in present)
            table.add_row(
                place, *(literal(cell[:_LONGEST_CELL] + "..." * (len(cell) > _LONGEST_CELL)) for cell in cells)
            )
        out.print(table)
    for line in preview.summary():
        out.print(literal(line), soft_wrap=True)
    if preview.events and (absent := [name for name in topology.fields if name not in present]):
        out.print(literal(f"  No event has {', '.join(absent)}."))
