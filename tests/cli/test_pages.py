"""Help and `list` fit the terminal, and nothing that a user would copy is broken."""

import json
import re
import shlex
import sys

import pytest
from click.testing import CliRunner

import replicaq as rq
from replicaq import _cli
from replicaq._model.policy import Policy
from replicaq._model.system import DISCIPLINES
from replicaq._report.wrapping import fill

pytestmark = pytest.mark.unsanitized


def printed(*words):
    done = CliRunner().invoke(_cli.main, words, prog_name="replicaq")
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize("columns", [60, 80, 100])
def test_pages_fit_and_their_examples_survive(columns, monkeypatch):
    def examples(page):
        lines = page.replace("\\\n", " ").splitlines()
        return [shlex.split(line) for line in lines if re.match(r"  (mpiexec|replicaq) ", line)]

    for words in [["-h"], ["list"], *([name, "-h"] for name in _cli._COMMANDS)]:
        monkeypatch.setenv("COLUMNS", "200")
        wide = printed(*words)
        monkeypatch.setenv("COLUMNS", str(columns))
        page = printed(*words)
        assert max(map(len, page.splitlines())) < columns
        assert examples(page) == examples(wide)
        assert "".join(page.replace("\\\n", "").split()) == "".join(
            wide.replace("\\\n", "").split()
        )


def test_options_stand_under_headings():
    groups = {part.partition(":")[0]: part for part in printed("run", "-h").split("\n\n")}
    for heading, flag in [("The system", "workers"), ("The run", "seed"), ("A trace", "where")]:
        assert f"\n  --{flag} " in groups[heading]


def test_list_has_every_policy_and_discipline_spelt_out():
    found = json.loads(printed("list", "--json"))
    meanings = {
        row["usage"].partition("(")[0]: row["meaning"] for rows in found.values() for row in rows
    }
    policies = {name for name in rq.__all__ if Policy in getattr(vars(rq).get(name), "__mro__", ())}
    assert set(meanings) >= (policies - {"Custom"}) | {*DISCIPLINES, "FromQuantiles", "sacct"}
    for short in ["JSQ", "JSW", "JIQ", "JTQ", "RIQ", "SED", *DISCIPLINES]:
        words = re.findall(r"[a-z]+", meanings[short].lower())
        initials = "".join(word[0] for word in words if word not in ("the", "to", "of"))
        assert initials.startswith(short.lower())
    assert "Timeout(after, retries=0," in printed("list", "Parts")
    assert "fcfs" not in printed("list", "policies")


@pytest.mark.parametrize(
    "call",
    [
        "Redundancy(2, cancel='start')",
        "Hedged(2, 1, balancer=JSQ(2), budget=0.1)",
        "record=['jobs', 'servers']",
        '--policy "Threshold(0, 2)"',
        "--load 0.5",
        "pip install '.[plot]'",
    ],
)
def test_a_call_is_never_broken(call):
    text = f"this run's queues (all of them) grow; write {call}, as the user's guide says"
    for width in range(10, 80):
        lines = fill(text, width).splitlines()
        assert " ".join(lines) == text
        assert any(call in line for line in lines)
        assert all(len(line) <= width or call in line for line in lines)


def test_errors_wrap_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "50")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.raises(SystemExit):
        _cli.main(["run", "--servers", "4", "--policy", "JSQ(2"])
    lines = capsys.readouterr().err.splitlines()
    assert max(map(len, lines)) < 50
    assert any("Redundancy(2, cancel='start')" in line for line in lines)
