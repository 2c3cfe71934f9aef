"""`sketchstream scan`: answers from files, with no Kafka or Redis."""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from typing import Any

import click

from sketchcore.columns import is_present
from sketchstream.cli.flags.files import with_files
from sketchstream.cli.flags.listeners import with_listeners
from sketchstream.cli.flags.requests import parse_request, read_sql, with_requests
from sketchstream.config.listeners import Listener
from sketchstream.files.choices import Choices
from sketchstream.files.events import Events, now
from sketchstream.files.reading import Reading
from sketchstream.files.tally import rows
from sketchstream.infer.meters import meter_fields
from sketchstream.process.memory import tune_collector
from sketchstream.terminal.answers import Answer, print_answer
from sketchstream.terminal.overview import overview_requests, print_overview, with_values
from sketchstream_topologies.answers.answering import failure
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.request import id_of
from sketchstream_topologies.times.lengths import format_length


@click.command("scan")
@with_files
@with_requests('A question, such as \'{"ask": "top", "of": "url"}\', or @FILE of them. Repeatable. [an overview]')
@click.option(
    "--sql",
    "statements",
    multiple=True,
    metavar="SQL",
    help="A SELECT on the stream, or @FILE that holds one. Repeatable, and answered after any --request.",
)
@click.option("--json", "as_json", is_flag=True, help="One answer a line on stdout, and nothing else there.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the answer to one --request or --sql as a table in CSV.")
@with_listeners(
    "--serve",
    None,
    is_flag=False,
    flag_value="127.0.0.1:0",
    metavar="[HOST:PORT]",
    help="Serve the dashboard and the API for these files. Give it last. [a free port on loopback]",
)
def command(
    topology: Topology,
    paths: tuple[str, ...],
    choices: Choices,
    request_texts: list[str],
    statements: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    listeners: list[Listener],
) -> None:
    """Answer questions about files, in one pass, with no Kafka or Redis.

    A FILE is JSON, CSV, TSV, a web server's or load balancer's log, NEM12, xlsx or Parquet, compressed or not. - is
    stdin. Rows that the stream would reject are skipped, and counted on stderr.
    """
    if "-" in statements and "-" in paths:
        raise click.UsageError("stdin cannot hold both the rows and the SQL. Give the SQL as text or as @FILE.")
    request_texts = [*request_texts, *(json.dumps({"sql": read_sql(text)}) for text in statements)]
    reading = Reading(topology, paths, choices, meter_fields, may_fit=True)
    if listeners:
        if request_texts or as_json or as_csv:
            raise click.UsageError(
                "--serve and --mysql answer clients, so leave out --request, --sql, --json and --csv."
            )
        _serve(listeners, reading)
        return
    if as_csv and (as_json or len(request_texts) != 1):
        raise click.UsageError("--csv writes one table, so it goes with one --request or --sql, and not with --json.")
    with closing(reading.batches()) as batches:
        # A meter's questions depend on its interval, which the first batch may change.
        first = list(islice(batches, 1 if topology.meters else 0))
        topology = reading.topology
        asked = [_parsed(text, topology) for text in request_texts or map(json.dumps, overview_requests(topology))]
        questions = [question for _, question in asked if isinstance(question, Question)]
        stream = InMemoryStream(topology, questions)
        absent = _count(reading, chain(first, batches), stream) if questions else set()

    answers = list(_answers(asked, stream if reading.taken else None))
    if not request_texts:
        answers = with_values(answers)
    if request_texts or as_json:
        for request, answer in answers:
            print_answer(request, answer if request_texts else request | answer, as_json=as_json, as_csv=as_csv)
    elif answers:
        print_overview(answers)
    if questions:
        _report(reading, stream, topology)
    about = {name for question in questions for _, config in question.sketches for name in config.of}
    for name in sorted(about & absent) if request_texts else ():
        click.echo(f"No row has {name}. Say where it is with --field {name}=COLUMN.", err=True)
    if not all(answer["ok"] for _, answer in answers):
        raise click.exceptions.Exit(1)


def _serve(listeners: list[Listener], reading: Reading) -> None:
    from sketchstream.cli.scan_server import serve_until_signal
    from sketchstream.worker.serving import bound

    with bound(listeners) as sockets, closing(reading.batches()) as batches:
        first = list(islice(batches, 1))
        topology = reading.topology
        stream = InMemoryStream(topology)
        _count(reading, chain(first, batches), stream)
        _report(reading, stream, topology)
        serve_until_signal(sockets, topology, stream)


def _count(reading: Reading, batches: Iterable[Events], stream: InMemoryStream) -> set[str]:
    """Counts every row into the stream, and returns the fields that no row had."""
    tune_collector()
    absent = set(reading.topology.fields)
    for events in batches:
        reading.done(events, stream.add(events.decoded))
        absent = {name for name in absent if not is_present(events.decoded.rows.columns[name]).any()}
    return absent


def _report(reading: Reading, stream: InMemoryStream, topology: Topology) -> None:
    reading.report("read")
    if topology.row_rules.can_be_replaced and reading.taken:
        _report_repeats(stream, topology)
    reading.require_rows()


def _report_repeats(stream: InMemoryStream, topology: Topology) -> None:
    """Reports duplicate and corrected meter readings on stderr.

    Many corrections mean that the readings are more frequent than the topology expects, and energy is lost.
    """
    status = stream.ask({"stream": topology.stream, "ask": "status"}, now())
    if status.get("duplicates"):
        click.echo(f"{rows(status['duplicates'])} repeated a meter's reading, which counts once.", err=True)
    if status.get("corrections"):
        click.echo(
            f"{rows(status['corrections'])} replaced a meter's reading for the same "
            f"{format_length(topology.totals.grid.length)}. If meters report more often, add --set interval=LENGTH.",
            err=True,
        )


def _parsed(text: str, topology: Topology) -> tuple[Any, Question | RequestError]:
    request = None
    try:
        request = parse_request(text)
        if request.get("stream") is None:
            request["stream"] = topology.stream
        return request, parse_question(request, {topology.stream: topology})
    except RequestError as error:
        return request, error


def _answers(
    asked: list[tuple[Any, Question | RequestError]], stream: InMemoryStream | None
) -> Iterator[tuple[Any, Answer]]:
    """Each request with its answer or its failure.

    With no stream, which is when no row was usable, only the failures: a count of 0 would mislead.
    """
    for request, question in asked:
        echo = {} if (identity := id_of(request)) is None else {"id": identity}
        if isinstance(question, RequestError):
            yield request, echo | failure(question)
        elif stream:
            yield request, echo | stream.ask(request, now())
