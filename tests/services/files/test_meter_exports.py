"""Meter readings as utilities export them, read by `scan` with no flag, and after `init`."""

import io
import json
import re
import shlex
import tomllib
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from sketchstream.files.batches import FileError
from sketchstream.files.choices import Choices
from sketchstream.files.events import read_events
from sketchstream.files.json_objects import json_objects
from sketchstream.files.meters import MeterFiles
from sketchstream.files.tally import Tally
from sketchstream.infer.meters import meter_fields
from tests.services.files.scanning import answers, column, read, report, run, topology_from, utc
from tests.topologies.partitions import Partitions, builtin

MIDNIGHT = utc(2026, 3, 14)
LOAD = {"ask": "load"}


def export(header, row, minutes=30, count=4):
    """`row` may use the interval's `start` and `end`, and its number `n`."""
    starts = [MIDNIGHT + timedelta(minutes=minutes * n) for n in range(count + 1)]
    rows = (row.format(start=starts[n], end=starts[n + 1], n=n) for n in range(count))
    return "\n".join([header, *rows, ""])


HDF = "1001,77,{0},Active {1} Interval (kW),{{end:%d-%m-%Y %H:%M}}"
# The kWh taken and fed in, and the hours that they cover from midnight.
EXPORTS = {
    "hourly power": (export("ts,meter_id,kw", "{start},m1,2", 60), 8, 0, 4),
    "quarter hours": (export("ts,meter_id,kwh", "{start},m1,1", 15), 4, 0, 1),
    "minutes": (export("time,Power (W)", "{start},600", 1, 60), 0.6, 0, 1),
    "days": (export("Date,Usage (kWh)", "{start:%Y-%m-%d},12", 1440), 48, 0, 96),
    "one meter": (export("Price (p/kWh), Consumption (kWh), End, Start", "24.5, 0.5, {end}, {start}"), 2, 0, 2),
    "stamped at the end": (export("meter_id,intervalEnd,Energy (Wh)", "m1,{end},500", 60, 24), 12, 0, 24),
    "date and times": (
        export(
            "Name,A Customer\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST",
            "Electric usage,{start:%m/%d/%Y},{start:%H:%M},{end:%H:%M},0.75,0.25,$0.10",
        ),
        2,
        0,
        2,
    ),
    "rows of each direction": (
        export(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            f"{HDF.format(3, 'Import')}\n{HDF.format(1, 'Export')}",
        ),
        6,
        2,
        2,
    ),
    "directions and no meter": (
        export("Start;Type;Value;Unit", "{start};Consumption;1,5;kWh\n{start};Generation;0,5;kWh"),
        6,
        2,
        2,
    ),
    "a unit that was respelled": (export("start,usage_k_wh", "{start},0.5 kWh"), 2, 0, 2),
    "running totals": (export("Timestamp,Total (kWh)", "{start},10{n}", count=5), 4, 0, 2.5),
}


