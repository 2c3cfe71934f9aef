"""What Grafana's MySQL data source makes of the macros in a query, by its documentation."""

import re

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def expand(sql, start, end, interval):
    """`start` and `end` are seconds since 1970, and `interval` is such as 20s."""

    def seconds(length):
        length = length.strip("'\"")
        return int(length[:-1]) * _SECONDS[length[-1]]

    def grouped(time, length):
        return f"{time} DIV {seconds(length)} * {seconds(length)}"

    macros = {
        "time": lambda column: f"UNIX_TIMESTAMP({column}) as time_sec",
        "timeEpoch": lambda column: f"UNIX_TIMESTAMP({column}) as time_sec",
        "timeFilter": lambda column: f"{column} BETWEEN FROM_UNIXTIME({start}) AND FROM_UNIXTIME({end})",
        "timeFrom": lambda _: f"FROM_UNIXTIME({start})",
        "timeTo": lambda _: f"FROM_UNIXTIME({end})",
        "timeGroup": lambda column, length, fill=None: grouped(f"UNIX_TIMESTAMP({column})", length),
        "timeGroupAlias": lambda column, length, fill=None: grouped(f"UNIX_TIMESTAMP({column})", length) + ' AS "time"',
        "unixEpochFilter": lambda column: f"{column} >= {start} AND {column} <= {end}",
        "unixEpochFrom": lambda _: f"{start}",
        "unixEpochTo": lambda _: f"{end}",
        "unixEpochNanoFilter": lambda column: f"{column} >= {start * 10**9} AND {column} <= {end * 10**9}",
        "unixEpochNanoFrom": lambda _: f"{start * 10**9}",
        "unixEpochNanoTo": lambda _: f"{end * 10**9}",
        "unixEpochGroup": lambda column, length, fill=None: grouped(column, length),
        "unixEpochGroupAlias": lambda column, length, fill=None: grouped(column, length) + ' AS "time"',
    }
    sql = sql.replace("$__interval_ms", f"{1000 * seconds(interval)}").replace("$__interval", interval)
    return re.sub(r"\$__(\w+)\(([^)]*)\)", lambda call: macros[call[1]](*map(str.strip, call[2].split(","))), sql)
