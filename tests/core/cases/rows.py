"""The cases of the samples of whole rows."""

import math
from collections import Counter, defaultdict

import pytest
from hypothesis import strategies as st

import sketchcore as sc
from tests.core.cases import Case
from tests.core.cases.keyed import SURE, holds

ROW = st.fixed_dictionaries(
    {},
    optional={
        "user": st.text("abé", min_size=1, max_size=2),
        "kind": st.sampled_from(["page", "order"]),
        "ms": st.one_of(st.integers(-5, 5), st.floats(-1e150, 1e150), st.integers(0, 9999).map(lambda n: n / 100)),
        "secret": st.text(max_size=3),
    },
)
ROWS = [
    {"user": f"u{n % 97 if n % 4 else 0}", "kind": "page" if n % 20 else "order", "note": "é" * (n % 60), "ms": n / 8}
    for n in range(1500)
]
NOT_ROWS = [None, "text", {1: "a"}, {"ms": math.inf}, {"ms": math.nan}, {"ms": [1]}, {"user": "\ud800"}, {"user": 1}]


def counted(rows):
    return Counter(frozenset((name, value) for name, value in row.items() if name != "secret") for row in rows)


def feed_events(sketch, items, weights, start):
    sketch.update(items, weights, ids=list(range(start, start + len(items))))


def check_events(sketch, items, weights):
    kept = sketch.rows()
    assert sketch.count == len(items) == pytest.approx(sketch.weights.sum())
    assert len(kept) <= 32 and not any("secret" in row for row in kept)
    assert counted(kept) <= counted(items)
    orders = sum(row.get("kind") == "order" for row in items)
    holds(sketch.estimate(lambda row: row.get("kind") == "order", SURE), orders, exact=len(items) <= 20)


def check_entities(sketch, items, weights):
    theirs = defaultdict(list)
    for row in items:
        theirs[row.get("user")].append(row)
    kept = sketch.rows()
    assert sketch.count == len(items) and len(kept) <= 32
    # An entity has all of its rows or none.
    assert counted(kept) == counted(row for user in {row["user"] for row in kept} for row in theirs[user])
    users = [rows for user, rows in theirs.items() if user]
    if len(items) <= 20:
        holds(sketch.estimate(), len(users), exact=True)
    elif sketch.rate < 1:
        holds(sketch.estimate(confidence=SURE), sum(len(rows) <= sketch.cap for rows in users))


_common = {"item": ROW, "crowd": ROWS, "refused": NOT_ROWS, "weighted": False, "batching": "guarantee"}
CASES = [
    Case(
        make=lambda: sc.EventSample(32, byte_limit=2500, strata=["kind"], without=["secret"]),
        mismatched=lambda: sc.EventSample(33, byte_limit=2500, strata=["kind"], without=["secret"]),
        check=check_events,
        feed=feed_events,
        merging="guarantee",
        **_common,
    ),
    Case(
        make=lambda: sc.EntitySample("user", 32, byte_limit=3500, without=["secret"]),
        mismatched=lambda: sc.EntitySample("kind", 32, byte_limit=3500, without=["secret"]),
        check=check_entities,
        merging="guarantee",
        **_common,
    ),
]
