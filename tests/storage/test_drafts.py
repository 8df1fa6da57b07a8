"""The `.part` file of a killed save is removed by the next, and that of a live one is not."""

import os
import subprocess
import sys

import pytest

from replicaq._storage import atomic

SAVING = """
import sys
from replicaq._storage import atomic
with atomic.writing(sys.argv[1]) as file:
    print(flush=True)
    sys.stdin.read()
"""


def save(path):
    with atomic.writing(str(path)) as file:
        file.write(b"whole")


def test_a_draft_lasts_as_long_as_its_writer(tmp_path):
    command = [sys.executable, "-c", SAVING, tmp_path / "killed"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        save(tmp_path / "saved")
        assert len(list(tmp_path.glob(".*.part"))) == 1
        writer.kill()
        writer.wait()
    save(tmp_path / "saved")
    assert os.listdir(tmp_path) == ["saved"]


@pytest.mark.parametrize("is_old", [False, True])
def test_another_machines_draft_is_removed_only_when_it_is_old(tmp_path, is_old):
    draft, users = tmp_path / ".0123456789abcdef.part", tmp_path / "download.part"
    for path in (draft, users):
        path.touch()
        if is_old:
            os.utime(path, (0, 0))
    atomic.prepare_folder(str(tmp_path))
    assert (draft.exists(), users.exists()) == (not is_old, True)
