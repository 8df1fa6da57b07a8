"""`--rule FILE.py:NAME`: the one way in which a command or a study file runs a user's code."""

from __future__ import annotations

import contextlib
import os
import sys
import traceback
import types
from collections.abc import Iterator
from typing import Any

from .._checks import shown, suggestion
from .._model import parse
from .._model.origins import is_helper, undecorated
from .._model.rule import Rule
from .faults import Place

_MODULE = "replicaq_rule_file"


def _run(path: str) -> dict[str, Any]:
    """The file's globals. It may import the modules beside it. What it prints goes to stderr."""
    with open(path, "rb") as file:
        source = file.read()
    module, folder, before = types.ModuleType(_MODULE), os.path.dirname(path), set(sys.modules)
    module.__file__ = path
    sys.modules[_MODULE] = module
    sys.path.insert(0, folder)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            n for f, n in traceback.walk_tb(error.__traceback__) if f.f_code.co_filename == path
        ]
        place = f"\n  {Place(path, lines[-1])}" if lines else ""
        raise ValueError(f"running it raised {type(error).__name__}: {error}{place}") from None
    finally:
        sys.path.remove(folder)
        # No worker could import these, so they are pickled by value.
        del sys.modules[_MODULE]
    with contextlib.suppress(ImportError):
        import cloudpickle

        for name in sys.modules.keys() - before:
            found = getattr(sys.modules[name], "__file__", None) or ""
            if found.startswith(os.path.join(folder, name.partition(".")[0])):
                cloudpickle.register_pickle_by_value(sys.modules[name])
    return vars(module)


def _load(path: str, name: str) -> Rule:
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}; check the path")
    defined = _run(path)
    if name not in defined:
        known = [k for k, v in defined.items() if isinstance(v, Rule) or is_helper(undecorated(v))]
        remedy = suggestion(name, known) if known else f"add def {name}(job): ..."
        raise ValueError(f"the file defines no {name}; {remedy}")
    return defined[name] if isinstance(defined[name], Rule) else Rule(defined[name], None)


def load_rule(label: str, text: object, folder: str = "") -> Rule:
    """The `Rule` that the file defines under that name, or the function's with d=None."""
    path, _, name = (text if isinstance(text, str) else "").strip().rpartition(":")
    if not (path.lower().endswith(".py") and name.strip().isidentifier()):
        raise ValueError(
            f"{label}={shown(text)} is not allowed; give FILE.py:NAME, such as rules.py:shortest"
        )
    try:
        return _load(os.path.abspath(os.path.join(folder, os.path.expanduser(path))), name.strip())
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label}={shown(text)}: {error}") from None


@contextlib.contextmanager
def offering(label: str, text: object, folder: str = "") -> Iterator[None]:
    """Within this, the text of a policy may say Rule(...). Some text must, if a rule is given."""
    if text is None:
        yield
        return
    offer = parse.OfferedRule(load_rule(label, text, folder))
    token = parse.offered_rule.set(offer)
    try:
        yield
    finally:
        parse.offered_rule.reset(token)
    if not offer.taken:
        raise ValueError(
            f"{label}={shown(text)} is not used, because the policy is another; leave out one of "
            'them, or name the rule in the policy, as "Rule(d=2)"'
        )
