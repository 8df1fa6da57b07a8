"""Which arguments a store key leaves out: those at their default, so that adding one changes none.

A default must therefore keep its meaning for good.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from .._model.value import at_default
from .._storage.aliases import RETIRED_FIELDS

# The keys of release 0.1.0 held these even at their default. This table never changes.
_ALWAYS_KEYED = {
    "Deterministic": "value",
    "Erlang": "mean",
    "Exponential": "mean",
    "Gamma": "mean",
    "HyperExponential": "mean",
    "JSQ": "d",
    "JSW": "d",
    "JobType": "speeds",
    "LogNormal": "mean",
    "Redundancy": "d cancel needed cancel_delay cancel_cost",
    "SavedLaw": "mean scv tail_index quantiles",
    "System": "load arrival_rate policy service replicas arrivals speeds discipline job_types",
    "Threshold": "on cancel_delay cancel_cost",
    "Trace": "servers",
    "Weibull": "scale",
}


def keyed(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that count in a key."""
    always = " ".join(_ALWAYS_KEYED.get(cls.__name__, "") for cls in type(value).__mro__)
    left_out = set(at_default(value)) - set(always.split())
    names = [field.name for field in dataclasses.fields(value) if field.name not in left_out]
    fields = {name.lstrip("_"): getattr(value, name) for name in names}
    return fields | RETIRED_FIELDS.get(type(value).__name__, {})
