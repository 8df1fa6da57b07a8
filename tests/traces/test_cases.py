"""Small logs with invented data, and what each must give."""

import gzip
import io
import json
from pathlib import Path

import numpy as np
import pytest

import replicaq as rq

pytestmark = pytest.mark.unsanitized

FOLDER = Path(__file__).parent / "cases"
# A double holds a Unix time in seconds no more exactly than this.
UNIX_SECONDS_SPACING = np.spacing(2e9)
SAVED = {
    "plain": lambda text: text.encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 in gzip": lambda text: gzip.compress(text.strip().encode("utf-16")),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(
    "case", json.loads((FOLDER / "expected.json").read_text()), ids=lambda case: case["file"]
)
def test_case(case, saved):
    file = io.BytesIO(SAVED[saved]((FOLDER / case["file"]).read_text()))
    if "error_mentions" in case:
        with pytest.raises(ValueError, match=".*".join(case["error_mentions"])):
            rq.Trace.read(file, **case["read"])
        return
    if "warning_mentions" in case:
        with pytest.warns(rq.ReplicaqWarning, match=".*".join(case["warning_mentions"])):
            rq.Trace.read(file, **case["read"])
        return
    trace = rq.Trace.read(file, **case["read"])
    error = UNIX_SECONDS_SPACING if case["read"].get("time_unit") == "s" else 1e-12
    assert trace.times - trace.times[0] == pytest.approx(case["gaps_from_first"], abs=error)
    assert trace.sizes == pytest.approx(case["sizes"], abs=1e-12)