@pytest.mark.parametrize("after_init", [False, True], ids=["scan", "init"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_no_flag(name, after_init, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, imported, exported, hours = EXPORTS[name]
    (tmp_path / "home.csv").write_text(text)
    command = ["scan", "smart-meter", "home.csv"]
    if after_init:
        written = run("init", "home.csv")
        assert written.exit_code == 0, written.output
        command = shlex.split(re.search("Next: .*? (scan .*)", written.stderr)[1])
    result = run(*command, "--json", "--request", json.dumps(LOAD))
    assert result.exit_code == 0, result.output
    load, until = json.loads(result.stdout), f"{MIDNIGHT + timedelta(hours=hours):%Y-%m-%dT%H:%M:%SZ}"
    assert (load["import_kwh"], load["export_kwh"], load["exact"], load["warnings"]) == (imported, exported, True, [])
    assert (load["from"], load["until"]) == ("2026-03-14T00:00:00Z", until)


@pytest.mark.parametrize("name", ["one meter", "date and times", "rows of each direction", "directions and no meter"])
def test_what_send_writes_of_an_export_counts_the_same_on_the_topic(name):
    text, imported, exported, _ = EXPORTS[name]
    topology = builtin("smart-meter")
    stream, files = Partitions(topology), MeterFiles(topology, meter_fields)
    for events in read_events(io.BytesIO(text.encode()), topology, Choices(), Tally("file"), files):
        assert stream.add(json_objects(events, topology)) == {}
    load = stream.ask("load")
    assert (load["import_kwh"], load["export_kwh"], load["from"]) == (imported, exported, "2026-03-14T00:00:00Z")


def test_init_writes_the_order_of_the_date_and_the_stamp(tmp_path):
    (path := tmp_path / "home.csv").write_text(EXPORTS["rows of each direction"][0])
    topology = tomllib.loads(run("init", path, "-o", "-").stdout)
    assert (topology["fields"]["ts"]["format"], topology["meters"]["stamp"]) == ("%d-%m-%Y %H:%M", "end")
    assert (topology["fields"]["meter_id"]["from"], topology["fields"]["kw"]["from"]) == ("MPRN", "Read Value")


def test_an_interval_that_was_chosen_stays_and_is_questioned():
    [load] = answers("smart-meter", EXPORTS["hourly power"][0], LOAD, flags=["--set", "interval=30m"])
    assert (load["kwh"], load["exact"], load["warnings"][0]["code"]) == (4, False, "other_interval")
    assert "readings are 1h apart, but" in report(read("smart-meter", EXPORTS["hourly power"][0])[1])


def test_readings_that_fit_no_interval_are_named():
    seconds = "ts,meter_id,kw\n" + "".join(f"2026-03-14 10:00:{n}0,m1,{n}\n" for n in range(4))
    assert answers("smart-meter", seconds, LOAD)[0]["exact"] is False
    months = "ts,meter_id,kwh\n" + "".join(f"2026-0{n}-01,m1,200\n" for n in range(1, 5))
    assert "readings are 28d or more apart" in report(read("smart-meter", months)[1])


def test_lost_readings_do_not_change_the_interval():
    rows = [f"{MIDNIGHT + timedelta(minutes=30 * n)},m1,2" for n in (0, 2, 4, 6, 7, 9)]
    assert answers("smart-meter", "\n".join(["ts,meter_id,kw", *rows]), LOAD)[0]["kwh"] == 6


def test_the_stamp_can_be_given_either_way():
    data = export("meter_id,ts,interval_end,kwh", "m1,{end},{end},1")
    for flags, start in (
        (["--set", "meters.stamp=end"], "00:00"),
        (["--set", "fields.ts.from=interval_end"], "00:00"),
        (["--field", "ts=interval_end", "--set", "meters.stamp=start"], "00:30"),
    ):
        assert answers("smart-meter", data, LOAD, flags=flags)[0]["from"] == f"2026-03-14T{start}:00Z"


@pytest.mark.parametrize("night", [utc(2026, 3, 28, 23), utc(2026, 10, 24, 23)])
def test_ends_through_a_change_of_the_clocks(night):
    starts, zone = [night + timedelta(minutes=30 * n) for n in range(8)], ZoneInfo("Europe/London")
    ends = [f"{(start + timedelta(minutes=30)).astimezone(zone):%Y-%m-%d %H:%M}" for start in starts]
    data = "meter_id,end,kwh\n" + "".join(f"m1,{end},1\n" for end in ends).replace("03-29 02:00", "03-29 01:00")
    assert column("ts", "smart-meter", data, fields={"ts": "end"}, zone=zone) == starts


def test_several_meters_are_never_taken_for_one(tmp_path):
    (path := tmp_path / "two.csv").write_text(export("Start,Flat,kWh", "{start},A,1\n{start},B,2"))
    result = run("scan", "smart-meter", path)
    assert (result.exit_code, "--field meter_id=COLUMN" in result.stderr) == (1, True)
    written = run("init", path, "-o", "-")
    assert "no column seems to name the meter" in written.stderr and "smart-meter" not in written.stdout
    path.write_text(EXPORTS["one meter"][0])
    assert run("scan", "smart-meter", path, path).exit_code == 1


def day(date, value, count=48, quality="A"):
    return f"300,{date},{','.join([str(value)] * count)},{quality},,,20260316000000,"


NEM12 = [
    "100,NEM12,202603160000,FROM,TO",
    "200,NMI1,E1E2B1Q1,1,E1,N1,S1,KWH,30,",
    day(20260314, 0.5, quality="V"),
    "400,1,48,A,,",
    day(20260315, 0, quality="N"),
    day(20260316, 9, count=47),
    "200,NMI1,E1E2B1Q1,2,E2,N2,S1,Wh,30,",
    day(20260314, 250),
    "200,NMI1,E1E2B1Q1,3,B1,N3,S1,kWh,5,",
    day(20260314, 0.025, count=288),
    "200,NMI1,E1E2B1Q1,4,Q1,,S1,kvarh,30,",
    day(20260314, 7),
    "900",
]


@pytest.mark.parametrize(
    "text", ["\r\n".join(NEM12), "\n".join(NEM12[1:]), "\n".join(line.replace(",", ";") + ";;" for line in NEM12)]
)
def test_nem12(text):
    [load] = answers("smart-meter", text, LOAD)
    assert (load["import_kwh"], load["export_kwh"], load["exact"], load["missing_readings"]) == (36, 7.2, True, 0)
    assert (load["from"], load["until"]) == ("2026-03-13T14:00:00Z", "2026-03-14T14:00:00Z")
    tally = read("smart-meter", text)[1]
    assert tally.reasons == {"missing_reading": 1, "invalid_nem12": 1} and "'Q1' in 'kvarh' was left out" in report(
        tally
    )


def test_nem12_keeps_its_own_interval_and_says_when_it_is_cut_short():
    text = "\n".join([NEM12[0], *NEM12[8:10]])
    assert answers("smart-meter", text, {"ask": "count"})[0]["value"] == 288
    assert "cut short" in report(read("smart-meter", text)[1])


def test_nem12_whose_meter_changes_its_interval():
    """A steady 1.2 kW."""
    days = [NEM12[1].replace(",30,", ",5,"), day(20260314, 0.1, count=288), NEM12[1], day(20260315, 0.6), "900"]
    [load] = answers("smart-meter", "\n".join(days), LOAD)
    assert (load["import_kwh"], load["peak_kw"], load["missing_readings"]) == (57.6, 1.2, 0)
    tally = read(topology_from('extends = "smart-meter"\ninterval = "5m"'), "\n".join(days))[1]
    assert tally.reasons == {"invalid_nem12": 1} and "--set interval=30m" in report(tally)


def test_nem12_values_with_no_data_are_missing_and_so_is_a_sum_that_lacks_one():
    half_hours = topology_from('extends = "smart-meter"\ninterval = "30m"')
    quarters = [NEM12[1].replace(",30,", ",15,"), day(20260314, 1, count=96, quality="V")]
    events, tally = read(half_hours, "\n".join([*quarters, "400,1,49,A,,", "", "400,50,96,N,,", "900"]))
    assert [event["kwh"] for event in events] == [2] * 24 and tally.reasons == {"missing_reading": 24}


def test_a_constant_cannot_keep_import_and_export_apart():
    topology = topology_from('extends = "smart-meter"\nfields.meter_id.from = "\'home\'"')
    with pytest.raises(FileError, match="import and export"):
        read(topology, export("ts,type,kwh", "{start},import,1\n{start},export,2"))
