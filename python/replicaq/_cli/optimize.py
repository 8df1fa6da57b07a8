"""`replicaq optimize`."""

from __future__ import annotations

import re
from typing import Any

import click

from .._decide.optimize import optimize
from .._decide.space import Between
from .._model.parse import parse, parse_argument
from .._model.system import System
from .._report import printing, tables
from .._rule.files import offering
from .options import json_text, parsed_arguments, system_flags
from .pages import Command
from .plot_option import plot_option, save_plot
from .run_options import run_options
from .trace_options import trace_options

_RANGE = re.compile(r"([^,()]+?)(?:\.\.|:)([^,()]+)|between\(([^,]+),([^,]+)\)", re.IGNORECASE)


def _pairs(flag: str, texts: tuple[str, ...], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise ValueError(f"{flag} {text!r} is not allowed; give one such as {example}")
        if name in pairs:
            raise ValueError(f"{flag} names {name!r} twice; give it once")
        pairs[name] = value
    return pairs


def _values(key: str, text: str) -> Between | list[Any]:
    if match := _RANGE.fullmatch(text):
        return Between(*(parse(key, end) for end in match.groups() if end is not None))
    import ast

    listed = text if text.startswith("[") and text.endswith("]") else f"[{text}]"
    try:
        nodes = getattr(ast.parse(listed, mode="eval").body, "elts", None)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        nodes = None
    if nodes is None:
        raise ValueError(
            f"--over {key}={text} cannot be read; give LOW..HIGH, or values with commas between"
        )
    return [parse_argument(key, ast.get_source_segment(listed, node) or "") for node in nodes]


@click.command(cls=Command)
@system_flags(servers={"required": False})
@click.option(
    "--over",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="A key to vary, as servers=10..500 or policy.d=1,2,3; up to three.",
)
@click.option("--minimize", metavar="NAME", help="A metric such as mean or p99, or a key.")
@click.option("--maximize", metavar="NAME", help="In place of --minimize.")
@click.option(
    "--limit",
    "--limits",
    "limits",
    multiple=True,
    metavar="METRIC=BOUND",
    help="An upper bound, as p99=6; repeat for more.",
)
@run_options("The share to which the objective and the limits are told apart.", 0.01)
@trace_options
@plot_option("the points tried")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
def command(as_json: bool, plot: str | None, **options: Any) -> None:
    """Search for the best values of up to three keys, within limits.

    The exit status is 1 if nothing is feasible.

    \b
    Examples:
      replicaq optimize --arrival-rate 80 --policy "JSQ(2)" \\
          --over servers=10..5000 --minimize servers --limit p99=8
      replicaq optimize --servers 100 --load 0.5 --policy "Hedged(2, 1)" \\
          --over policy.delay=0..20 --minimize p99 --limit replicas_per_job=1.05
    """
    bounds = _pairs("--limit", options.pop("limits"), "p99=6")
    limits = {name: parse(name, text) for name, text in bounds.items()}
    texts, rule = _pairs("--over", options.pop("over"), "servers=10..500"), options.pop("rule")
    if rule is not None and options["policy"] is None and "policy" not in texts:
        options["policy"] = "Rule"
    with offering("--rule", rule):
        over = {key: _values(key, text) for key, text in texts.items()}
        arguments = parsed_arguments(options)
    if "servers" not in arguments:
        if not (servers := over.get("servers")):
            raise ValueError("--servers is needed; give it, or --over servers=LOW..HIGH")
        arguments["servers"] = int(servers.high) if isinstance(servers, Between) else servers[-1]
    found = optimize(System(**arguments), over, limits=limits, **options)
    if as_json:
        facts = {name: getattr(found, name) for name in ("feasible", "jobs", "seed", "warnings")}
        more = {"result": printing.as_values(found.result), "tried": found._records()}
        click.echo(json_text({"values": found._labels, **facts, **more}))
    else:
        heading, rows, notes = found._table()
        click.echo(f"{heading}\n{tables.as_text(rows, notes)}")
    save_plot(plot, "optimum", found)
    if not found.feasible:
        click.get_current_context().exit(1)
