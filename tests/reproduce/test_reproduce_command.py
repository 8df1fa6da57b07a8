import ast
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import replicaq as rq
from replicaq import _reproduce
from replicaq._cli import main
from replicaq._reproduce import mendelson

pytestmark = pytest.mark.unsanitized


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def started(monkeypatch):
    """The reports that the study was given, in place of running it."""
    reports = []

    def study(report):
        reports.append(report)
        report.number("Table 1", "one", "1.0", 1)

    monkeypatch.setattr(mendelson, "study", study)
    return reports


def invoke(*arguments):
    return CliRunner().invoke(main, ["reproduce", *arguments], catch_exceptions=False)


def test_flags_reach_the_study_and_the_table_is_printed(started, folder):
    outcome = invoke("Mendelson", "--out", "a/b", "--full", "--seed", "7", "--threads", "1")
    assert (started[0].full, started[0].seed, started[0].threads) == (True, 7, 1)
    assert outcome.stdout == (folder / "a/b/comparison.md").read_text(encoding="utf-8")
    assert sorted(path.name for path in (folder / "a/b").iterdir()) == [
        "comparison.csv",
        "comparison.md",
    ]


@pytest.mark.parametrize("name", [["stones"], ["nobody"], []])
def test_unknown_name_lists_the_known_ones(name, folder):
    outcome = invoke(*name, "--out", "figures")
    assert outcome.exit_code == 2
    assert all(known in outcome.stderr for known in _reproduce.STUDIES)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("out", ["", "file", "file/below", "taken"])
def test_unwritable_folder_is_reported_before_any_work(out, started, folder):
    (folder / "file").write_text("kept")
    (folder / "taken/comparison.csv").mkdir(parents=True)
    outcome = invoke("mendelson", "--out", out)
    assert (outcome.exit_code, outcome.stderr.count("\n"), started) == (2, 1, [])
    assert out in outcome.stderr
    assert (folder / "file").read_text() == "kept"


def test_missing_extra_gives_its_install_command(monkeypatch, folder):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    outcome = invoke("stone")
    assert outcome.exit_code == 2
    assert "pip install '.[plot]'" in outcome.stderr
    assert not list(folder.iterdir())


@pytest.mark.parametrize("name", _reproduce.STUDIES)
def test_study_uses_the_public_interface_alone(name):
    source = Path(_reproduce.__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.level < 2
            assert not node.module.startswith("replicaq")
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            if isinstance(node.value, ast.Name) and node.value.id == "rq":
                assert node.attr in rq.__all__
