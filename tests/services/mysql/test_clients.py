"""Real MySQL clients get the right values and types."""

import os
import subprocess
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas
import pytest
import sqlalchemy

from sketchstream.stack.cache import cached
from sketchstream.stack.maven import DEPENDENCY_PLUGIN, run_maven
from sketchstream.stack.programs import find_java
from tests.services.mysql.conftest import needs, rows_of
from tests.services.mysql.go_client import through_go
from tests.services.mysql.grafana import expand
from tests.services.mysql.shop import AWKWARD, ORDERS, SAMPLED_DAY, TOKEN, WHOLE, WHOLE_DAY, local

_CONNECTOR = "com.mysql:mysql-connector-j:9.4.0"
ITEMS = sorted(Counter(order["item"] for order in WHOLE).items())
BY_ITEM = "SELECT item, count(*) AS n FROM shop WHERE ts >= '2026-07-01' GROUP BY item ORDER BY item"
COLUMNS = ["ts", "buyer", "item", "amount", "units"]


def test_the_mariadb_command(server):
    statements = f"""
        SHOW DATABASES; USE sketchstream; SHOW TABLES; DESCRIBE shop; {BY_ITEM};
        SELECT count(*) > 0 FROM (SELECT item FROM shop GROUP BY item) LIMIT 0; SELECT buyer = '' FROM shop LIMIT 1;
    """
    command = [needs("mariadb"), "--no-defaults", "-h127.0.0.1", f"-P{server.port}", "-ume", "--raw", "--show-warnings"]
    done = subprocess.run(
        [*command, "--auto-rehash", "--force"],
        input=statements,
        env=os.environ | {"MYSQL_PWD": TOKEN},
        capture_output=True,
        text=True,
    )
    lines = [line.split("\t") for line in done.stdout.splitlines()]
    assert lines[:4] == [["Database"], ["sketchstream"], ["Tables_in_sketchstream"], ["shop"]]
    assert [line[0] for line in lines[5:10]] == COLUMNS
    assert lines[11:14] == [[item, str(count)] for item, count in ITEMS]
    assert "Warning (Code 1642): sampled_rows" in done.stdout
    assert "ERROR 1064 (42000) at line 3: no_bounds" in done.stderr


def test_pymysql_gets_each_type(connect):
    connection, first = connect(database="sketchstream"), WHOLE[0]
    shown = "ts, ts::DATE, item, amount, units, units > 0, NULL, INTERVAL 90 SECOND, [1, 2], TIME '13:05:00'"
    shown += ", 2::HUGEINT << 70"
    [row] = rows_of(connection, f"SELECT {shown} FROM shop WHERE ts = '2026-07-01'")
    expected = (local(WHOLE_DAY), date(2026, 7, 1), first["item"], float(first["amount"]), first["units"], 1, None)
    expected += (90.0, "[1, 2]", timedelta(hours=13, minutes=5), 2**71)
    assert row == expected
    assert list(map(type, row[:-1])) == list(map(type, expected[:-1]))

    with connection.cursor() as some, connection.cursor() as none:
        some.execute(f"SELECT {shown} FROM shop WHERE ts = '2026-07-01'")
        none.execute(f"SELECT {shown} FROM shop WHERE ts = '2027-07-01'")
        assert none.description[:-1] == some.description[:-1]


def test_pymysql_writes_values_into_a_statement_safely(connect):
    sql = "SELECT count(*) FROM shop WHERE item = %s AND ts >= %s"
    for item, count in [*ITEMS, ("\\' OR 1=1 --", 0), ("`lamp` /* @@version", 0)]:
        assert rows_of(connect(), sql, item, local(WHOLE_DAY)) == [(count,)]


