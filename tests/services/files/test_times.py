"""Times as people write them, and the nights when the clocks change."""

import json
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from sketchstream.files.batches import FileError
from tests.services.files.scanning import answers, column, read, report, utc

LONDON = ZoneInfo("Europe/London")


def table(*texts):
    return "ts\turl\n" + "".join(f"{text}\t/\n" for text in texts)


def times(*texts, **choices):
    return column("ts", "clickstream", table(*texts), **choices)


def test_the_ways_that_programs_write_an_instant():
    values = [1767225600, 1767225600000, "1767225600", "2026-01-01T01:00:00+01:00", "01/Jan/2026:00:00:00 +0000"]
    lines = "\n".join(json.dumps({"ts": value, "url": "/"}) for value in values)
    for zone in (None, ZoneInfo("Asia/Kolkata")):
        assert column("ts", "clickstream", lines, zone=zone) == times(*values, zone=zone) == [utc(2026, 1, 1)] * 5


@pytest.mark.parametrize(
    "text",
    [
        "13/03/2024 14:30",
        "3/13/2024 2:30 PM",
        "3/13/24, 2:30:00\u202fp.m.",
        "13.03.2024 14:30:00,000",
        "13.3.2024 14.30",
        "2024-03-13 14.30",
        "2024/3/13 14:30",
        "2024-03-13 02:30 PM",
        "13-Mar-2024 14:30",
        "14:30 13 March 2024",
        "March 13th, 2024 at 2:30pm",
        "Wed, 13 Mar 2024 09:30:00 -0500",
        "Wed Mar 13 14:30:00 UTC 2024",
        "Wed Mar 13 2024 15:30:00 GMT+0100 (Central European Standard Time)",
        "20240313143000",
        "45364.6041666667",
    ],
)
def test_the_ways_that_people_write_it(text):
    assert times(text) == [utc(2024, 3, 13, 14, 30)]


def test_the_ends_of_the_day():
    found = times("13/03/2024 12:05 AM", "13/03/2024 12 PM", "13/03/2024 24:00", "13/03/2024")
    assert found == [utc(2024, 3, 13, 0, 5), utc(2024, 3, 13, 12), utc(2024, 3, 14), utc(2024, 3, 13)]


def test_times_of_the_first_years_stay_there():
    assert times("1970-01-02", "1955-06-07T08:00:00Z") == [utc(1970, 1, 2), utc(1955, 6, 7, 8)]


@pytest.mark.parametrize("text", ["31/02/2024", "13/03", "14:30", "13/03/2024 13:00 PM", "1.71034E+09", "soon"])
def test_what_is_no_time_is_skipped(text):
    rows, tally = read("clickstream", table("2024-01-01", text))
    assert (len(rows), tally.reasons) == (1, {"invalid_ts": 1})


@pytest.mark.parametrize(("last", "first"), [("13/02/2024", utc(2024, 2, 1)), ("02/13/2024", utc(2024, 1, 2))])
def test_a_row_far_down_decides_between_day_and_month(last, first, small_chunks):
    assert times(*["01/02/2024"] * 500, last) == [first] * 500 + [utc(2024, 2, 13)]


@pytest.mark.parametrize("texts", [("01/01/2024", "01/02/2024"), ("01/01/2024", "13/02/2024", "02/13/2024")])
def test_where_no_row_decides_it_stops(texts):
    with pytest.raises(FileError, match=r"line 3.*--time-format"):
        times(*texts)


def test_the_format_decides():
    assert times("01/02/2024", time_format="%m/%d/%Y") == [utc(2024, 1, 2)]


def test_a_stray_row_of_the_other_order_is_skipped():
    rows, tally = read("clickstream", table(*["13/02/2024"] * 20, "02/14/2024"))
    assert len(rows) == 20
    assert "the other rows have the day first" in report(tally)


def test_dates_in_digits_are_not_taken_for_epoch_numbers():
    with pytest.raises(FileError, match="--time-format"):
        times(*(f"97091610{minute:02}00" for minute in range(30)))


def test_a_date_and_a_time_in_two_columns():
    data = "Date,Time,url\n13/03/2024,14:30,/\n"
    assert column("ts", "clickstream", data, fields={"ts": "Date + Time"}) == [utc(2024, 3, 13, 14, 30)]


def test_a_zones_abbreviation_must_be_that_of_the_timezone():
    texts = ("27/10/2024 01:30 GMT", "27/10/2024 01:30 BST")
    assert times(*texts, zone=LONDON) == [utc(2024, 10, 27, 1, 30), utc(2024, 10, 27, 0, 30)]
    assert "BST is not a name of UTC" in report(read("clickstream", table(*texts))[1])


def test_a_time_that_the_clocks_skipped_is_skipped():
    rows, tally = read("clickstream", table("2024-03-31 00:30", "2024-03-31 01:30", "2024-03-31 02:30"), zone=LONDON)
    assert [row["ts"] for row in rows] == [utc(2024, 3, 31, 0, 30), utc(2024, 3, 31, 1, 30)]
    assert "(line 3): ts is '2024-03-31 01:30', a time that Europe/London never had" in report(tally)


def test_a_file_with_no_time_says_so():
    _, tally = read("clickstream", "Timestamp,url\n2024-01-01,/\n")
    assert "1 row had no time" in report(tally)
    assert "--field ts=Timestamp" in report(tally)


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_a_log_through_the_repeated_hour(step, small_chunks):
    instants = [utc(2024, 10, 26, 23) + timedelta(seconds=47 * n) for n in range(300)]
    # Requests are logged as they end, so some are out of order, also at the change itself.
    for place in (20, 76, 153):
        instants[place], instants[place + 1] = instants[place + 1], instants[place]
    texts = [f"{instant.astimezone(LONDON):%Y-%m-%d %H:%M:%S}" for instant in instants[::step]]
    assert times(*texts, zone=LONDON) == instants[::step]


NIGHT = [
    {"meter_id": meter, "ts": utc(2024, 10, 26, 22) + timedelta(minutes=30 * n), "kwh": n + 1}
    for meter in "ABCDEFGH"
    for n in range(10)
]
ORDERS = {
    "by meter": NIGHT,
    "by time": sorted(NIGHT, key=lambda row: row["ts"]),
    "by local time": sorted(NIGHT, key=lambda row: (row["meter_id"], f"{row['ts'].astimezone(LONDON):%d%H%M}")),
    "newest first": NIGHT[::-1],
    "one missing": [row for row in NIGHT if row["ts"] != utc(2024, 10, 27)],
    "exported twice": NIGHT + NIGHT,
}


def export(rows):
    lines = (f"{row['meter_id']},{row['ts'].astimezone(LONDON):%d/%m/%Y %H:%M},{row['kwh']}\n" for row in rows)
    return "meter_id,ts,kwh\n" + "".join(lines)


@pytest.mark.parametrize("order", ORDERS)
def test_meters_through_the_repeated_hour(order, small_chunks):
    rows, tally = read("smart-meter", export(ORDERS[order]), zone=LONDON)
    assert rows == ORDERS[order]
    assert "the clocks went back" in report(tally)


def test_the_repeated_hour_is_two_hours_and_no_duplicates():
    flags = ["--timezone", "Europe/London"]
    load, status = answers("smart-meter", export(NIGHT), {"ask": "load"}, {"ask": "status"}, flags=flags)
    assert (load["kwh"], status["accepted"], status["duplicates"], status["corrections"]) == (8 * 55, 80, 0, 0)
