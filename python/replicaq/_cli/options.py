"""What the commands share: the flags that describe a system, and JSON output."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Callable
from typing import Any

import click

from .._model.law import Law
from .._model.parse import parse
from .._model.policies import Policy
from .._model.system import System

_NUMBERS = {
    "servers": "The number of servers.",
    "load": "Arrival rate × mean size ÷ total speed.",
    "arrival_rate": "The total arrival rate, instead of --load.",
}
_TEXTS = {
    "policy": 'Such as "JSQ(2)" or "Redundancy(2, cancel=start)". Default: Random.',
    "service": 'The size law, such as "Erlang(2)". Default: Exponential.',
    "replicas": 'iid, identical, or such as "Slowdown(Erlang(2))".',
    "arrivals": "poisson (default), slotted, or a law for the gaps.",
    "speeds": "One for each server, such as 1,1,2.",
    "discipline": "fcfs (default), lcfs, ros, ps, las, plcfs, srpt, lrf, mrf, "
    '"Priority([1, 0])", or one for each server.',
    "job_types": 'Such as "JobType([1], 0.5), JobType([0, 1], 0.5)".',
}


class Number(click.ParamType):  # type: ignore[type-arg]
    """10000, 10_000, 1e4 or 0.5. The library checks the range."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        for kind in (int, float):
            try:
                return kind(str(value))
            except ValueError:
                continue
        self.fail(f"{value!r} is not a number; write one such as 2, 0.7 or 1e6", param, ctx)


def system_argument(name: str, text: str) -> Any:
    """The value of one argument of `System`, from its text."""
    value = parse(name, text, {"policy": Policy, "service": Law}.get(name))
    return [value] if name in ("speeds", "job_types") and not isinstance(value, list) else value


def system_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each argument of `System`, and pass it `system` instead."""

    @functools.wraps(command)
    def with_system(**options: Any) -> None:
        arguments = {name: options.pop(name) for name in _NUMBERS}
        for name in _TEXTS:
            if (text := options.pop(name)) is not None:
                arguments[name] = system_argument(name, text)
        command(system=System(**arguments), **options)

    for name, explanation in reversed((_NUMBERS | _TEXTS).items()):
        click.option(
            f"--{name.replace('_', '-')}",
            type=Number() if name in _NUMBERS else str,
            required=name == "servers",
            help=explanation,
        )(with_system)
    return with_system


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(content: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_finite(content), indent=2)
