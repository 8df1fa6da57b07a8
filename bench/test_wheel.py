"""The wheel of tools/build_wheel.py beside the build that is installed, usually gcc's."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

WHEELHOUSE = Path(__file__).parents[1] / "wheelhouse"
PYTHON_TAG = "cp{}{}".format(*sys.version_info)
CASES = {
    "Redundancy(2)": "policy=rq.Redundancy(2)), jobs=5e7",
    "JSQ(2)": "policy=rq.JSQ(2)), jobs=2e7",
    "Redundancy(2), PS": "policy=rq.Redundancy(2), discipline='ps'), jobs=3e6",
}
PROGRAM = """
import time, warnings
import replicaq as rq
warnings.simplefilter("ignore")
rq.simulate(rq.System(servers=1, load=0.5), jobs=100)
start = time.process_time()
result = rq.simulate(rq.System(servers=10_000, load=0.7, {}, seed=1)
print(time.process_time() - start, result.response_time.mean.hex(), rq.__file__)
"""


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    wheels = list(WHEELHOUSE.glob(f"replicaq-*-{PYTHON_TAG}-*manylinux_2_17*.whl"))
    if not wheels:
        pytest.skip("run python tools/build_wheel.py first")
    folder = tmp_path_factory.mktemp("wheel")
    with zipfile.ZipFile(max(wheels, key=os.path.getmtime)) as wheel:
        wheel.extractall(folder)
    return str(folder)


@pytest.mark.parametrize("case", CASES)
def test_wheel(unpacked, race, goal, case):
    def run(**variables):
        command = [sys.executable, "-c", PROGRAM.format(CASES[case])]
        printed = subprocess.check_output(command, env=os.environ | variables, text=True)
        seconds, mean, path = printed.split(maxsplit=2)
        assert path.startswith(unpacked) == bool(variables)
        means.add(mean)
        # The race's clock counts only the simulations, without Python's start.
        elapsed.append(float(seconds))

    elapsed, means = [], set()
    wheel, installed = race(
        lambda: run(PYTHONPATH=unpacked), run, rounds=7, clock=lambda: sum(elapsed)
    )
    assert len(means) == 1
    goal(f"manylinux wheel's time / installed, {case}", wheel / installed, must=1.1, at_most=True)
