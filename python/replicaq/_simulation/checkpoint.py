"""The pickled form of a `Simulation`: its arguments and the engine's state, under one digest.

The engine trusts its state, so nothing reaches it unless the digest holds.
"""

from __future__ import annotations

import io
import pickle
from typing import Any

from .._checks import shown
from .._version import __version__
from .plan import Plan

FORMAT = 1


def _digest(description: bytes, state: bytes) -> str:
    import hashlib

    digest = hashlib.sha256(description)
    digest.update(state)
    return digest.hexdigest()


def pack(description: object, state: bytes, plan: Plan) -> dict[str, Any]:
    # A Custom rule is left to the outer pickler, which may be one that can take a lambda.
    route = getattr(plan.system.policy, "route", None)

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> str | None:
            return "route" if route is not None and value is route else None

    described = io.BytesIO()
    Pickler(described, protocol=4).dump(description)
    return {
        "format": FORMAT,
        "version": __version__,
        "route": route,
        "description": described.getvalue(),
        "state": state,
        "digest": _digest(described.getvalue(), state),
    }


def unpack(packed: Any) -> tuple[Any, bytes]:
    fields = packed if isinstance(packed, dict) else {}
    number, description, state = (fields.get(key) for key in ("format", "description", "state"))
    if isinstance(number, int) and number > FORMAT:
        raise ValueError(
            f"this checkpoint has format {number}, from replicaq {shown(fields.get('version'))}, "
            f"and replicaq {__version__} reads up to format {FORMAT}; upgrade to the newer version"
        )
    if not (
        number == FORMAT
        and isinstance(description, bytes)
        and isinstance(state, bytes)
        and fields.get("digest") == _digest(description, state)
    ):
        raise ValueError(
            "this checkpoint is damaged: its digest does not match; use an earlier one, "
            "or run again with the same seed"
        )

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: object) -> object:
            return fields.get("route")

    return Unpickler(io.BytesIO(description)).load(), state
