"""Parses one time as people write it, for `parse_instant` and for files.

Examples are `3/1/2026 2:30 PM`, `1 March 2026 14:30` and `Sun Mar  1 14:30:00 UTC 2026`.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from sketchstream_topologies.times.lengths import DAY, HOUR, MINUTE, SECOND

DAY_FIRST, MONTH_FIRST = ORDERS = ("day", "month")

# The names are fixed, since `calendar` and `strptime` would follow the machine's locale.
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_FILLERS = {name[:size] for name in _WEEKDAYS.split() for size in (3, 4, 5, 9)} | {
    "at",
    "of",
    "t",
    "st",
    "nd",
    "rd",
    "th",
}

_CLOCK = re.compile(
    r"(?<![0-9])(?P<hour>[0-9]{1,2})"
    r"(?:[:h](?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9])(?:[.,](?P<fraction>[0-9]+))?)?(?![0-9])|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?P<zone>z|[a-z]{2,4}t|utc)\b)?"
    r"(?: ?(?P<sign>[+-])(?P<hours>[01]?[0-9])(?::?(?P<minutes>[0-5][0-9]))?(?![0-9:]))?"
    r"(?: \([a-z ]+\)$| utc$)?"
)
_DOTTED_CLOCK = re.compile(r"(?<=[0-9] )([0-9]{1,2})\.([0-9]{2})(?:\.([0-9]{2}))?$")
_DATE = re.compile(r"[a-z0-9 ,./-]+")
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_LONGEST = 100


class Written(NamedTuple):
    """The possible meanings of one written time.

    `walls` has what the clock showed, as if in UTC, for each order of day and month that gives a date.
    """

    walls: Mapping[str, int]
    offset: int | None = None
    # A zone's abbreviation, such as BST, which means different things in different places.
    zone: str | None = None
    short_year: bool = False
    # Whether its form leaves no doubt: it has the year first, or the month's name and the whole year.
    is_plain: bool = False


_NOTHING = Written({})


def parse_written(text: str) -> Written:
    if len(text) > _LONGEST:
        return _NOTHING
    text = " ".join(text.lower().split()).removeprefix("'")
    text = _DOTTED_CLOCK.sub(lambda found: ":".join(filter(None, found.groups())), text)
    clock, offset, zone = 0, None, None
    if found := _CLOCK.search(text):
        text, hour = f"{text[: found.start()]} {text[found.end() :]}", int(found["hour"])
        if found["half"]:
            if not 1 <= hour <= 12:
                return _NOTHING
            hour = hour % 12 + 12 * (found["half"] == "p")
        clock = hour * HOUR + int(found["minute"] or 0) * MINUTE + int(found["second"] or 0) * SECOND
        clock += int((found["fraction"] or "").ljust(3, "0")[:3])
        if found["sign"]:
            offset = int(found["sign"] + "1") * (int(found["hours"]) * HOUR + int(found["minutes"] or 0) * MINUTE)
        elif found["zone"] in ("z", "utc", "gmt"):
            offset = 0
        elif found["zone"]:
            zone = found["zone"].upper()
    days, short_year, is_plain = _days(text)
    # 24:00 is the end of the day.
    walls = {order: day + clock for order, day in days.items() if clock <= DAY}
    return Written(walls, offset, zone, short_year, is_plain and bool(walls))


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[dict[str, int], bool, bool]:
    """The day in each order, whether the year has two digits, and whether the form is plain."""
    words = [word for word in re.findall("[a-z]+|[0-9]+", text) if word not in _FILLERS]
    if len(words) != 3 or not _DATE.fullmatch(text):
        return {}, False, False
    first, second, third = words
    if len(first) == 4 and first.isdigit():
        readings = dict.fromkeys(ORDERS, (first, second, third))
    elif first.isalpha() or second.isalpha():
        readings = dict.fromkeys(ORDERS, (third, first, second) if first.isalpha() else (third, second, first))
    else:
        readings = {DAY_FIRST: (third, second, first), MONTH_FIRST: (third, first, second)}
    days, year = {}, ""
    for order, (year, month, day) in readings.items():
        with suppress(ValueError, OverflowError):
            # Two digits mean 1969 to 2068, as they do to strptime.
            number = {2: 1969 + (int(year) - 69) % 100, 4: int(year)}.get(len(year), 0)
            days[order] = (
                date(number, _MONTH_NUMBERS.get(month) or int(month), int(day)).toordinal() - _EPOCH_DAY
            ) * DAY
    return days, len(year) == 2, len(year) == 4 and (len(first) == 4 or not (first + second).isdigit())
