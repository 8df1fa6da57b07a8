"""Times us beside a peer, and prints each ratio beside its goal."""

import ctypes
import functools
import os
import statistics
import subprocess
import time
from pathlib import Path

import pytest

_ROWS = pytest.StashKey[list]()


def _seconds(function, clock):
    start = clock()
    function()
    return clock() - start


@pytest.fixture
def goal(request, benchmark):
    """goal(case, value, must=, aim=) reports a figure. With at_most, lower is better."""

    def report(case, value, *, must, aim=None, at_most=False, unit="x", detail=""):
        def meets(limit):
            return limit is not None and (value <= limit if at_most else value >= limit)

        verdict = "meets aim" if meets(aim) else "meets must" if meets(must) else "MISSED"
        goals = f"must {'<=' if at_most else '>='} {must:,g}"
        goals += "" if aim is None else f", aim {aim:,g}"
        figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        row = (case, f"{figure} {unit}", goals, verdict, detail)
        request.config.stash.setdefault(_ROWS, []).append(row)
        benchmark.extra_info[case] = value

    return report


@pytest.fixture
def race(benchmark):
    """race(ours, peer) gives the median seconds of each.

    They run in turns, so that a noisy machine slows both alike. pytest-benchmark saves `ours`.
    """

    def run(ours, peer, *, rounds=5, clock=time.process_time):
        our_times, peer_times = [], []
        benchmark.pedantic(
            lambda: our_times.append(_seconds(ours, clock)),
            setup=lambda: peer_times.append(_seconds(peer, clock)),
            rounds=rounds,
        )
        return statistics.median(our_times), statistics.median(peer_times)

    return run


@pytest.fixture(scope="session")
def cpp_peer(tmp_path_factory):
    """cpp_peer(name) builds peers/<name>.cpp, and gives its mean_response()."""

    @functools.cache
    def build(name):
        source = Path(__file__).parent / "peers" / f"{name}.cpp"
        library = tmp_path_factory.mktemp("peers") / f"{name}.so"
        flags = [
            "-std=c++20",
            "-O3",
            "-march=native",
            "-shared",
            "-fPIC",
            "-fno-semantic-interposition",
        ]
        subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", library], check=True)
        function = ctypes.CDLL(str(library)).mean_response
        function.argtypes = [ctypes.c_int, ctypes.c_double, ctypes.c_int64, ctypes.c_uint64]
        function.restype = ctypes.c_double
        return function

    return build


def pytest_terminal_summary(terminalreporter, config):
    rows = config.stash.get(_ROWS, [])
    if rows:
        terminalreporter.section("goals")
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            terminalreporter.line("  ".join(map(str.ljust, row, widths)).rstrip())
