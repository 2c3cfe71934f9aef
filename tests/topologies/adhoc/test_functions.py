"""The aggregates that are arithmetic on others equal DuckDB's own."""

import duckdb
import pytest
import sqlglot

from sketchstream_topologies.sql.engine.aggregates import call_of, is_aggregate, with_formulas
from sketchstream_topologies.sql.engine.functions import FORMULAS

ROWS = "SELECT nullif(n % 7, 3) + 1 AS x, nullif(n * n % 11, 4) + n / 9 AS y FROM range(200) AS numbers(n)"


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_skips_the_nulls_that_duckdb_does_and_has_only_aggregates_with_bounds(name):
    call = f"{name}(x, y + 1)" if ":b" in FORMULAS[name] else f"{name}(x + 1)"
    tree = with_formulas(sqlglot.parse_one(f"SELECT {call} FROM ({ROWS})", "duckdb"))
    assert [call_of(node, lambda _: False) for node in tree.walk() if is_aggregate(node)]
    [found], [truth] = (duckdb.sql(sql).fetchall()[0] for sql in (tree.sql("duckdb"), f"SELECT {call} FROM ({ROWS})"))
    assert found == pytest.approx(truth, rel=1e-9)
