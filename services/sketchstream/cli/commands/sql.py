"""`sketchstream sql`: asks a worker in SQL over Kafka, and prints the rows with their bounds."""

from typing import Any

import click

from sketchstream.cli.asking import ask_and_print, with_asking
from sketchstream.cli.flags.requests import read_sql
from sketchstream.config.settings import Settings


@click.command("sql")
@click.argument("sql", callback=lambda _, __, text: read_sql(text))
# Longer than a worker may take, so that its refusal arrives.
@with_asking(reply_seconds=35)
def command(
    as_json: bool, as_csv: bool, watch: float | None, reply_timeout: float, settings: Settings, **members: Any
) -> None:
    """Ask in SQL over Kafka.

    \b
      sketchstream sql "SELECT url, count(*) FROM clickstream WHERE status >= 500 GROUP BY url"
      sketchstream sql "DESCRIBE search_query"
      sketchstream sql @report.sql --csv

    SQL is one SELECT in DuckDB's dialect, or @FILE that holds one, or - for stdin. Each stream is a table, with _ for
    - in its name.
    """
    request = {name: value for name, value in members.items() if value is not None}
    ask_and_print([request], settings, as_json=as_json, as_csv=as_csv, watch=watch, reply_timeout=reply_timeout)
