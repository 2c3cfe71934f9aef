"""Failures as MySQL's numbers and SQLSTATEs, by which drivers choose their exceptions."""

from typing import Any, cast

from mysql_mimic.errors import MysqlError

_NUMBERS = {
    "busy": (1040, "08004"),
    "unauthorized": (1045, "28000"),
    "unknown_database": (1049, "42000"),
    "unknown_field": (1054, "42S22"),
    # Grafana shows the message of this number, and hides that of most others.
    **dict.fromkeys(("bad_request", "no_bounds", "too_large", "forbidden"), (1064, "42000")),
    "unknown_connection": (1094, "HY000"),
    "unknown_stream": (1146, "42S02"),
    "unknown_variable": (1193, "HY000"),
    "interrupted": (1317, "70100"),
    "incomplete": (1644, "45000"),
    "needs_tls": (3159, "HY000"),
}
_OTHER = 1105, "HY000"
_STATES = dict(_NUMBERS.values())
WARNING_NUMBER = 1642


def refusal(code: str, message: str) -> MysqlError:
    """`code` is one of an answer's, or one that only this protocol has. The client's message begins with it."""
    return MysqlError(f"{code}: {message}", cast(Any, _NUMBERS.get(code, _OTHER)[0]))


def error_packet(number: int, message: object) -> bytes:
    state = _STATES.get(number, _OTHER[1])
    return b"\xff" + number.to_bytes(2, "little") + f"#{state}{message}".encode(errors="replace")
