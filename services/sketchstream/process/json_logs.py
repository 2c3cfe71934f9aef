"""Logs as one JSON object a line, for `--log-format json`."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import click

from sketchstream.errors import SketchstreamError

log = logging.getLogger(__name__)


class _JsonFormatter(logging.Formatter):
    """Formats a log record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


@contextmanager
def json_logs() -> Iterator[None]:
    """Switches logging to JSON.

    That includes warnings, and the failure that ends the process, which is the line that matters most.
    """
    logging.captureWarnings(True)
    for handler in logging.getLogger().handlers:
        handler.setFormatter(_JsonFormatter())
    try:
        yield
    except click.ClickException as error:
        log.critical("%s", error.format_message())
        raise SystemExit(error.exit_code) from None
    except Exception as error:
        log.critical("%s", error, exc_info=not isinstance(error, SketchstreamError))
        raise SystemExit(1) from None