def test_sqlalchemy_and_pandas(server):
    engine = sqlalchemy.create_engine(f"mysql+pymysql://me:{TOKEN}@127.0.0.1:{server.port}/sketchstream")
    try:
        assert pandas.read_sql(BY_ITEM, engine).to_records(index=False).tolist() == ITEMS
        frame = pandas.read_sql("SELECT ts, amount, units FROM shop WHERE ts >= '2026-07-01' ORDER BY ts", engine)
        assert [kind.kind for kind in frame.dtypes] == ["M", "f", "i"]
        assert frame["ts"].tolist() == [local(order["ts"]) for order in WHOLE]

        assert sqlalchemy.inspect(engine).get_table_names() == ["shop"]
        shop = sqlalchemy.Table("shop", sqlalchemy.MetaData(), autoload_with=engine)
        assert [(each.name, type(each.type).__name__) for each in shop.columns] == list(
            zip(COLUMNS, ["TIMESTAMP", "VARCHAR", "VARCHAR", "DOUBLE", "BIGINT"], strict=True)
        )
        built = sqlalchemy.select(shop.c.item, sqlalchemy.func.count()).where(shop.c.ts >= local(WHOLE_DAY))
        with engine.connect() as connection:
            assert (
                connection.execute(built.group_by(shop.c.item).order_by(shop.c.item).offset(1).limit(5)).all()
                == ITEMS[1:]
            )
    finally:
        engine.dispose()


