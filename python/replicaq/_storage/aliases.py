"""The old names that stored files hold. Whatever is renamed or moved, and is stored, is listed."""

from __future__ import annotations

import importlib
import sys
import types
from typing import Any

# Pickles name a private class by its module. These are the modules of the releases, and today's.
_MODULES = {
    "_simulation.figures": "_results.estimates",
    "_files": "_storage",
    "_files.stand_ins": "_storage.stand_ins",
    "_figures": "_results",
    "_figures.estimates": "_results.estimates",
    "_figures.targets": "_results.targets",
    "_model.law": "_model.distribution",
    "_model.scipy_law": "_model.scipy_distribution",
    "theory._laws": "theory._distributions",
}
# The classes that files name otherwise than the code does.
CLASSES = {
    "Law": "InputDistribution",
    "Laws": "Distributions",
    "ScipyLaw": "ScipyDistribution",
    "Tally": "ReplicationOutput",
}
# Store keys hold these fields, which their classes no longer have.
RETIRED_FIELDS = {"Plan": {"stepped": False, "lean": False}}


class _OldModule(types.ModuleType):
    """Gives pickle the classes of a module that has moved, and imports it only then."""

    def __getattr__(self, name: str) -> Any:
        if not name.lstrip("_")[:1].isupper():
            raise AttributeError(name)
        module = importlib.import_module("replicaq." + _MODULES[self.__name__.partition(".")[2]])
        return getattr(module, CLASSES.get(name, name))


def register() -> None:
    """Let pickle find the old modules."""
    for old in _MODULES:
        sys.modules[f"replicaq.{old}"] = _OldModule(f"replicaq.{old}")
