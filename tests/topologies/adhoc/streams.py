"""Streams filled straight from columns, beside DuckDB on all their rows, for checking answers against the truth."""

import json
import math
from collections import Counter
from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np

from sketchcore.keys import Keys, hash_keys
from sketchcore.labels import Labels
from sketchstream_topologies.answers.answering import answer, failure
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.ingest.decoder import Decoded
from sketchstream_topologies.rows import Rows
from tests.topologies.partitions import NOW, Partitions


class Stream(Partitions):
    """`columns` are arrays, with `ts` in milliseconds. An empty text is absent. Without `key`, rows are dealt out."""

    def __init__(self, topology, columns, count=1, key=None, seed=0):
        super().__init__(topology, count)
        self.columns, self._database = columns, None
        self.fill(columns, key, seed)

    def fill(self, columns, key=None, seed=0):
        """`truth` knows only the first columns."""
        topology, count = self.topology, len(self.states)
        stored = {name: _stored(topology, name, columns[name]) for name in topology.fields}
        rows = Rows(columns["ts"], np.zeros(len(columns["ts"]), np.int64), stored)
        dealt = np.random.default_rng(seed).integers(0, count, len(rows))
        homes = hash_keys(stored[key]) % np.uint64(count) if key else dealt
        for number, state in enumerate(self.states):
            its = rows[homes == number]
            state.add(Decoded(its, np.arange(len(its)), {}, 0, Counter()))

    def send(self, request, now=NOW):
        try:
            result = answer(parse_question(request, {self.topology.stream: self.topology}), self.session(now))
        except RequestError as error:
            return failure(error)
        return json.loads(json.dumps(result, allow_nan=False))

    def sql(self, text, **members):
        result = self.send({"sql": text} | members)
        assert result["ok"], (text, result)
        return result

    def truth(self, text):
        """DuckDB's rows on every event, as JSON values."""
        if self._database is None:
            self._database = duckdb.connect(config={"threads": 1})
            self._database.execute(f"SET TimeZone = '{self.topology.zone}'")
            table = self.topology.stream.replace("-", "_")
            self._database.execute(f"CREATE TABLE {table} AS {selecting(self._database, self.columns)}")
        return [list(map(_plain, row)) for row in self._database.execute(text).fetchall()]


def selecting(database, columns):
    """Lends a DuckDB connection the columns, and returns the SELECT that reads them as a stream's table."""
    texts = {name for name, column in columns.items() if column.dtype.kind == "U"}
    database.register(
        "arrays", {name: each.astype(object) if name in texts else each for name, each in columns.items()}
    )
    shown = [f"nullif({name}, '') AS {name}" if name in texts else name for name in columns if name != "ts"]
    return f"SELECT make_timestamptz(ts * 1000) AS ts, {', '.join(shown)} FROM arrays"


def _stored(topology, name, column):
    if not topology.is_key[name]:
        return np.rint(column * topology.scale(name)) if topology.rule(name).decimals is not None else column * 1.0
    texts, codes = np.unique(column, return_inverse=True)
    keys = Keys.of_labels(Labels.of_texts(texts.tolist()))
    return Keys(np.where(column == "", -1, keys.codes[codes]), keys.labels, keys.hashes)


def _plain(value):
    if isinstance(value, datetime | date):
        spec = {"timespec": "milliseconds" if value.microsecond else "seconds"} if isinstance(value, datetime) else {}
        return value.isoformat(**spec).replace("+00:00", "Z")
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return list(map(_plain, value)) if isinstance(value, list) else value


def intervals(found, truth, keys):
    """Each estimate as (column, value, lower, upper, truth), matching rows by their first `keys` columns."""
    true_rows = {tuple(row[:keys]): row for row in truth}
    for row, lower, upper in zip(found["rows"], found["lower"], found["upper"], strict=True):
        for column in range(keys, len(row)):
            if (true := true_rows[tuple(row[:keys])][column]) is not None:
                yield column, row[column], lower[column], upper[column], true


def covers(lower, upper, truth):
    """A null bound is no bound."""
    slack = 1e-9 * abs(truth) if not isinstance(truth, str) else ""
    return (lower is None or lower <= truth + slack) and (upper is None or truth <= upper + slack)
