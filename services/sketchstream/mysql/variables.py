"""A connection's system variables: those that drivers read as they connect, and the few that change an answer."""

import re
from typing import Any

from mysql_mimic.variables import SYSTEM_VARIABLES, GlobalVariables, SessionVariables

from sketchstream.mysql.errors import refusal
from sketchstream.mysql.text import NAME, split, unquoted
from sketchstream.mysql.wire import MAX_PACKET_BYTES
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.sql.information_schema import COLLATION
from sketchstream_topologies.times.instants import zone_named

# Drivers choose what to send by the version. This says which protocol they get, and not which SQL.
VERSION = "8.0.29-sketchstream"
_FIXED: dict[str, Any] = {
    "version": VERSION,
    "version_comment": "Sketchstream",
    "license": "Apache-2.0",
    "sql_mode": "ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES,ONLY_FULL_GROUP_BY",
    "max_allowed_packet": MAX_PACKET_BYTES,
    "lower_case_table_names": 2,
    "default_storage_engine": "Sketchstream",
    "default_tmp_storage_engine": "Sketchstream",
    "tx_isolation": "READ-COMMITTED",
    "tx_read_only": False,
    **dict.fromkeys(("collation_connection", "collation_database", "collation_server"), COLLATION),
}
_SETTABLE: dict[str, Any] = {
    "time_zone": "SYSTEM",
    "sql_select_limit": 2**63 - 1,
    "autocommit": True,
    "sketchstream_confidence": 0.95,
    "sketchstream_fresh": False,
    "sketchstream_require_complete": False,
}
_SCHEMA = SYSTEM_VARIABLES | {name: (type(value), value, True) for name, value in (_FIXED | _SETTABLE).items()}
_SWITCH = {"1": True, "on": True, "true": True, "0": False, "off": False, "false": False}
_CHARACTER_SET = re.compile(rf"(?:names|character\s+set|charset)\s+('\w+'|{NAME})(?:\s+collate\s.*)?", re.I | re.S)
_ASSIGNMENT = re.compile(r"(?:(?:session|local)\s+|@@(?:session\.|local\.)?)?(\w+)\s*:?=\s*(.+)", re.I | re.S)
_TRANSACTION = re.compile(r"(session\s+)?transaction\s", re.I)
_OFFSET = re.compile(r"([+-])(\d\d?):00")


class Variables(SessionVariables):
    def __init__(self) -> None:
        super().__init__(GlobalVariables(_SCHEMA))

    def value_of(self, name: str) -> Any:
        if name.lower() not in _SCHEMA:
            raise refusal("unknown_variable", f"there is no variable {quoted(name)}; SHOW VARIABLES lists them")
        return self[name]

    def members(self) -> dict[str, Any]:
        """Those of a request."""
        zone = _zone(self.value_of("time_zone"))
        return {"confidence": self["sketchstream_confidence"], "fresh": self["sketchstream_fresh"], "timezone": zone}

    def assign(self, assignments: str) -> list[str]:
        """Carries out what follows SET, all or nothing. Returns the variables on which that has no effect."""
        if _TRANSACTION.match(assignments):
            return []
        changes, ignored = {}, []
        for part in _listed(assignments):
            if named := _CHARACTER_SET.fullmatch(part):
                _require_utf8(unquoted(named[1]))
                continue
            if not (assignment := _ASSIGNMENT.fullmatch(part)):
                raise refusal("bad_request", f"{quoted(part)} cannot be set; write SET name = value, for this session")
            name, value = assignment[1].lower(), unquoted(assignment[2])
            if name in _SETTABLE:
                changes[name] = _SETTABLE[name] if value.lower() == "default" else _parsed(name, value)
            elif name.startswith("sketch"):
                raise refusal("unknown_variable", f"there is no variable {quoted(name)}. {choices(name, _SETTABLE)}")
            elif name.startswith("character_set_"):
                _require_utf8(value)
            else:
                ignored.append(name)
        self.update(changes)
        return ignored


def _listed(assignments: str) -> list[str]:
    """Between the commas that are not in a function's arguments."""
    parts, depth = [], 0
    for piece in split(assignments, ","):
        if not depth:
            parts.append(piece.strip())
        depth += len(split(piece, "(")) - len(split(piece, ")"))
    return parts


def _require_utf8(name: str) -> None:
    if not name.lower().startswith(("utf8", "null", "default", "binary")):
        raise refusal("bad_request", f"all text is UTF-8 here, and not {quoted(name)}; connect with utf8mb4")


def _parsed(name: str, text: str) -> Any:
    try:
        if name == "time_zone":
            _zone(text)
            return text
        if name == "sql_select_limit" and text.isdigit():
            return min(int(text), _SETTABLE[name])
        if name == "sketchstream_confidence" and 0.5 <= float(text) <= 0.999999:
            return float(text)
        if isinstance(_SETTABLE[name], bool):
            return _SWITCH[text.lower()]
    except (KeyError, ValueError):
        pass
    wanted = {
        "time_zone": "SYSTEM, an IANA name such as 'Asia/Kolkata', or whole hours such as '+02:00'",
        "sql_select_limit": "a number of rows",
        "sketchstream_confidence": "from 0.5 to 0.999999",
    }
    raise refusal("bad_request", f"{name} is {wanted.get(name, 'ON or OFF')}, and not {quoted(text)}")


def _zone(text: str) -> str | None:
    """None stands for each stream's own. The IANA names for offsets have the opposite sign."""
    if offset := _OFFSET.fullmatch(text):
        hours = int(offset[1] + offset[2])
        text = f"Etc/GMT{-hours:+d}" if hours else "UTC"
    return None if text.upper() == "SYSTEM" else str(zone_named(text))
