"""Counts what became of a file's rows, and words the report that `scan` and `send` print."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sketchstream.files.batches import Notes
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.ingest.decoder import Decoded

_LINES_SHOWN = 5
# How the names of the fields begin that only --filter reads.
FOR_FILTER = "_filter_"


def rows(count: int) -> str:
    return f"{count:,} row{'' if count == 1 else 's'}"


@dataclass
class Tally:
    """One file's counts of rows taken, filtered and rejected, with notes on what was assumed in reading it."""

    name: str
    taken: int = 0
    filtered: int = 0
    timeless: int = 0
    comments: int = 0
    short: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    invalid: Counter[str] = field(default_factory=Counter)
    notes: Notes = field(default_factory=dict)
    # A sentence that lists the file's columns.
    columns: str = ""
    _examples: dict[str, tuple[str, list[int]]] = field(default_factory=dict)

    def add(self, lines: Sequence[int], decoded: Decoded, rejected: Mapping[int, Rejection]) -> None:
        """Counts a batch. `rejected` has the rejections of `decoded`, and any rows that were refused afterwards."""
        self.taken += len(lines) - len(rejected) - decoded.filtered
        self.filtered += decoded.filtered
        self.invalid += decoded.invalid
        for row in sorted(rejected):
            reason, detail = rejected[row]
            self.reasons[reason] += 1
            first_lines = self._examples.setdefault(reason, (detail, []))[1]
            if len(first_lines) < _LINES_SHOWN:
                first_lines.append(lines[row])

    def report(self, verb: str) -> Iterator[str]:
        filtered = f", and the filter left out {self.filtered:,}" if self.filtered else ""
        yield f"{self.name}: {verb} {rows(self.taken)}, skipped {self.reasons.total():,}{filtered}."
        for reason, count in self.reasons.most_common():
            detail, lines = self._examples[reason]
            where = f"line{'s' * (count > 1)} {', '.join(map(str, lines))}{', ...' * (count > len(lines))}"
            yield f"  {count:,} {reason} ({where}): {detail}"
        for name, count in self.invalid.most_common():
            if not name.startswith(FOR_FILTER):
                yield f"  {rows(count)} counted without {name}, whose value was unusable"
        if self.timeless:
            yield f"  Note: {rows(self.timeless)} had no time, and got the present one; see --field ts=COLUMN."
        if self.comments:
            yield f"  Note: {rows(self.comments)} began with # and did not fit the table; those are comments."
        if self.short > self.taken / 2:
            yield f"  Note: {rows(self.short)} had fewer cells than the header, and the last were taken to be missing."
        for note in self.notes.values():
            yield f"  Note: {note}."

    def failure(self) -> str | None:
        """Why the file gave no event, if it gave none."""
        if self.taken:
            return None
        if not self.reasons:
            return f"{self.name} has no {'row that passes the filter' if self.filtered else 'rows'}."
        reason = self.reasons.most_common(1)[0][0]
        advice = "Check --format and --field."
        if reason == "invalid_ts":
            advice = "Give the times' format with --time-format, or their column with --field ts=COLUMN."
        elif reason.startswith("missing_"):
            name = "kwh" if reason == "missing_reading" else reason.removeprefix("missing_")
            advice = f"Say where it is with --field {name}=COLUMN."
        return f"{self.name} has no usable row: {self._examples[reason][0]}. {advice} {self.columns}"