def test_jdbc_with_statements_prepared_on_either_side(server):
    def fetch(folder, scratch):
        run_maven(
            find_java(), scratch, f"-Dartifact={_CONNECTOR}", f"-DoutputDirectory={folder}", f"{DEPENDENCY_PLUGIN}:copy"
        )

    needs("javac")
    jars = cached(_CONNECTOR.replace(":", "-"), fetch)
    url = f"jdbc:mysql://127.0.0.1:{server.port}/sketchstream?user=me&password={TOKEN}"
    urls = [url, f"{url}&useServerPrepStmts=true&emulateUnsupportedPstmts=false&useInformationSchema=false"]
    source = Path(__file__).with_name("jdbc") / "Client.java"
    done = subprocess.run(
        ["java", "-XX:TieredStopAtLevel=1", "-cp", f"{jars}/*", source, *urls], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr

    expected = ["valid\ttrue", "catalog\tsketchstream", "table\tshop"]
    types = ["TIMESTAMP", "VARCHAR", "VARCHAR", "DOUBLE", "BIGINT"]
    expected += [f"column\t{name}\t{kind}" for name, kind in zip(COLUMNS, types, strict=True)]
    for item in ("lamp", AWKWARD):
        its = [order for order in WHOLE if order["item"] == item and local(order["ts"]).hour >= 12]
        expected.append(
            f"row\t{len(its)}\t{sum(order['amount'] for order in its)}\t{local(its[0]['ts']):%Y-%m-%dT%H:%M}"
        )
    assert done.stdout.splitlines() == 2 * [*expected, "warning\tsampled_rows"]


def test_go_prepares_statements(server):
    sql = "SELECT count(*), '?' FROM `shop` WHERE item = ? AND ts >= ? AND units > 0-? AND ? IS NULL -- ?"
    queries = [(sql, item, "2026-07-01T00:00+01:00", -0.5, None) for item, _ in [*ITEMS, ("' OR ''='", 0)]]
    for options in ("", "&interpolateParams=false&charset=utf8mb4"):
        found = through_go(server.port, queries, token=TOKEN, options=options)
        assert [each.get("error") or each["rows"] for each in found] == [
            [[count, "?"]] for _, count in [*ITEMS, ("", 0)]
        ]


@pytest.mark.parametrize("zone", ["+00:00", ""])
@pytest.mark.parametrize(("interval", "length"), [("20s", 20), ("7m", 420), ("1h", 3600), ("1d", 86_400)])
def test_grafanas_groups_of_time(server, zone, interval, length):
    start, end = WHOLE_DAY + 1234, WHOLE_DAY + 50_160
    queries = [
        "SELECT $__timeGroupAlias(ts, $__interval), sum(units) FROM shop WHERE $__timeFilter(ts) GROUP BY 1 ORDER BY 1",
        "SELECT $__timeGroup(ts, $__interval, 0) as time, sum(units) FROM sketchstream.shop"
        " WHERE ts >= $__timeFrom() AND ts <= $__timeTo() GROUP BY time ORDER BY $__timeGroup(ts, $__interval)",
        'SELECT $__unixEpochGroupAlias(at, $__interval), sum(units) FROM (SELECT epoch(ts) AS "at", * FROM shop'
        " WHERE epoch(ts) BETWEEN $__unixEpochFrom() AND $__unixEpochTo()) WHERE $__unixEpochFilter(at)"
        " GROUP BY 1 ORDER BY 1".replace("(at", '("at"'),
    ]
    truth = Counter()
    for order in (order for order in ORDERS if start <= order["ts"] <= end):
        truth[order["ts"] // length * length] += order["units"]
    for found in through_go(
        server.port, [expand(sql, start, end, interval) for sql in queries], token=TOKEN, zone=zone
    ):
        assert found == {
            "columns": ["time", "sum(units)"],
            "types": ["BIGINT"] * 2,
            "rows": [*map(list, truth.items())],
        }


def test_grafanas_other_macros_and_look_ups(server):
    first = WHOLE[0]
    asked = {
        "SELECT $__time(ts), $__timeEpoch(ts), ts AS 'A time' FROM shop WHERE $__timeFilter(ts)": [
            [first["ts"], first["ts"], f"{datetime.fromtimestamp(first['ts'], UTC):%Y-%m-%dT%H:%M:%SZ}"]
        ],
        "SELECT count(*) FROM (SELECT epoch_ns(ts) AS ns FROM shop WHERE $__timeFilter(ts))"
        " WHERE $__unixEpochNanoFilter(ns) AND ns BETWEEN $__unixEpochNanoFrom() AND $__unixEpochNanoTo()": [[1]],
        "SELECT cast(cast(UNIX_TIMESTAMP(ts)/(300) as signed)*300 as signed) FROM shop WHERE $__timeFilter(ts)": [
            [first["ts"]]
        ],
        "SELECT DATE_ADD(FROM_UNIXTIME(0), INTERVAL -60 SECOND)": [["1969-12-31T23:59:00Z"]],
        "SHOW databases": [["sketchstream"]],
        "SELECT DISTINCT TABLE_SCHEMA from information_schema.TABLES where TABLE_TYPE != 'SYSTEM VIEW'"
        " ORDER BY TABLE_SCHEMA": [["sketchstream"]],
        "SELECT table_name FROM information_schema.tables WHERE table_schema = database() ORDER BY table_name": [
            ["shop"]
        ],
        "SELECT column_name, data_type FROM information_schema.columns WHERE table_schema = 'sketchstream'"
        " AND table_name = 'shop' AND data_type IN ('timestamp', 'bigint') ORDER BY column_name": [
            ["ts", "timestamp"],
            ["units", "bigint"],
        ],
        "SELECT DISTINCT item AS __text, item AS __value FROM shop WHERE item IN ('o''clock \\ ?','none')": [
            [AWKWARD] * 2
        ],
    }
    found = through_go(server.port, [expand(sql, WHOLE_DAY, WHOLE_DAY + 1, "1m") for sql in asked], token=TOKEN)
    assert [each.get("error") or each["rows"] for each in found] == list(asked.values())


def test_sketches_answer_grafanas_groups_where_they_fit(server):
    """The sample of this day has an eighth of the events, and no sample could count the buyers exactly."""
    sql = (
        "SELECT $__timeGroupAlias(ts, '2h'), count(DISTINCT buyer) AS n, lower_bound(n), upper_bound(n) FROM shop"
        " WHERE ts >= $__timeFrom() AND ts < $__timeTo() GROUP BY 1 ORDER BY 1"
    )
    [found] = through_go(server.port, [expand(sql, SAMPLED_DAY, WHOLE_DAY, "2h")], token=TOKEN)
    pairs = {(order["ts"] // 7200 * 7200, order["buyer"]) for order in ORDERS if order["ts"] < WHOLE_DAY}
    assert found["rows"] == [[time, n, n, n] for time, n in sorted(Counter(time for time, _ in pairs).items())], found
