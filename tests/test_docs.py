"""Runs every example of the README and the manual.

A page's Python blocks share a namespace. Lines of shell blocks that start with `replicaq` are run
too, and a block with a title is first saved as a file of that name.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if re.search(r"^```(python|sh)$", page.read_text(encoding="utf-8"), re.MULTILINE)
]
FENCE = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        for command in line.split(" && "):
            if command.startswith("replicaq "):
                yield command


@pytest.mark.unsanitized
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=() if page.parent == ROOT else pytest.mark.slow) for page in PAGES],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples(page, tmp_path):
    script = ["import subprocess"]
    for language, title, block in FENCE.findall(page.read_text(encoding="utf-8")):
        if title:
            (tmp_path / title).write_text(block, encoding="utf-8")
        elif language == "python":
            script.append(block)
        elif language == "sh":
            for command in commands(block):
                line = f"{shlex.quote(sys.executable)} -m {command}"
                script.append(f"subprocess.run({line!r}, shell=True, check=True)")
    (tmp_path / "examples.py").write_text("\n".join(script), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
