"""What import-linter cannot see: who imports the interface, where tests go, and C++'s layers."""

import ast
import pkgutil
import re
from pathlib import Path

import replicaq as rq

PACKAGE, TESTS = Path(rq.__file__).parent, Path(__file__).parent
MODULES = {each.name: each.ispkg for each in pkgutil.iter_modules(rq.__path__)}
# A folder of csrc includes only those on later lines.
CPP_LAYERS = [
    {"bindings", "tests"},
    {"parallelqueue"},
    {"run"},
    {"workload", "event"},
    {"engine"},
    {"measure", "model", "theory"},
    {"random"},
    {"simd"},
    {"support"},
]


def imports_the_interface(path):
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Import(names) if any(each.name == "replicaq" for each in names):
                return True
            case ast.ImportFrom(module, names, level) if (module, level) in (
                (None, depth),
                ("replicaq", 0),
            ):
                if any(each.name not in MODULES for each in names):
                    return True
    return False


def test_only_the_published_studies_import_the_public_interface():
    users = filter(imports_the_interface, PACKAGE.rglob("*.py"))
    assert {path.relative_to(PACKAGE).parts[0] for path in users} == {"_reproduce"}


def test_each_package_has_a_folder_of_tests():
    packages = [name.lstrip("_") for name, is_package in MODULES.items() if is_package]
    assert [name for name in packages if not any((TESTS / name).glob("test_*.py"))] == []


def test_cpp_includes_point_down():
    depth = {folder: line for line, folders in enumerate(CPP_LAYERS) for folder in folders}
    sources = TESTS.parent / "csrc"
    assert {path.name for path in sources.iterdir() if path.is_dir()} == depth.keys()
    wrong = []
    for path in sources.rglob("*.[ch]pp"):
        own = path.relative_to(sources).parts[0]
        for included in re.findall(r'^#include "(\w+)/', path.read_text(), re.MULTILINE):
            if included != own and depth[included] <= depth[own]:
                wrong.append(f"{path.relative_to(sources)} includes {included}")
    assert wrong == []
