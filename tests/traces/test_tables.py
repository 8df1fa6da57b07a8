"""A trace reads the same however it was saved, or is refused with its line and a remedy."""

import bz2
import gzip
import io
import lzma
import sys
from datetime import datetime, timedelta, timezone

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import replicaq as rq
from replicaq._cli.trace_options import trace_options
from replicaq._traces import delimited, iso, text

pytestmark = pytest.mark.unsanitized

CLEAN = "time,size\n0.5,1.25\n2,1500\n3.75,0.125\n"
TRACE = rq.Trace([0.5, 2, 3.75], [1.25, 1500, 0.125])
SEMICOLONS = CLEAN.replace(",", ";")

SECONDS = [0, 3601.5, 2 * 86400 + 7.25]
MOMENTS = [datetime(2023, 11, 11, 23, 17, 3) + timedelta(seconds=s) for s in SECONDS]


def read(content, *arguments, **options):
    data = content.encode() if isinstance(content, str) else content
    return rq.Trace.read(io.BytesIO(data), *arguments, **options)


def dated(stamps, **options):
    return read("time;size\n" + "".join(f"{stamp};1\n" for stamp in stamps), **options).times


NAMED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Messung in Köln\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "crlf with empty rows": CLEAN.replace("\n", "\r\n\r\n").replace(",", " "),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2).strip() + "\r",
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "  time   size\n  0.5   1.25\n    2   1500\n 3.75  0.125\n",
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'time,size\n"0,5","1,25"\n2,1500\n"3,75","0,125"\n',
    "quoted": '"time","size"\n"0.5","1.25"\n"2","1500"\n"3.75","0.125"\n',
    "decimal commas in one column": SEMICOLONS.replace("1.25", "1,25").replace("0.125", "0,125"),
    "thousands": CLEAN.replace("1500", '"1,500"'),
    "thousands by points": SEMICOLONS.replace(".", ",").replace("1500", "1.500"),
    "thousands by spaces": SEMICOLONS.replace(".", ",").replace("1500", "1\u00a0500"),
    "title": 'The 5" trace, November 2023\n\n' + CLEAN,
    "export details": "Exported,2024-01-31\nRows,3\n" + CLEAN,
    "comments": "# size,time\n# 1,2\n" + CLEAN.replace("2,", "# a pause, here\n2,"),
    "header in a comment": "# " + CLEAN.replace(",", " "),
    "separator line": "sep=;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n\n") + ",\n  \n",
    "bare separators": CLEAN + ",\n,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.upper(),
    "columns swapped": "size,time\n1.25,0.5\n1500,2\n0.125,3.75\n",
    "notes": 'time,size,note\n0.5,1.25,"two\nlines, 3"\n2,1500,\n3.75,0.125,a 1 2 3\n',
    "names with a hash": "#,time,size\n#a,0.5,1.25\n%b,2,1500\n#3,3.75,0.125\n",
    "index": ",time,size\n0,0.5,1.25\n1,2,1500\n2,3.75,0.125\n",
    "out of order": "time,size\n3.75,0.125\n0.5,1.25\n2,1500\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("columns", [(), ("time", "size")])
@pytest.mark.parametrize("name", NAMED)
def test_spellings_of_one_table(name, columns):
    assert read(NAMED[name], *columns) == TRACE


@pytest.mark.parametrize("above", ["", "My trace\n", "# a comment\n\n", "time,size\n"])
@pytest.mark.parametrize("separator", ",;\t ")
def test_columns_by_position(above, separator):
    content = (above + CLEAN.partition("\n")[2]).replace(",", separator)
    assert read(content, 0, 1) == read(content) == TRACE


def test_spaces_between_decimal_commas_do_not_group_thousands():
    assert read("0,5 100\n1,5 200\n") == rq.Trace([0.5, 1.5], [100, 200])
    assert read("0,5;1 100\n1,5;200,5\n") == rq.Trace([0.5, 1.5], [1100, 200.5])


def test_a_header_of_numbers_needs_the_option():
    assert read(CLEAN.replace("time,size", "0,1"), header=True) == TRACE


