"""Parses and formats single times, for records, requests and answers."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sketchstream_topologies.errors import quoted
from sketchstream_topologies.times.written import parse_written

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)

# The years 1900 to 2199. A time outside them is a mistake.
EARLIEST = -2_208_988_800_000
LATEST = 7_258_118_400_000

# An epoch number below each size is in seconds, milliseconds, microseconds or nanoseconds: the unit's nanoseconds.
EPOCH_UNITS = ((10**11, 10**9), (10**14, 10**6), (10**17, 10**3), (10**20, 1))

# 20260314, 202603141030 and 20260314103000. As epoch numbers they would lie in the 1970s, which nobody means.
DATES_IN_DIGITS = tuple((19 * 10**digits, 21 * 10**digits) for digits in (6, 10, 12))

_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(\.[0-9]{0,20})?")
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)?", re.ASCII)
_IN_UTC = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{3})?\+00:00", re.ASCII)
_EARLY_FRACTION = re.compile(r"[Tt ]\d\d(:?\d\d)?[.,]\d", re.ASCII)
_ACCESS_LOG = re.compile(r"\[?(\d\d?)/([A-Za-z]{3})/(\d{4}):(\d\d:\d\d:\d\d)(?: ([+-]\d{4}))?]?", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def zone_named(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    try:
        if name != "localtime":
            return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        pass
    raise ValueError(f"{quoted(name)} is not a time zone; use an IANA name such as Europe/London or UTC")


def parse_instant(value: object, zone: tzinfo = UTC, pattern: str | None = None) -> int:
    """Reads ISO 8601, an epoch number, a time as logs or people write it, or `pattern`.

    `zone` is for times with no offset.
    """
    try:
        moment = _read(value, zone, pattern)
        instant = moment if isinstance(moment, int) else from_datetime(moment, zone)
    except (ValueError, OverflowError, re.error):
        wanted = f"a time in the format {pattern}" if pattern else "an ISO 8601 time or an epoch number"
        raise ValueError(f"{quoted(value)} is not {wanted}") from None
    if not EARLIEST <= instant < LATEST:
        raise ValueError(f"{quoted(value)} is outside the years 1900 to 2199")
    return instant


def from_datetime(moment: datetime, zone: tzinfo = UTC) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=zone)) - _EPOCH) // _MILLISECOND


def to_datetime(instant: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + instant * _MILLISECOND).astimezone(zone)


def format_instant(instant: int) -> str:
    return to_datetime(instant).isoformat(timespec="milliseconds" if instant % 1000 else "seconds")[:-6] + "Z"


def as_time_value(instant: int) -> int | str | list[int]:
    """A value that `parse_instant` reads as just this instant, or refuses if it is out of range.

    It is for a time whose unit is known.
    """
    if not EARLIEST <= instant < LATEST:
        return [instant]
    return instant if instant >= EPOCH_UNITS[0][0] and not _COMPACT.fullmatch(str(instant)) else format_instant(instant)


def _read(value: object, zone: tzinfo, pattern: str | None) -> datetime | int:
    if isinstance(value, datetime):
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError
    # Few formats can spell every instant, so `send` writes this one form whatever the topology's format is.
    if pattern and not _IN_UTC.fullmatch(str(value)):
        return datetime.strptime(str(value).strip(), pattern)  # noqa: DTZ007 - the caller supplies the zone
    if not isinstance(value, str) and (value % 1 or not any(low <= value < high for low, high in DATES_IN_DIGITS)):
        return _from_epoch(value)
    text = value.strip() if isinstance(value, str) else str(int(value))
    if compact := _COMPACT.fullmatch(text):
        return datetime.fromisoformat(f"{compact[1]}T{compact[2] or '00'}")
    if _NUMBER.fullmatch(text):
        return _from_epoch(Decimal(text))
    if logged := _ACCESS_LOG.fullmatch(text):
        day, month, year, time, offset = logged.groups("")
        text = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{time}{offset}"
    # Python would read 14.30 as three tenths of a second past 14:00.
    if not _EARLY_FRACTION.search(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
    return _from_written(text, zone)


def _from_written(text: str, zone: tzinfo) -> datetime:
    """13/03/2026 is refused like 01/03/2026, or else a stream would fail on the first of the next month."""
    written = parse_written(text)
    if not written.is_plain:
        raise ValueError
    wall = to_datetime(next(iter(written.walls.values())))
    if written.offset is not None:
        return wall - written.offset * _MILLISECOND
    if not written.zone:
        return wall.replace(tzinfo=None)
    for fold in (0, 1):
        if (moment := wall.replace(tzinfo=zone, fold=fold)).tzname() == written.zone:
            return moment
    raise ValueError


def _from_epoch(number: int | float | Decimal) -> int:
    for size, nanoseconds in EPOCH_UNITS:
        if -size < number < size:
            if isinstance(number, float):
                # Rounding to microseconds first keeps 0.123, which a double holds as 0.12299..., at 123 ms.
                return math.floor(number * (nanoseconds / 1000) + 0.5) // 1000
            return math.floor(number * nanoseconds) // 10**6
    raise ValueError
