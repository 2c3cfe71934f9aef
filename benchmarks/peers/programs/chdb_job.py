"""chdb_job.py FILE: ClickHouse on one thread."""

import sys

import chdb

_QUERY = """
SELECT
    toUnixTimestamp(toStartOfMinute(ts)) * 1000 AS start,
    count() AS count,
    uniqCombined(13)(visitor_id) AS visitors,
    arrayMap(row -> (row.1, row.2), approx_top_k(10, 512)(url)) AS top,
    quantilesDD(0.01, 0.5, 0.99)(latency_ms) AS quantiles
FROM file({path:String}, JSONEachRow, 'ts DateTime64(3), visitor_id String, url String, latency_ms Float64')
GROUP BY start
SETTINGS max_threads = 1, input_format_parallel_parsing = 0, date_time_input_format = 'best_effort',
    output_format_json_quote_64bit_integers = 0
"""

if __name__ == "__main__":
    for row in str(chdb.query(_QUERY, "JSONEachRow", params={"path": sys.argv[1]})).splitlines():
        print("minute", row)
