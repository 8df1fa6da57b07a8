"""The rate at which each kind of log is read, and that it does not fall as the log grows."""

import io
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

import replicaq as rq

ROWS = 200_000
START = datetime(2024, 3, 14)
UNIX_MS = 1_710_374_400_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64) ExampleKit/1.0 (KHTML, like Gecko)"
TIMED_COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" $request_time'
)


def moment(ms):
    return START + timedelta(milliseconds=ms)


def iso(ms, timespec="milliseconds"):
    return moment(ms).isoformat(timespec=timespec)


def nginx(job, at, took):
    return (
        f"192.0.2.{job % 250} - - [{moment(at):%d/%b/%Y:%H:%M:%S} +0100] "
        f'"GET /items/{job} HTTP/1.1" 200 5120 "https://www.example.com/" "{AGENT}" '
        f"{took / 1000:.3f}"
    )


def envoy(job, at, took):
    return (
        f'[{iso(at)}Z] "GET /items/{job} HTTP/1.1" 200 - 0 812 {took} {took} "198.51.100.20" '
        f'"{AGENT}" "00000000-0000-4000-8000-{job:012}" "api.example.com" "203.0.113.5:8080"'
    )


def haproxy(job, at, took):
    return (
        f"{moment(at):%b %d %H:%M:%S} lb1 haproxy[9]: 192.0.2.{job % 250}:40000 "
        f"[{moment(at):%d/%b/%Y:%H:%M:%S}.{at % 1000:03}] web app/app{job % 7} 0/0/1/{took}/{took} "
        f'200 5120 - - ---- 6/6/5/0/0 0/0 "GET /items/{job} HTTP/1.1"'
    )


def alb(job, at, took):
    return (
        f"https {iso(at + took)}000Z app/shop/0a1b 192.0.2.{job % 250}:40000 10.1.0.4:80 0.000 "
        f'{took / 1000:.3f} 0.000 200 200 120 5120 "GET https://example.com:443/{job} HTTP/1.1" '
        f'"{AGENT}" - - - "Root=1-0-{job}" "-" "-" 0 {iso(at)}000Z "forward" "-" "-"'
    )


def swf(job, at, took):
    fields = (job, at, 5, took, 8, -1, -1, 8, 90000, -1, 1, 2, 1, -1, 10, -1, -1, -1)
    return " ".join(f"{field:6}" for field in fields)


def sacct_cells(job, at, took):
    submit, start, end = (iso(at + 1000 * wait, "seconds") for wait in (0, 5, 5 + took))
    elapsed = f"{moment(1000 * took):%H:%M:%S}"
    return (str(job), "mesh", "cpu", submit, start, end, elapsed, "COMPLETED")


SACCT = ("JobID", "JobName", "Partition", "Submit", "Start", "End", "Elapsed", "State")
WIDTHS = (12, 10, 10, 19, 19, 19, 10, 10)


def padded(cells):
    return "".join(f"{cell:>{width}} " for cell, width in zip(cells, WIDTHS, strict=True))


def jmeter(job, at, took):
    label = "home" if job % 5 else '"checkout, step 1"'
    return (
        f"{UNIX_MS + at},{took},{label},200,OK,Shoppers 1-{job % 9},text,true,,900,120,3,3,"
        f"https://shop.example.com/items/{job},{took},0,2"
    )


def json_line(job, at, took):
    return json.dumps(
        {
            "timestamp": at,
            "input_length": 6755,
            "output_length": took,
            "hash_ids": [*range(job, job + 25)],
        }
    )


# Name -> the header, the row of a job, and the arguments of Trace.read.
LOGS = {
    "nginx": ("", nginx, {"format": "nginx"}),
    "nginx with where": ("", nginx, {"format": "nginx", "where": {"status": 200}}),
    "nginx with log_format": ("", nginx, {"format": "nginx", "log_format": TIMED_COMBINED}),
    "haproxy": ("", haproxy, {"format": "haproxy"}),
    "alb": ("", alb, {"format": "alb"}),
    "envoy": ("", envoy, {"format": "envoy"}),
    "swf": ("; Version: 2.2", swf, {"format": "swf"}),
    "sacct -P": ("|".join(SACCT), lambda *job: "|".join(sacct_cells(*job)), {"format": "sacct"}),
    "sacct": (
        f"{padded(SACCT)}\n{padded('-' * width for width in WIDTHS)}",
        lambda *job: padded(sacct_cells(*job)),
        {"format": "sacct"},
    ),
    "jmeter": (
        "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,"
        "failureMessage,bytes,sentBytes,grpThreads,allThreads,URL,Latency,IdleTime,Connect",
        jmeter,
        {"format": "jmeter"},
    ),
    "JSON Lines": ("", json_line, {"time": "timestamp", "size": "output_length"}),
    "start and end": (
        "start,end",
        lambda job, at, took: f"{iso(at)},{iso(at + took)}",
        {"time": "start", "end": "end"},
    ),
    "timedeltas": (
        "time,size",
        lambda job, at, took: ",".join(
            f"{ms // 86_400_000} days {moment(ms):%H:%M:%S.%f}" for ms in (at, took)
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_rate(name, race, goal):
    header, row, options = LOGS[name]
    rng = np.random.default_rng(1)
    times, sizes = rng.integers(0, 2000, ROWS).cumsum(), rng.integers(1, 20_000, ROWS)
    lines = [header, *map(row, range(ROWS), times.tolist(), sizes.tolist())]

    def reader(rows):
        data = "\n".join(lines[: rows + 1]).lstrip("\n").encode()

        def read():
            assert len(rq.Trace.read(io.BytesIO(data), **options)) == rows

        return read

    whole, tenth = race(reader(ROWS), reader(ROWS // 10), rounds=3)
    goal(f"{name} read", ROWS / whole, must=200_000, unit="rows/s")
    goal(f"{name}, time a row, 10 times the rows", whole / tenth / 10, must=1.5, at_most=True)
