"""Tells the lines below a table from rows that merely have no time, so that `events` can reject them."""

import math
import re

import numpy as np

from sketchcore.arrays import Ints
from sketchstream.files.batches import TableBatch
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.values import as_number
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.times.columns import ABSENT, UNREADABLE

_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|totaal|totale|average|mean|count)\b", re.IGNORECASE)


def footers(batch: TableBatch, times: Ints) -> dict[int, Rejection]:
    """The rejections of footer rows in a table with times.

    A sum would otherwise count as one more reading, and a remark as one more URL.
    """
    timed = (times > UNREADABLE).nonzero()[0]
    last = timed[-1] if len(timed) else -1
    found = {}
    for row in (times == ABSENT).nonzero()[0].tolist():
        cells = [cell.strip() for cell in batch.row(row)]
        filled = [cell for cell in cells if cell]
        is_remark = row > last and filled == cells[:1] and (len(cells) > 2 or " " in cells[0])
        if filled and (is_remark or _SUMMARY.match(filled[0])):
            found[row] = Rejection("footer", f"{quoted(filled[0])} has no time, and looks like a sum or a remark")
    return found


def sum_rows(batch: TableBatch, count: int) -> dict[int, Rejection]:
    """Rejects the last row of a table with no times, if it is named like a sum and can be the sum of the others."""
    labels = [cell.strip() for cell in batch.row(count - 1)] if count > 2 else []
    if not labels or not _SUMMARY.fullmatch(labels[0].rstrip(":")):
        return {}
    columns = list(zip(*(map(as_number, batch.row(row)) for row in range(count)), strict=False))[1:]
    totals = [(column[-1], np.nansum(column[:-1])) for column in columns if math.isfinite(column[-1])]
    # The rows above may have begun in an earlier batch, so the sum is at least theirs.
    if not totals or any(total < above * (1 - 1e-9) for total, above in totals):
        return {}
    return {count - 1: Rejection("footer", f"{quoted(labels[0])} is the last row, and looks like a sum of the others")}
