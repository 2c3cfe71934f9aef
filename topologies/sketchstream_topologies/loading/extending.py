"""Applies `extends`, by which a topology file is a set of changes to a built-in one, for `load_topologies`."""

from collections.abc import Iterator, Mapping
from typing import Any

from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.validation import ValidationError

_OF_ENTRIES = ("fields", "derived", "sketches", "queries")
_SAMPLES = ("event-sample", "entity-sample")
# An entry that changes what it is has no use for the old one's settings.
_NATURES = ("type", "kind", "ask", "copy", "join", "words", "flag")


def extended(document: Mapping[str, Any], bases: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    name = document["extends"]
    if not isinstance(name, str) or name not in bases:
        raise ValidationError("extends", f"there is no built-in topology {quoted(name)}. {choices(name, bases)}")
    result: dict[str, Any] = _merged(bases[name], document)
    for table in _OF_ENTRIES:
        if isinstance(document.get(table), dict):
            result[table] = _entries(table, bases[name].get(table, {}), document[table])
    if isinstance(result["descriptions"], dict):
        # A field that the file has taken away takes its description along.
        tables = [each for each in ("fields", "derived") if isinstance(document.get(each), dict)]
        gone = {field for each in tables for field, entry in document[each].items() if entry is False}
        result["descriptions"] = {field: text for field, text in result["descriptions"].items() if field not in gone}
    if isinstance(result["sketches"], dict):
        result["sketches"] = dict(_with_samples_fitted(result, bases[name]["sketches"]))
    return result


def _with_samples_fitted(result: Mapping[str, Any], inherited: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The sketches. A built-in sample goes without the fields that the file has taken away, or else goes itself."""
    fields = result["fields"] if isinstance(result["fields"], dict) else {}
    keys = [name for name, field in fields.items() if isinstance(field, dict) and field.get("type", "key") == "key"]
    for name, entry in result["sketches"].items():
        base = inherited.get(name, {})
        if not (isinstance(entry, dict) and entry.get("kind") == base.get("kind") in _SAMPLES):
            yield name, entry
        elif "meters" not in result and (entry.get("of") in (None, *keys) or entry.get("of") != base.get("of")):
            left_out = entry["without"] if isinstance(entry.get("without"), list) else []
            if "strata" in base and entry["strata"] == base["strata"]:
                entry = entry | {"strata": [each for each in base["strata"] if each in fields and each not in left_out]}
            yield name, entry


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def _entries(table: str, base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    entries = dict(base)
    for name, entry in changes.items():
        entry, old = {"type": entry} if table == "fields" and isinstance(entry, str) else entry, base.get(name)
        if entry is False:
            if entries.pop(name, None) is None:
                raise ValidationError(f"{table}.{name}", f"there is no such entry to leave out. {choices(name, base)}")
        elif old and isinstance(entry, dict) and not _is_another(old, entry):
            entries[name] = _merged(old, entry)
        else:
            entries[name] = entry
    return entries


def _is_another(old: dict[str, Any], new: dict[str, Any]) -> bool:
    return any(key not in old or (key in _NATURES[:3] and old[key] != new[key]) for key in _NATURES if key in new)
