"""Logs as other programs write them, and the arguments that pick their rows and columns."""

import io
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replicaq as rq

pytestmark = pytest.mark.unsanitized

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "expected.json").read_text())
SACCT = "JobID|Submit|Start|End|Elapsed|State"


def read(*lines, **options):
    """The times since the first arrival, and the sizes."""
    trace = rq.Trace.read(io.BytesIO("\n".join(lines).encode()), **options)
    return (trace.times - trace.times[0]).round(9).tolist(), trace.sizes.round(9).tolist()


def nginx(second, tail, request="GET / HTTP/1.1", client="192.0.2.1 - -"):
    stamp = f"14/Mar/2024:10:00:{second:02} +0000"
    return f'{client} [{stamp}] "{request}" 200 12 "-" "curl/8.5" {tail}'


def envoy(second, took, request="GET / HTTP/1.1", outcome="200 -"):
    headers = '"-" "curl/8.5" "id" "example.com" "203.0.113.5:80"'
    return f'[2024-03-14T10:00:{second:02}.100Z] "{request}" {outcome} 0 81 {took} - {headers}'


def sacct(job, minute, state="COMPLETED", elapsed="00:10:00", start="10:05:00", end="10:15:00"):
    times = [f"10:{minute:02}:00", start, end]
    cells = [f"2024-03-14T{time}" if ":" in time else time for time in times]
    return "|".join([job, *cells, elapsed, state])


def swf(job, submit, run, status=1):
    return f"{job} {submit} 5 {run} 8 -1 -1 8 900 -1 {status} 2 1 -1 10 -1 -1 -1"


@pytest.mark.parametrize(
    "tail",
    [
        "{}",
        '"{}"',
        '"198.51.100.2, 198.51.100.3" {}',
        "0.100 {}",
        'rt={} uct="0.001" urt="0.100"',
        "456 {} [default-shop-80] [] 203.0.113.5:80 12 0.100 200 0af3",
    ],
)
def test_where_nginx_has_the_duration(tail):
    lines = nginx(1, tail.format("0.500")), nginx(3, tail.format("0.250"))
    assert read(*lines, format="nginx") == ([0, 2.25], [0.5, 0.25])


def test_odd_lines_of_nginx():
    lines = [
        nginx(1, "0.000", client="2001:db8::1 - first last"),
        nginx(2, "0.000", request=r"\x16\x03\x01"),
        "2024/03/14 10:00:02 [error] 7#7: open() failed",
        nginx(3, "0", request=""),
        nginx(4, "0.000").replace("10:00", "11:00").replace("+0000", "+0100"),
    ]
    assert read(*lines, format="nginx") == ([0, 1, 2, 3], [0] * 4)


def test_a_whole_number_in_nginx_needs_a_unit():
    lines = nginx(1, "500000"), nginx(3, "250000")
    with pytest.raises(ValueError, match=r"line 1.*no decimals.*size_unit"):
        read(*lines, format="nginx")
    assert read(*lines, format="nginx", size_unit="us", stamp="start") == ([0, 2], [0.5, 0.25])
    with pytest.raises(ValueError, match=r"line 2.*\$request_time"):
        read(nginx(1, "0.500"), nginx(3, '"-"'), format="nginx")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"stamp": "start"}, ([0, 2], [0.5, 0.25])),
        ({"size_scale": 2}, ([0, 2.25], [1, 0.5])),
        ({"size": "body_bytes_sent"}, ([0, 2.25], [12, 12])),
        ({"where": {"$request_method": "POST", "status": 200}}, ([0], [0.25])),
    ],
)
def test_arguments_override_a_format(options, expected):
    lines = nginx(1, "0.500"), nginx(3, "0.250", request="POST /cart HTTP/2.0")
    assert read(*lines, format="nginx", **options) == expected


def test_envoy_and_istio():
    lines = [
        envoy(1, 5, "- - -", "0 UF,URX"),
        "[2024-03-14 10:00:01.500][1][info][main] starting workers",
        envoy(2, 7, outcome='503 UF upstream_reset{connection_failure} - "connect error: 111"'),
    ]
    with pytest.warns(rq.ReplicaqWarning, match="line 1.*connection"):
        assert read(*lines, format="envoy") == ([0, 1], [0.005, 0.007])
    assert read(*lines, format="envoy", where={"RESPONSE_CODE": 503}) == ([0], [0.007])


@pytest.mark.parametrize("style", ["-P", "-p", "columns", ",", "\t"])
def test_which_rows_of_sacct_are_jobs(style):
    lines = [
        SACCT,
        sacct("1", 0),
        sacct("1.batch", 5),
        sacct("2_1", 1, elapsed="1-00:00:01"),
        sacct("2_[2-9]", 1, "PENDING", "00:00:00", "Unknown", "Unknown"),
        sacct("3+0", 2, "CANCELLED by 5", "10:01"),
        sacct("4", 3, "CANCELLED by 5", "00:00:00", "None"),
        sacct("5", 3, "CANCELLED", "00:00:00", "10:15:00"),
        sacct("6", 4, "RUNNING", end="Unknown"),
        "|||||",
    ]
    if style == "columns":
        lines.insert(1, "|".join(["-" * 19] * 6))
        lines = [" ".join(cell.rjust(19) for cell in line.split("|")) for line in lines]
    elif style == "-p":
        lines = [f"{line}|" for line in lines]
    elif style != "-P":
        lines = [line.replace("|", style) for line in lines]
    assert read(*lines, format="sacct") == ([0, 60, 120], [600, 86_401, 601])
    assert read(*lines, format="sacct", where={"State": "CANCELLED"}) == ([0], [601])


