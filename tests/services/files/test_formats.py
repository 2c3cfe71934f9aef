"""The same readings, saved in every way, are the same events."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile
from datetime import timedelta

import pytest
import xlsxwriter
import zstandard

from sketchstream.files.batches import MAX_ROW_LENGTH, FileError
from tests.services.files.scanning import answers, column, read, report, utc

READINGS = [
    {"meter_id": f"Zähler €{n % 3}", "ts": utc(2024, 1, 12) + n * timedelta(minutes=30), "kwh": n / 8, "region": region}
    for n, region in enumerate(["north", 'the "east"', "south,\nwest", "a;b|c\td"] * 75)
]
ROWS = [list(READINGS[0])] + [[r["meter_id"], f"{r['ts']:%Y-%m-%d %H:%M}", r["kwh"], r["region"]] for r in READINGS]
OBJECTS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]


def table(rows=ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


def xlsx(sheets, corner=(0, 0)):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"remove_timezone": True, "default_date_format": "dd/mm/yyyy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(corner[0] + number, corner[1], row)
    return data.getvalue()


CSV = table()
JSON_LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in OBJECTS)
CELLS = [ROWS[0], *(list(reading.values()) for reading in READINGS)]
SAVED = {
    "csv": CSV,
    "tsv": table(delimiter="\t"),
    "pipes": table(delimiter="|"),
    "all quoted": table(quoting=csv.QUOTE_ALL),
    "decimal commas": table([[str(c).replace(".", ",") for c in row] for row in ROWS], delimiter=";"),
    "declared separator": "sep=^\n" + table(delimiter="^"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV[:-1],
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": table(delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": CSV.encode("utf-16-be"),
    "windows-1252": CSV.encode("cp1252"),
    "titles": "Meter export,,,\nMade on,2024-02-01\n\n" + CSV,
    "comments": "# meter_id, ts and kwh\n" + table([*ROWS[:9], ["# a remark"], *ROWS[9:]]),
    "empty rows": table([[], *ROWS[:9], [], ["", "", "", ""], *ROWS[9:], [], [" "]]),
    "footers": CSV + "Total,,5606.25,\n\nSource: the grid,,,\n300 rows\n",
    "headings": table([[" Meter ID", "TS ", "KWh", "Region"], *ROWS[1:]]),
    "joined files": table(ROWS[:100]).encode("utf-8-sig") + table([ROWS[0], *ROWS[100:]]).encode("utf-8-sig"),
    "extra empty cells": table([ROWS[0], *([*row, "", ""] for row in ROWS[1:])]),
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "lines of an array": JSON_LINES.replace("}\n", "},\n"),
    "json array": json.dumps(OBJECTS),
    "indented array": json.dumps(OBJECTS, indent=2, ensure_ascii=False),
    "indented objects": "\n".join(json.dumps(each, indent=1) for each in OBJECTS),
    "gzip": gzip.compress(CSV[:999].encode()) + gzip.compress(CSV[999:].encode()),
    "zstd": zstandard.compress(JSON_LINES[:999].encode()) + zstandard.compress(JSON_LINES[999:].encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "backslashes": table(doublequote=False, escapechar="\\", quoting=csv.QUOTE_ALL),
    "tsv with backslashes": table(delimiter="\t", doublequote=False, escapechar="\\", quoting=csv.QUOTE_ALL),
    "xlsx": xlsx({"About": [["Made by the grid"]], "Data": [["Export"], [], *CELLS]}, corner=(2, 1)),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_events(way):
    assert read("smart-meter", SAVED[way])[0] == READINGS


@pytest.mark.parametrize("way", SAVED)
def test_nothing_changes_where_a_batch_ends(way, small_chunks):
    assert read("smart-meter", SAVED[way])[0] == READINGS


def test_a_table_with_no_header_is_read_by_number():
    rows, tally = read("smart-meter", table(ROWS[1:]), fields={"meter_id": "1", "ts": "2", "kwh": "3", "region": "4"})
    assert rows == READINGS
    assert "no header was found" in report(tally)


def test_a_header_is_left_out_when_columns_go_by_number():
    assert column("kwh", "smart-meter", "who,energy\nA,1\nB,2\n", fields={"meter_id": "1", "kwh": "2"}) == [1, 2]


def test_the_flag_decides_about_a_header_above_text_alone():
    data = "words\tland\nshoes\tDE\n"
    assert column("query", "search-query", data, fields={"query": "1"}) == ["words", "shoes"]
    assert column("query", "search-query", data, fields={"query": "1"}, header=True) == ["shoes"]


def test_a_search_for_a_fields_name_is_no_header():
    assert column("query", "search-query", "a\tshoes\nb\tcountry\n", fields={"query": "2"}) == ["shoes", "country"]


def test_quotes_are_text_in_a_tsv_that_does_not_quote():
    queries = ['"red shoes"', '"open', "plain", 'shut"', '"a" +b', '5" disk']
    data = "user_id\tquery\n" + "".join(f"u\t{query}\n" for query in queries)
    assert column("query", "search-query", data) == queries
    assert column("query", "search-query", 'user_id\tquery\nu\t"red shoes"\nv\thats\n') == ['"red shoes"', "hats"]


def test_a_stray_quote_swallows_no_rows(small_chunks):
    queries = ['"open', *(f"q{n}" for n in range(300)), '"a" b', "#tag"]
    assert column("query", "search-query", "query,user_id\n" + "".join(f"{q},u\n" for q in queries)) == queries


def test_a_single_column_keeps_its_commas():
    assert column("query", "search-query", 'query\nred, green\n"a, b"\n#tag\n') == ["red, green", "a, b", "#tag"]


def test_a_single_column_may_hold_its_own_heading():
    assert column("query", "search-query", "query\nshoes\nquery\n") == ["shoes", "query"]


def test_a_header_with_one_known_name_is_found_below_a_title():
    assert column("url", "clickstream", "Site,Shop\nurl,size\n/a,1\n/b,2\n") == ["/a", "/b"]


def test_a_hashtag_is_no_comment():
    rows, tally = read("search-query", "query,user_id,country\n#tag,,\n# a remark,,\n#another remark\n")
    assert [row["query"] for row in rows] == ["#tag"]
    assert "2 rows began with #" in report(tally)


def test_a_bad_row_is_reported_by_its_line_in_the_file():
    data = 'Title\nurl,status,bytes\n"/two\nlines",200,1\n\n/a,b,200,1\n/short,200\n,200,1\n'
    rows, tally = read("clickstream", data)
    assert [row["url"] for row in rows] == ["/two\nlines", "/short"]
    assert "1 too_many_cells (line 6)" in report(tally)
    assert "1 missing_url (line 8)" in report(tally)


def test_a_sheet_can_be_chosen_and_its_rows_keep_their_numbers():
    book = xlsx({"One": [["url"], ["/1"]], "Two": [["url", "bytes"], ["/2", 5], ["", 6]]}, corner=(3, 2))
    assert "only 'Two' was read" in report(read("clickstream", book)[1])
    assert "missing_url (line 6)" in report(read("clickstream", book)[1])
    assert column("url", "clickstream", book, sheet="One", fields={"url": "3"}) == ["/1"]
    with pytest.raises(FileError, match="Choose from: One, Two"):
        read("clickstream", book, sheet="Three")


def test_an_access_log_needs_no_field():
    log = (
        '192.0.2.1 - - [01/Jan/2026:01:00:00 +0100] "GET /a?b=1 HTTP/1.1" 200 512 "https://r.example/" "A \\"B\\""\n'
        'site.example:80 ::1 - ann [01/Jan/2026:00:00:01 +0000] "GET /with space" 304 -\n'
        '192.0.2.2 - - [01/Jan/2026:00:00:02 +0000] "\\x16\\x03 \\x01" 400 0 "-" "-"\n'
        "the server restarted\n"
    )
    rows, tally = read("clickstream", log)
    first = {"visitor_id": "192.0.2.1", "url": "/a?b=1", "referrer": "https://r.example/", "status": 200, "bytes": 512}
    second = {"visitor_id": "::1", "url": "/with space", "status": 304}
    third = {"visitor_id": "192.0.2.2", "url": "-", "status": 400, "bytes": 0}
    assert rows == [{"ts": utc(2026, 1, 1, 0, 0, n), **event} for n, event in enumerate([first, second, third])]
    assert tally.reasons == {"invalid_log_line": 1}


def test_a_bad_json_line_costs_only_itself():
    rows, tally = read("clickstream", 'not json\n[1]\n{"url": "/a"}{"url": "/b"}\n\n{"url": "/good"}\n{"url": "/cu')
    assert [row["url"] for row in rows] == ["/good"]
    assert tally.reasons == {"invalid_json": 3, "not_an_object": 1}
    assert "(lines 1, 3, 6)" in report(tally)


@pytest.mark.parametrize(("header", "row"), [("url\n", "{}\n"), ("url,bytes\n", "{},1\n"), ("", '{{"url":"{}"}}\n')])
def test_a_huge_row_costs_only_itself(header, row):
    rows, tally = read("clickstream", header + "".join(map(row.format, ["/a", "x" * 3 * MAX_ROW_LENGTH, "/b"])))
    assert ([row["url"] for row in rows], tally.reasons) == (["/a", "/b"], {"too_large": 1})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(CSV.encode())[:-20], "cut short"),
        (zstandard.compress(CSV.encode())[:-20], "cut short"),
        (lzma.compress(CSV.encode())[:-20], "cut short"),
        (json.dumps(OBJECTS)[:-1], "not closed"),
        (json.dumps(OBJECTS, indent=0).replace('"north"', "north"), "line 2 is not valid JSON"),
        (SAVED["xlsx"][:-200], "not a workbook"),
        (CSV.encode("utf-16")[:-1], "not valid utf-16"),
        (bytes(range(256)) * 9, "not text"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_damaged_file_is_named_as_such(data, message):
    with pytest.raises(FileError, match=message):
        read("smart-meter", data)


def test_another_encoding_can_be_named():
    data = "query\nпогода\n".encode("cp1251")
    assert column("query", "search-query", data, encoding="cp1251") == ["погода"]
    assert "read as Windows-1252" in report(read("search-query", data)[1])


def test_two_stray_quotes_swallow_no_rows():
    queries = ['"red shoes', *(f"q{number}" for number in range(30)), 'tv 55"', '"one\ntwo"']
    data = "query,results\n" + "".join(f"{query},1\n" for query in queries)
    assert answers("search-query", data, {"ask": "count"})[0]["value"] == len(queries)


@pytest.mark.parametrize(("last", "total"), [("Total,12", 12), ("total,3", 15), ("/total,12", 24)])
def test_a_sum_below_a_table_with_no_times(last, total):
    [found] = answers("clickstream", f"url,bytes\n/a,5\n/b,7\n{last}\n", {"ask": "sum", "of": "bytes"})
    assert found["value"] == total


@pytest.mark.parametrize(
    ("line", "query"),
    [(r'"1","tv 55\""', 'tv 55"'), (r'"1","\"a\", \\ b"', r'"a", \ b'), ('"1","c:\\dir\\"', "c:\\dir\\")],
)
def test_a_backslash_escapes_a_quote_only_where_nothing_else_fits(line, query):
    assert column("query", "search-query", f'results,query\n{line}\n"2","socks"\n') == [query, "socks"]


@pytest.mark.parametrize("place", [0, 100, 200])
def test_in_a_file_with_times_a_row_with_none_is_skipped_wherever_it_is(place, small_chunks):
    rows = ["1,socks,2026-03-14 10:00"] * 200
    rows[place:place] = ["Rapport,side 1,"] * 60
    events, tally = read("search-query", "\n".join(["id,query,ts", *rows]))
    assert (len(events), tally.reasons) == (200, {"missing_ts": 60})


def test_so_it_is_in_json():
    events, tally = read("clickstream", '{"url": "/none"}\n{"url": "/", "ts": 1767225600}\n')
    assert ([event["url"] for event in events], tally.reasons) == (["/"], {"missing_ts": 1})


@pytest.mark.parametrize("cell", ["Z1048576", "XFD1048576", "XFD500"])
def test_a_stray_cell_is_refused_before_its_sheet_is_loaded(cell):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        table_sheet = book.add_worksheet("Data")
        table_sheet.write_column(0, 0, ["url", "/a"])
        table_sheet.write_blank(cell, None, book.add_format({"bold": True}))
        book.add_worksheet("Notes & more").write_column(0, 0, ["note"])
        book.get_worksheet_by_name("Notes & more").write(cell, "x")
    with pytest.raises(FileError, match=r"'Notes & more' has 2 cells.*--sheet"):
        read("clickstream", data.getvalue())
    assert column("url", "clickstream", data.getvalue(), sheet="Data") == ["/a"]


def open_document(columns_before_last_cell):
    def row(text, margin=0):
        space = f'<table:table-cell table:number-columns-repeated="{margin}"/>' * bool(margin)
        cell = f'<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
        return f"<table:table-row>{space}{cell}</table:table-row>"

    empty = '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'
    rows = row("url") + row("/a") + empty + row("x", columns_before_last_cell) * bool(columns_before_last_cell)
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{rows}</table:table>')
    return data.getvalue()


def test_a_stray_cell_is_refused_in_other_workbooks_too():
    assert column("url", "clickstream", open_document(0)) == ["/a"]
    with pytest.raises(FileError, match="Delete the stray cells"):
        read("clickstream", open_document(25))
