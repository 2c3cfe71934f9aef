"""Finds the column of a sample that has the events' times, for `guessing`."""

from dataclasses import dataclass
from datetime import UTC

from sketchstream.errors import SketchstreamError
from sketchstream.files.written_times import parse_written
from sketchstream.infer.columns import Column, Sample
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.times.columns import UNREADABLE, parse_times

# The best first. A producer's own clock beats that of whatever passed the event on.
_NAMES = ("ts", "timestamp", "eventtime", "derivedtstamp", "collectortstamp", "datetime", "time", "timeiso8601")
_TIMELY = {"ts", "time", "timestamp", "tstamp", "date", "datetime", "at", "day", "when", "msec", "epoch"}
_DAYS = ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d", "%d %b %Y")
_PATTERNS = [f"{day}{clock}" for day in _DAYS for clock in (" %H:%M:%S", " %H:%M", " %I:%M:%S %p", " %I:%M %p", "")]
# The years 1982 to 2039, in which a bare number may be a time.
_RECENT = range(4 * 10**11, 22 * 10**11)
_LOOKED_AT = 200


@dataclass(frozen=True, slots=True)
class TimeGuess:
    """The column that seems to hold the events' times, and their strptime pattern if they need one."""

    column: Column
    pattern: str | None
    # Set where the time of day has a column of its own, which only a file's `--field` can add.
    clock: Column | None = None


def is_time(column: Column, pattern: str | None = None) -> bool:
    texts = column.texts[:_LOOKED_AT]
    times = parse_times(texts, UTC, pattern).tolist()
    if pattern:
        return sum(time > UNREADABLE for time in times) > len(texts) / 2
    if column.is_number or column.mostly(r"\d+$"):
        is_named = bool(_TIMELY.intersection(column.words))
        is_epoch = sum(time in _RECENT for time in times) > len(texts) / 2
        is_serial = column.in_table_file and column.mostly(r"[3-6]\d{4}([.,]\d+)?$")
        return (is_epoch and (is_named or column.name.isdigit())) or (is_serial and is_named)
    readable = (time > UNREADABLE or bool(parse_written(text).walls) for text, time in zip(texts, times, strict=True))
    return sum(readable) > len(texts) / 2


def guess_time(sample: Sample, pattern: str | None) -> TimeGuess | None:
    def rank(column: Column) -> tuple[bool, int, bool]:
        name = "".join(column.words)
        is_sparse = len(column.texts) < len(column.values) / 2
        return is_sparse, _NAMES.index(name) if name in _NAMES else len(_NAMES), not _TIMELY.intersection(column.words)

    column = min((column for column in sample.columns if is_time(column, pattern)), key=rank, default=None)
    if column is None:
        if pattern:
            raise SketchstreamError(f"No column has times in the format {quoted(pattern)}. Check --time-format.")
        return None
    clocks = (other for other in sample.columns if other.mostly(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?$"))
    clock = None if column.is_number or column.mostly(".*:") else next(clocks, None)
    return TimeGuess(column, pattern or (None if sample.is_file else _pattern_of(column)), clock)


def _pattern_of(column: Column) -> str | None:
    """The strptime pattern that a topic's times need, or None.

    A topic has no later rows to decide how a date is written, so its topology must say.
    """
    texts = list(dict.fromkeys(column.texts))
    if (parse_times(texts) > UNREADABLE).mean() > 0.5:
        return None
    counts = {pattern: int((parse_times(texts, UTC, pattern) > UNREADABLE).sum()) for pattern in _PATTERNS}
    best = [pattern for pattern, count in counts.items() if count == max(counts.values())]
    if len(best) > 1:
        raise SketchstreamError(
            f"The sample does not show how to read times such as {quoted(texts[0])}. "
            "Say so with --time-format, such as '%d/%m/%Y %H:%M' or '%m/%d/%Y %H:%M'."
        )
    return best[0]
