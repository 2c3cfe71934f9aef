"""Reads a Parquet file piece by piece, for `formats`.

DuckDB writes each row as JSON, so that nested columns, lists and values mean what they do on a topic.
"""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from io import BufferedReader
from tempfile import TemporaryFile

from sketchstream.files.batches import Contents, FileError
from sketchstream.files.chunks import Peekable
from sketchstream.files.json_files import json_rows

PARQUET_MAGIC = b"PAR1\x15"
_BATCH_ROWS = 4096
_SETTINGS = {"threads": "1", "autoinstall_known_extensions": "false", "enable_external_file_cache": "false"}
_QUERY = "SELECT to_json(_whole_row) FROM (SELECT {} FROM read_parquet(?)) AS _whole_row"
# Some writers do not mark their texts as such. Bytes that are no text, such as a trace's id, come in hexadecimal.
_BYTES = "coalesce(try(decode({0})), lower(hex({0}))) AS {0}"


def parquet(data: Peekable) -> Contents:
    return json_rows("parquet", _pieces(data))


def _pieces(data: Peekable) -> Iterator[list[str]]:
    # It is large, and no other format needs it.
    import duckdb

    with ExitStack() as stack:
        if isinstance(data.raw, BufferedReader) and data.seekable():
            number = data.fileno()
        else:
            # The index is at the end of the file, so a pipe's content has to be on disk first.
            copy = stack.enter_context(TemporaryFile())
            shutil.copyfileobj(data, copy)
            copy.flush()
            number = copy.fileno()
        database = stack.enter_context(duckdb.connect(config={**_SETTINGS}))
        # DuckDB would take a name with * or [ in it for a pattern.
        path = f"/dev/fd/{number}"
        try:
            database.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            columns = database.execute("DESCRIBE FROM read_parquet(?)", [path]).fetchall()
            shown = (
                (_BYTES if kind == "BLOB" else "{}").format('"' + name.replace('"', '""') + '"')
                for name, kind, *_ in columns
            )
            database.execute(_QUERY.format(", ".join(shown)), [path])
            while rows := database.fetchmany(_BATCH_ROWS):
                yield [text for (text,) in rows]
        except (duckdb.Error, UnicodeError) as error:
            cause = str(error).partition("\n")[0].replace(f" '{path}'", "")
            raise FileError(f"this is not a Parquet file that can be read ({cause}). Copy it again.") from None
