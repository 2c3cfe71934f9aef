"""Runs `scan` in this process, and reads a file's events back as plain values."""

import io
import json
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from click.testing import CliRunner

from sketchcore.keys import Keys
from sketchstream.cli import main
from sketchstream.files.choices import Choices
from sketchstream.files.events import read_events
from sketchstream.files.tally import Tally
from sketchstream_topologies.loading.files import load_topologies

built_in = cache(load_topologies)


def run(*arguments, data=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=data, catch_exceptions=False)


def answers(stream, data, *requests, flags=()):
    asked = [part for request in requests for part in ("--request", json.dumps(request))]
    result = run("scan", stream, "-", "--json", *asked, *flags, data=data)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def plain_rows(decoded, topology):
    """A dict for each event, without its absent fields."""
    rows = [{"ts": datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=t)} for t in decoded.rows.times.tolist()]
    for name in topology.fields:
        column = decoded.rows.columns[name]
        for place, row in enumerate(rows):
            if isinstance(column, Keys):
                row.update(
                    {name: column.labels[column.codes[place : place + 1]].tolist()[0]}
                    if column.codes[place] >= 0
                    else {}
                )
            elif not np.isnan(column[place]):
                row[name] = float(column[place]) / topology.scale(name)
    return rows


def read(stream, data, **choices):
    """The events, and the tally. `stream` is a built-in one's name, or a topology."""
    topology, tally, rows = built_in()[stream] if isinstance(stream, str) else stream, Tally("file"), []
    source = io.BytesIO(data.encode() if isinstance(data, str) else data)
    for events in read_events(source, topology, Choices(**choices), tally):
        tally.add(events.batch.lines, events.decoded, events.decoded.rejected)
        rows += plain_rows(events.decoded, topology)
    return rows, tally


def column(name, stream, data, **choices):
    return [row.get(name) for row in read(stream, data, **choices)[0]]


def report(tally):
    return "\n".join(tally.report("read"))


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


def topology_from(text):
    (topology,) = load_topologies({"test.toml": text.encode()}).values()
    return topology