def test_sacct_that_lacks_columns():
    with pytest.raises(ValueError, match=r"no Submit.*--format=JobID,Submit"):
        read("JobID|State", "1|COMPLETED", format="sacct")
    with pytest.warns(rq.ReplicaqWarning, match="no State or End"):
        read("JobID|Submit|Elapsed", "1|2024-03-14T10:00:00|00:00:30", format="sacct")


def test_swf_counts_a_job_in_parts_once():
    lines = swf(1, 10, 9), swf(1, 10, 4, 2), "; resumed", swf(1, 10, 5, 3), swf(2, 14, "7.50")
    assert read(*lines, format="swf") == ([0, 4], [9, 7.5])


@pytest.mark.parametrize(
    "lines",
    [
        [
            "timeStamp,elapsed,label",
            "2024/03/14 10:00:00.120,5,a",
            '2024/03/14 10:00:00.620,7,"\n"',
        ],
        ["1710410400000,5,a,200,OK", '1710410400500,7,a,200,"OK, ""fine"""'],
        ["timeStamp;elapsed", "1710410400000;5", "timeStamp;elapsed", "1710410400500;7"],
    ],
)
def test_jmeter(lines):
    assert read(*lines, format="jmeter") == ([0, 0.5], [0.005, 0.007])


def test_logs_that_a_spreadsheet_saved():
    with pytest.warns(rq.ReplicaqWarning, match="line 2.*six digits"):
        read("timeStamp,elapsed", "1.71041E+12,5", "1.71041E+12,7", format="jmeter")
    days = "JobID|Submit|Elapsed|State", "1|45365.5|00:00:30|FAILED", "2|45365.75|00:00:30|FAILED"
    with pytest.raises(ValueError, match=r"line 2.*time_unit='d'"):
        read(*days, format="sacct")
    assert read(*days, format="sacct", time_unit="d") == ([0, 21_600], [30, 30])


def test_json_lines():
    lines = [
        "// exported",
        '{"event": "boot"}',
        '{"event": "job", "at": "2024-03-14T10:00:00Z", "span": {"took": "12ms"}}',
        '{"span": {"took": "1.5s"}, "at": "2024-03-14T11:00:01.5+01:00", "event": "job"}',
    ]
    options = {"time": "at", "size": "span.took"}
    assert read(*lines, where={"event": "job"}, **options) == ([0, 1.5], [0.012, 1.5])
    with pytest.raises(ValueError, match=r"line 2.*empty"):
        read(*lines, **options)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data())
def test_json_lines_of_one_shape_with_any_values(data):
    text = st.text('a1"\\,:]} é', max_size=4)
    scalar = text | st.integers() | st.booleans() | st.none()
    anything = scalar | st.lists(scalar | st.lists(scalar, max_size=1), max_size=2)
    number = st.integers(0, 10**6) | st.floats(0.001, 1e9)
    row = st.fixed_dictionaries(
        {"x": anything, "size": number | number.map(str), "kind": st.just("job") | scalar}
    )
    rows = [{"x": [1], "size": 1, "kind": "job"}, *data.draw(st.lists(row, max_size=8))]
    lines = [json.dumps({"time": at, **row}, sort_keys=True) for at, row in enumerate(rows)]
    trace = rq.Trace.read(io.StringIO("\n".join(lines)), where={"kind": "job"})
    assert trace.sizes.tolist() == [float(row["size"]) for row in rows if row["kind"] == "job"]


@pytest.mark.parametrize("times", [[5, 7, 8], pd.to_timedelta([5, 7, 8], unit="s")])
def test_gaps_that_are_differences(times):
    frame = pd.DataFrame({"gap": pd.Series(times).diff(), "size": 1})
    for source in (frame, io.StringIO(frame.astype(object).to_csv(index=False))):
        assert rq.Trace.read(source, gaps="gap").times.tolist() == [0, 2, 3]


def test_where_tells_of_other_spellings():
    lines = "time,size,queue", "0,1,café", "1,2,cafe\u0301", "2,3,Café", "3,4,tea"
    with pytest.warns(rq.ReplicaqWarning, match=r"line 4: 'Café'.* 1 such row"):
        assert read(*lines, where={"queue": "café"}) == ([0, 1], [1, 2])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(CASES), st.data())
def test_a_damaged_log_is_read_or_refused(case, data):
    pieces = re.findall(r"\w+|\W", (FOLDER / case["file"]).read_text())
    other = st.sampled_from([*sorted(set(pieces)), "", '"', "\n", "-", "9" * 30, "1e999", "²", "{"])
    for _ in range(data.draw(st.integers(1, 4))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(other)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.ReplicaqWarning)
        try:
            outcome = np.array(read("".join(pieces), **case["read"]))
        except ValueError as error:
            outcome = str(error)
    assert "the file" in outcome if isinstance(outcome, str) else np.isfinite(outcome).all()
