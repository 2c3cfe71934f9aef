"""The pass of `scan` or `send` over its files, with a progress bar and a report at the end."""

from collections.abc import Generator, Mapping, Sequence
from pathlib import Path

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from sketchstream.errors import SketchstreamError
from sketchstream.files.choices import Choices
from sketchstream.files.events import Events, read_events
from sketchstream.files.formats import STDIN, name_of, opened
from sketchstream.files.meters import Guess, MeterFiles
from sketchstream.files.tally import Tally, rows
from sketchstream.terminal.text import printable
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.topology import Topology


class Reading:
    """One command's pass over its files. The caller passes each batch to `done` before it takes the next.

    `guess` and `may_fit` are those of `MeterFiles`.
    """

    def __init__(
        self,
        topology: Topology,
        paths: Sequence[str],
        choices: Choices,
        guess: Guess | None = None,
        *,
        may_fit: bool = False,
    ) -> None:
        self._meter_files, self._paths, self._choices = MeterFiles(topology, guess, may_fit), paths, choices
        self._tallies: list[Tally] = []

    @property
    def topology(self) -> Topology:
        """With `may_fit`, this is settled only once the first batch has come."""
        return self._meter_files.topology

    @property
    def taken(self) -> int:
        return sum(tally.taken for tally in self._tallies)

    def batches(self) -> Generator[Events, None, None]:
        sizes = [Path(path).stat().st_size if path != STDIN and Path(path).is_file() else None for path in self._paths]
        with _progress() as progress:
            task = progress.add_task("", total=None if None in sizes else sum(filter(None, sizes)))
            before = 0
            for path, size in zip(self._paths, sizes, strict=True):
                self._tallies.append(Tally(name_of(path)))
                with opened(path) as stream:
                    for events in read_events(
                        stream, self.topology, self._choices, self._tallies[-1], self._meter_files
                    ):
                        yield events
                        place = stream.tell() if size else 0
                        progress.update(task, completed=before + place, description=rows(self.taken))
                before += size or 0

    def done(self, events: Events, rejected: Mapping[int, Rejection]) -> None:
        self._tallies[-1].add(events.batch.lines, events.decoded, rejected)

    def report(self, verb: str) -> None:
        for tally in self._tallies:
            for line in tally.report(verb):
                click.echo(printable(line), err=True)

    def require_rows(self) -> None:
        if failures := [printable(failure) for tally in self._tallies if (failure := tally.failure())]:
            raise SketchstreamError("\n".join(failures))


def _progress() -> Progress:
    console = Console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"), TimeRemainingColumn())
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)
