"""Reading a clean trace of 10^7 rows, beside pandas.read_csv with its dates parsed."""

import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import replicaq as rq

ROWS = 10**7


def write_trace(path, rows):
    """In the format of the Azure traces, CRLF included, at 50 requests a second."""
    rng = np.random.default_rng(1)
    start, block = np.datetime64("2023-11-16T18:00", "us"), 250_000
    with open(path, "w", newline="\r\n") as file:
        file.write("TIMESTAMP,ContextTokens,GeneratedTokens\n")
        for _ in range(rows // block):
            times = start + np.cumsum(rng.integers(0, 40_000, block))
            start = times[-1]
            tokens = rng.integers(1, [[8000], [500]], (2, block)).tolist()
            cells = zip(np.datetime_as_string(times).tolist(), *tokens, strict=True)
            file.write("".join(f"{t}0,{a},{b}\n" for t, a, b in cells).replace("T", " "))
    return path


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = write_trace(tmp_path_factory.mktemp("trace") / "large.csv", ROWS)
    yield path
    path.unlink()


def read(path):
    return rq.Trace.read(path, time="TIMESTAMP", size="GeneratedTokens")


def test_reading(large, race, goal):
    # By the wall clock, as pandas may read on several threads.
    ours, peer = race(
        lambda: read(large),
        lambda: pd.read_csv(large, parse_dates=["TIMESTAMP"]),
        rounds=3,
        clock=time.perf_counter,
    )
    detail = f"{ours:.1f} s against {peer:.1f} s"
    goal("trace of 10^7 rows / read_csv", ours / peer, must=1.5, at_most=True, detail=detail)


def test_memory_is_linear(large, tmp_path, benchmark, goal):
    def peak(path):
        tracemalloc.start()
        try:
            return len(read(path)), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few, small = peak(write_trace(tmp_path / "small.csv", ROWS // 10))
    many, big = benchmark.pedantic(peak, (large,), rounds=1)
    assert (few, many) == (ROWS // 10, ROWS)
    growth = (big / many) / (small / few)
    detail = f"{big / many:.0f} bytes a row"
    goal("trace memory a row, 10^7 / 10^6 rows", growth, must=1.2, at_most=True, detail=detail)