@pytest.mark.parametrize(("page", "name"), [("cp1251", "время"), ("cp932", "時刻")])
def test_the_code_page_follows_from_the_names(page, name):
    assert read(CLEAN.replace("time", name).encode(page), time=name) == TRACE


@pytest.mark.parametrize("end", ["\n", "\r\n"], ids=["lf", "crlf"])
def test_a_file_of_many_pieces(monkeypatch, end):
    monkeypatch.setattr(delimited, "_PIECE_BYTES", 100)
    rows = [f"{row},{row if row < 150 else row + 0.5}{end}" for row in range(200)]
    expected = np.arange(200) + np.repeat([0, 0.5], [150, 50])
    assert read("".join(rows)) == rq.Trace(np.arange(200), expected)
    with pytest.raises(ValueError, match="line 201:"):
        read("".join(rows) + "5,-1")


def test_the_azure_format_takes_the_fast_path(monkeypatch):
    monkeypatch.delattr(delimited, "read_any")
    content = "size,time\r\n16,2020-01-31 23:59:59.9999900\r\n4,2020-02-01 00:00:00.0500001\r\n"
    assert read(content) == rq.Trace([0, 0.0500101], [16, 4])


def test_separators_in_quotes_take_the_fast_path(monkeypatch):
    above = "note,time,size\n" + '"a, ""b""",1,2\n' * 200
    with pytest.raises(ValueError, match="line 202: the row has 4"):
        read(above + 'a"1,2",3,4\n')
    monkeypatch.delattr(delimited, "read_any")
    assert read(above + "c,3,4\n") == rq.Trace([1] * 200 + [3], [2] * 200 + [4])


def test_the_azure_format():
    content = (
        "TIMESTAMP,ContextTokens,GeneratedTokens\r\n"
        "2020-01-31 23:59:59.9999900,1200,16\r\n2020-02-01 00:00:00.0500001,300,4\r\n"
    )
    expected = rq.Trace([0, 0.0500101], [8, 2])
    for spelling in (content, content.replace(",", " ")):
        assert read(spelling, "timestamp", "generated tokens", size_scale=0.5) == expected


def test_several_sizes_and_servers():
    trace = read("t,a,b,i,j\n1,2,3,0,1\n0,4,5,2,0\n", "t", ["a", "b"], servers=["i", "j"])
    assert trace == rq.Trace([0, 1], [[4, 5], [2, 3]], [[2, 0], [0, 1]])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(0, 1e30)] * 2), min_size=1, max_size=5), st.sampled_from(",; ")
)
def test_every_digit_is_kept(rows, separator):
    content = "".join(f"{time:.17e}{separator}{size!r}\n" for time, size in rows)
    assert read(content) == rq.Trace(*zip(*rows, strict=True))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y%m%dT%H%M%S.%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d %b %Y %H:%M:%S.%f JST",
        "%a, %d %b %Y %H:%M:%S.%f GMT",
        "%a %b %d %H:%M:%S.%f %Y",
        "%B %d, %Y, %I:%M:%S.%f %p",
        "%d/%b/%Y:%H:%M:%S.%f +0100",
        "%Y年%m月%d日 %H:%M:%S.%f",
    ],
)
def test_spellings_of_dates(form):
    assert dated(moment.strftime(form) for moment in MOMENTS).tolist() == SECONDS


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.datetimes(datetime(1901, 1, 1), datetime(2150, 1, 1)), st.integers(-720, 840)),
        min_size=1,
        max_size=5,
    ),
    st.booleans(),
)
def test_iso_stamps_agree_with_datetime(rows, zoned):
    moments = [m.replace(tzinfo=timezone(timedelta(minutes=o)) if zoned else None) for m, o in rows]
    stamps = [moment.isoformat().replace("+00:00", "Z") for moment in moments]
    epoch = datetime(1970, 1, 1, tzinfo=timezone.utc if zoned else None)
    instants = iso.parse(np.array(stamps, dtype=object), zoned)
    assert iso.parse(np.array(stamps, dtype=object), not zoned) is None
    assert instants.view(np.int64).tolist() == [
        (moment - epoch) // timedelta(microseconds=1) * 1000 for moment in moments
    ]


