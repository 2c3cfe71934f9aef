"""Finds the row of sums below a table that has no times, so that `events` can reject it.

It is a last row named `Total` whose numbers can be the sums of the others.
"""

import math
import re

import numpy as np

from sketchstream.files.batches import TableBatch
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.values import as_number
from sketchstream_topologies.errors import quoted

_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|totaal|totale|average|mean|count)\b", re.IGNORECASE)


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
