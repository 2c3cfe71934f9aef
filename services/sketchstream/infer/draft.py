"""Builds the text of the topology file that `init` writes, in which every guess has a comment."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from sketchstream.infer.columns import Column
from sketchstream.terminal.text import printable

_ESCAPED = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml(inner)}' for key, inner in value.items())} }}"
    # JSON's escapes are all TOML's too.
    return _ESCAPED.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(value, ensure_ascii=False))


@dataclass
class Draft:
    """A topology file in the making, to which `guessing`, `known_streams` and `samples` add settings."""

    # What was guessed, as sentences for the terminal.
    guesses: list[str] = field(default_factory=list)
    # What the sample does not show. These head the file, and end what the terminal says of the guesses.
    doubts: list[str] = field(default_factory=list)
    used: list[Column] = field(default_factory=list)
    # Every field but the time, with its values, and the names of those that are numbers.
    fields: dict[str, Column] = field(default_factory=dict)
    numbers: frozenset[str] = frozenset()
    # The names of a built-in stream's fields, which no other column may take.
    reserved: frozenset[str] = frozenset()
    _tables: dict[str, dict[str, tuple[Any, list[str]]]] = field(default_factory=lambda: {"": {}, "fields": {}})

    def set(self, key: str, value: Any, comment: str = "", *, is_guess: bool = True, note: str = "") -> None:
        """Sets a value, with a comment. `key` is a name, or a table's name, a dot and a name.

        `note` is a second line of comment, which only the file has.
        """
        table, _, name = key.rpartition(".")
        self._tables.setdefault(table, {})[name] = value, [line for line in (comment, note) if line]
        if comment and is_guess:
            self.guesses.append(f"{name if table == 'fields' else key}: {comment}")

    def read(self, name: str, columns: list[Column], source: str | None = None, **settings: Any) -> None:
        """Adds a field."""
        self.used += columns
        if name != "ts":
            rows = zip(*(column.values for column in columns), strict=True)
            firsts = [next((value for value in row if value not in (None, "", "-")), None) for row in rows]
            self.fields[name] = columns[0] if len(columns) == 1 else Column(name, "", firsts)
        if settings.get("type") == "number":
            self.numbers |= {name}
        source = source or " | ".join(column.source for column in columns)
        example = next((f", such as {toml(column.texts[0][:40])}" for column in columns if column.texts), "")
        where = f"column {source}" if source.isdigit() else source
        self.set(f"fields.{name}", settings | {"from": source}, f"From {where}{example}.")

    def unsure(self, doubt: str) -> None:
        self.doubts.append(f"Unsure: {doubt}.")

    def has(self, key: str) -> bool:
        table, _, name = key.rpartition(".")
        return name in self._tables.get(table, {})

    def free_name(self, column: Column) -> str:
        """A field's name for the column, which no other field has."""
        name = re.sub("^(?=[0-9]|$)", "column_", "_".join(column.words))[:40].rstrip("_")
        names = (name + f"_{number}" * (number > 1) for number in range(1, 1000))
        return next(each for each in names if each not in ("ts", *self.reserved) and not self.has(f"fields.{each}"))

    def text(self, heading: str, footing: str) -> str:
        lines = [f"# {printable(line)}" for line in (heading, *self.doubts)]
        for table, entries in self._tables.items():
            lines += ["", f"[{table}]"] if table and entries else []
            for name, (value, comments) in sorted(entries.items(), key=lambda entry: entry[0] != "extends"):
                lines += [*(f"# {printable(comment)}" for comment in comments), f"{name} = {toml(value)}"]
        return "\n".join([*lines, *(["", f"# {printable(footing)}"] if footing else []), ""])
