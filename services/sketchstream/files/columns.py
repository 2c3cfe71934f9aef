"""Finds what a `--field` names among a file's columns, for `mapping`."""

from difflib import get_close_matches

from sketchstream.files.batches import Contents, FileError
from sketchstream.files.headers import folded
from sketchstream_topologies.decoding.sources import Applied, Constant, Member, Source, parse_source
from sketchstream_topologies.errors import quoted

_MOST_LISTED = 40


def listing(contents: Contents) -> str:
    names = contents.columns
    if contents.headings and not any(contents.headings):
        return f"It has no header, and its columns go by number, from 1 to {len(names)}."
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return f"The columns found are: {', '.join(map(quoted, names[:_MOST_LISTED])) or 'none'}{more}."


def nearest(name: str, columns: list[str], cutoff: float = 0.6) -> str | None:
    by_fold = {folded(column): column for column in columns[:1000]}
    return next((by_fold[match] for match in get_close_matches(folded(name)[:100], by_fold, 1, cutoff)), None)


def lacking(name: str, contents: Contents) -> FileError:
    guess = f"Did you mean {quoted(near)}? " if (near := nearest(name, contents.columns)) else ""
    return FileError(
        f"--field or --filter names {quoted(name)}, which this file does not have. {guess}{listing(contents)}"
    )


def source_in(text: str, contents: Contents) -> Source:
    """The source that a text names in a file. A column of that very name wins over reading it as an expression."""
    if contents.headings is None:
        if text in contents.columns:
            return Member(text)
    elif (column := column_named(text, contents)) is not None:
        return Member(column)
    try:
        return _in_columns(parse_source(text), contents)
    except ValueError as error:
        raise FileError(f"no column is called {quoted(text)}, and {error}. {listing(contents)}") from None


def _in_columns(source: Source, contents: Contents) -> Source:
    if isinstance(source, Applied):
        return Applied(source.function, tuple(_in_columns(part, contents) for part in source.parts))
    if isinstance(source, Constant) or contents.headings is None:
        return source
    if (column := column_named(source.name, contents)) is None:
        raise lacking(source.name, contents)
    return Member(column)


def column_named(name: str, contents: Contents) -> str | None:
    """A table's column by its heading, else by its number, else by its heading in another case or spacing."""
    headings, name = contents.headings or [], name.strip()
    places = [place for place, heading in enumerate(headings) if name and heading == name]
    if not places and name.isascii() and name.isdigit() and len(name) < 9:
        places = [int(name) - 1] if 1 <= int(name) <= len(headings) else []
    elif not places and folded(name):
        places = [place for place, heading in enumerate(headings) if folded(heading) == folded(name)]
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places)
        raise FileError(f"columns {numbers} are all called {quoted(name)}. Choose one with --field NAME=NUMBER.")
    return contents.columns[places[0]] if places else None
