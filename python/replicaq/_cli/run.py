"""`replicaq run`."""

from __future__ import annotations

from typing import Any

import click

from .._model.system import System
from .._simulation import report
from .._simulation.simulate import simulate
from .options import Number, json_text, system_options
from .plot_option import plot_option, save_plot
from .trace_options import trace_options


@click.command()
@system_options
@click.option("--horizon", type=Number(), help="Stop each replication at this time.")
@click.option("--jobs", type=Number(), help="Stop each replication after this many arrivals.")
@click.option(
    "--precision",
    type=Number(),
    help="Stop when the mean response time is known to this share. Default: 0.01.",
)
@click.option("--warmup", help="A time, or auto. Default: auto, or 0 with a trace.")
@click.option("--replications", type=Number(), default=1, help="Independent runs to pool.")
@click.option("--seed", type=Number(), help="Fixes the result. By default one is drawn and shown.")
@click.option("--threads", type=Number(), help="Over replications. Default: every usable CPU.")
@click.option("--engine", default="auto", help="auto (default), workload or event.")
@trace_options
@plot_option("the tail of the response time")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option(
    "--progress/--no-progress", default=None, help="Default: for long runs on a terminal."
)
def command(
    system: System, warmup: str | None, as_json: bool, progress: bool | None, **options: Any
) -> None:
    """Simulate a system to its steady state.

    Results go to stdout; progress and warnings go to stderr.

    \b
    Examples:
      replicaq run --servers 10000 --load 0.7 --policy "Redundancy(2)"
      replicaq run --servers 100 --load 0.9 --policy "JSQ(2)" \\
          --service "Erlang(2)" --discipline ps --precision 0.002 --json
      replicaq run --servers 8 --load 0.6 --policy "Threshold(0, 2)" \\
          --trace requests.csv --time TIMESTAMP --size GeneratedTokens
    """
    if warmup is not None:
        try:
            options["warmup"] = float(warmup)
        except ValueError:
            options["warmup"] = warmup
    picture = options.pop("plot")
    result = simulate(system, progress="auto" if progress is None else progress, **options)
    if as_json:
        click.echo(json_text(report.as_values(result)))
    else:
        click.echo(report.as_text(result, warnings=False))
    save_plot(picture, "tails", result)
