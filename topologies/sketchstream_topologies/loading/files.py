"""Loads topology files for the commands: parses them, applies `--set`, and reports a mistake with its file and key."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from copy import deepcopy
from importlib.resources import files
from typing import Any

from sketchstream_topologies.definition.grammar import TopologyTable
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import TopologyError, choices, quoted
from sketchstream_topologies.loading.building import build_topology
from sketchstream_topologies.loading.extending import extended
from sketchstream_topologies.standing.query import standing_queries
from sketchstream_topologies.validation import ValidationError, names_of

_BUILT_IN = ("clickstream.toml", "search-query.toml", "smart-meter.toml")


def builtin_files() -> dict[str, bytes]:
    folder = files("sketchstream_topologies") / "builtin"
    return {f"built-in {name}": (folder / name).read_bytes() for name in _BUILT_IN}


def load_topologies(sources: Mapping[str, bytes] | None = None, settings: Sequence[str] = ()) -> dict[str, Topology]:
    """The topologies by stream, from the contents of files by their names. With none, the built-in ones."""
    documents = {name: _whole(name, content) for name, content in (sources or builtin_files()).items()}
    for setting in settings:
        _apply(setting, list(documents.values()))
    topologies: dict[str, Topology] = {}
    is_set = any(setting.partition("=")[0].strip().split(".")[-1] == "interval" for setting in settings)
    for name, document in documents.items():
        try:
            is_chosen = is_set or bool(sources and "interval" in _parse(name, sources[name]))
            topology = build_topology(document, interval_is_assumed=not is_chosen)
        except ValidationError as error:
            raise TopologyError(f"{name}{' with --set' if settings else ''}: {error}") from None
        if topology.stream in topologies:
            raise TopologyError(f"{name}: stream: another file defines {topology.stream} too; rename one")
        topologies[topology.stream] = topology
    for name, topology in zip(documents, topologies.values(), strict=True):
        try:
            standing_queries(topology, topologies)
        except ValidationError as error:
            raise TopologyError(f"{name}: {error}") from None
    return topologies


def with_settings(topology: Topology, settings: Sequence[str]) -> Topology:
    """The topology as it would be with these for `--set` too. Raises TopologyError."""
    document = deepcopy(dict(topology.document))
    for setting in settings:
        _apply(setting, [document])
    try:
        return build_topology(document)
    except ValidationError as error:
        raise TopologyError(str(error)) from None


def _whole(name: str, content: bytes) -> dict[str, Any]:
    document = _parse(name, content)
    if "extends" not in document:
        return document
    bases = [_parse(*built_in) for built_in in builtin_files().items()]
    try:
        return extended(document, {base["stream"]: base for base in bases})
    except ValidationError as error:
        raise TopologyError(f"{name}: {error}") from None


def _parse(name: str, content: bytes) -> dict[str, Any]:
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError as error:
        raise TopologyError(f"{name}: byte {error.args[2]} is not UTF-8; save the file as UTF-8") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise TopologyError(f"{name}: this is not valid TOML: {error}{_pointed_at(text, str(error))}") from None


def _pointed_at(text: str, problem: str) -> str:
    """The line, and the name of a character that a word processor or a web page may have put there unseen."""
    if not (place := re.search(r"at line (\d+), column (\d+)", problem)):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    letter = line[int(place[2]) - 1 :][:1]
    odd = "" if letter.isascii() else f"; retype the {unicodedata.name(letter, 'character').lower()} in it"
    return f". That line is {quoted(line)}{odd}."


def _apply(setting: str, documents: list[dict[str, Any]]) -> None:
    """`[STREAM.]KEY[.KEY...]=VALUE` changes each topology that has such a setting."""
    name, sign, text = setting.partition("=")
    if not sign:
        raise TopologyError(f"--set {quoted(setting)} has no value; write it like timezone=Europe/London")
    name = name.strip()
    for document in documents:
        if name.startswith(prefix := f"{document.get('stream')}."):
            name, documents = name.removeprefix(prefix), [document]
            break
    *path, key = name.split(".")
    if (path or [key])[0] not in names_of(TopologyTable):
        first = (path or [key])[0]
        raise TopologyError(f"--set: there is no setting {quoted(first)}. {choices(first, names_of(TopologyTable))}")
    if name == "extends":
        raise TopologyError("--set cannot change what a topology extends; write that in its file")
    tables = [_table_at(document, path) for document in documents if name != "interval" or "meters" in document]
    if not (found := [table for table in tables if table is not None]):
        raise TopologyError(
            f"--set: no topology here has {quoted('.'.join(path) or key)}; see `check` for what they have"
        )
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    for table in found:
        table[key] = value


def _table_at(document: dict[str, Any], path: list[str]) -> dict[str, Any] | None:
    table: Any = document
    for step in path:
        if isinstance(table, list):
            table = next((entry for number, entry in enumerate(table, 1) if str(number) == step), None)
        elif isinstance(table, dict):
            if path == ["format"]:
                table.setdefault(step, "json")
            if path[0] in ("fields", "format") and isinstance(table.get(step), str):
                table[step] = {"type": table[step]}
            table = table.get(step)
    return table if isinstance(table, dict) else None