def test_time_zones():
    zones = [timezone(timedelta(hours=hours)) for hours in (5.5, -4, 0)]
    stamps = [
        m.replace(tzinfo=timezone.utc).astimezone(z) for m, z in zip(MOMENTS, zones, strict=True)
    ]
    assert dated(stamps).tolist() == SECONDS
    assert dated(["2023-10-29 02:30 CEST", "2023-10-29 02:30 CET"]).tolist() == [0, 3600]
    spring = ["2023-03-26 01:30", "2023-03-26 03:30"]
    assert dated(spring, time_zone="Europe/Berlin").tolist() == [0, 3600]
    with pytest.raises(ValueError, match=r"line 3.*clocks change"):
        dated([spring[0], "2023-03-26 02:30"], time_zone="Europe/Berlin")
    for mixed in ([spring[0], "2023-03-26 01:30Z"], ["2023-03-26 01:30Z", spring[0]]):
        with pytest.raises(ValueError, match="give time_zone"):
            dated(mixed)
        assert dated(mixed, time_zone="Europe/Berlin").tolist() == [0, 3600]


def test_day_and_month_are_never_guessed():
    stamps = ["01/02/2024 10:00", "02/02/2024 10:00"]
    with pytest.raises(ValueError, match=r"line 3.*ambiguous.*day_first"):
        dated(stamps)
    assert dated(stamps, day_first=True)[1] == 86400
    assert dated(stamps, day_first=False)[1] == 31 * 86400
    assert dated(stamps, date_format="%d/%m/%Y %H:%M")[1] == 86400
    assert dated([stamps[0], "01/02/2024 11:00"])[1] == 3600


def test_numeric_time_stamps():
    unix = 1_699_744_623
    assert dated([unix, unix + 2]).tolist() == [unix, unix + 2]
    assert dated([500, 2000], time_unit="ms").tolist() == [0.5, 2]
    assert dated([unix * 10**9 + 1, unix * 10**9 + 4], time_unit="ns").tolist() == [0, 3e-9]
    assert dated([45241.5, 45241.75], time_unit="days").tolist() == [0, 6 * 3600]


@pytest.mark.parametrize(("cell", "decimal", "size"), [("1,234", ",", 1.234), ("1.234", ",", 1234)])
def test_thousands_are_never_guessed(cell, decimal, size):
    content = f"time;size\n1;{cell}\n2;17\n"
    with pytest.raises(ValueError, match=r"line 2.*ambiguous.*thousands.*decimal="):
        read(content)
    assert read(content, decimal=decimal).sizes[0] == size


def test_three_decimals_between_semicolons_get_a_warning():
    content = "time;size\n1;25.147\n2;7.601\n"
    with pytest.warns(rq.ReplicaqWarning, match=r"line 2.*thousands.*decimal=','"):
        assert read(content).sizes.tolist() == [25.147, 7.601]
    assert read(content, decimal=",").sizes.tolist() == [25147, 7601]
    assert read(content + "3.5;1.000\n").sizes[0] == 25.147


@pytest.mark.parametrize(
    "row",
    ["4,", ",4", "4,n/a", "4,nan", "4,inf", "4,-1", "#N/A,1", "4", "4,1,5", "Total,9", '4,"1'],
)
@pytest.mark.parametrize("good", [0, 3, 200])
@pytest.mark.parametrize("above", ["", "# note\n\ntime,size\n"])
def test_a_bad_row_is_reported_with_its_line(row, good, above):
    line = above.count("\n") + good + 1
    with pytest.raises(ValueError, match=f"line {line}:"):
        read(above + "1,2\n" * good + f"{row}\n" + "5,6\n" * 3)


@pytest.mark.parametrize(
    "stamp",
    [
        "now",
        "2023",
        "",
        "2023-02-29 10:00:00",
        "2023-11-11 24:00:00",
        "2023-11-11 10:00:00 or so",
        "NaT",
    ],
)
@pytest.mark.parametrize("good", [2, 200])
def test_a_bad_date_is_reported_with_its_line(stamp, good):
    with pytest.raises(ValueError, match=f"line {good + 2}:"):
        dated([MOMENTS[0]] * good + [stamp, MOMENTS[2]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,size\n", {}, "empty"),
        (CLEAN, {"size": "sise"}, "did you mean 'size'"),
        (CLEAN, {"size": 2}, "0 to 1"),
        ("1,2\n", {"time": "time"}, "no header"),
        ("a,b,c\n1,2,3\n", {}, "time is needed"),
        ("time,size,SIZE\n1,2,3\n", {"size": "Size"}, "fits 2 columns"),
        ('time,size,note\n1,2,a\n3,4,"b\n5,6,c\n', {}, "line 3: a quote"),
        ("time;size\n1;1.5\n2;2,5\n", {}, "line 3.*same way"),
        ("1,2\n" + CLEAN, {"time": "time"}, "line 1.*above the header"),
        ("1\n2\n", {}, "single column"),
        ("time,size\n23:59,1\n00:01,1\n", {}, "midnight"),
        (CLEAN + "\0\0", {}, "line 5.*zero byte"),
        pytest.param(gzip.compress(CLEAN.encode())[:-9], {}, "cut short", id="half a gzip"),
        (b"PK\x03\x04", {}, "as CSV"),
        (b"\x93NUMPY\x01", {}, "damaged"),
        (CLEAN, {"time_unit": "msec"}, "time_unit='msec'"),
        (CLEAN, {"time_zone": "Mars"}, "time_zone='Mars'"),
        (CLEAN, {"encoding": "klingon"}, "encoding='klingon'"),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_decompression_stops_at_the_limit():
    with pytest.raises(ValueError, match="too much"):
        text.read_bytes(io.BytesIO(gzip.compress(bytes(2_000_000))), most=1_000_000)


def test_typed_tables(tmp_path):
    frame = pd.DataFrame({"Time": TRACE.times, "Size": TRACE.sizes})
    frame.to_parquet(tmp_path / "a.parquet")
    np.save(tmp_path / "b.npy", frame.to_numpy())
    np.save(tmp_path / "c.npy", frame.to_records(index=False))
    for source in (frame, frame.astype(str), frame.set_index("Time"), *tmp_path.iterdir()):
        assert rq.Trace.read(source) == TRACE
    aware = pd.DatetimeIndex(MOMENTS, tz="Asia/Tokyo")
    for times in (MOMENTS, aware, aware - aware[0]):
        assert rq.Trace.read(frame.assign(Time=times)).times.tolist() == SECONDS
    with pytest.raises(ValueError, match="row 1"):
        rq.Trace.read(frame.assign(Size=pd.array([1, None, 2], dtype="Int64")))


def test_the_constructor_takes_dates_and_durations():
    naive, aware = pd.Series(MOMENTS), pd.DatetimeIndex(MOMENTS, tz="Asia/Tokyo")
    for times in (MOMENTS, MOMENTS[::-1], naive, naive.to_numpy(), aware, aware - aware[0]):
        assert rq.Trace(times, [1, 1, 1]).times.tolist() == SECONDS
    with pytest.raises(ValueError, match="row 1"):
        rq.Trace([MOMENTS[0], None], [1, 1])


@pytest.mark.parametrize("name", ["times", "sizes", "servers"])
def test_ragged_rows_are_refused_by_name(name):
    with pytest.raises(TypeError, match=f"^{name}="):
        rq.Trace(**{"times": [0, 1], "sizes": [1, 1], name: ((0, 1), (1,))})


def test_parquet_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[parquet\]'"):
        read(b"PAR1")


def test_flags():
    @click.command()
    @trace_options
    def command(trace):
        click.echo(trace and trace.times.tolist())

    def run(*flags):
        return CliRunner().invoke(command, flags, input="a;b;c\n1/2/2024;1;2\n2/2/2024;3;4\n")

    columns = ("--trace", "-", "--time", "a", "--size", "2")
    assert run().output == "\n"
    assert run(*columns, "--day-first").output == "[0.0, 86400.0]\n"
    assert "--day-first or --month-first" in str(run(*columns).exception)
    assert "--trace FILE" in str(run("--time", "a").exception)
