"""`run` and `sweep`."""

import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from hetnet_sim.cli import options as o
from hetnet_sim.cli.progress import progress_bar
from hetnet_sim.cli.results import print_run, print_sweep
from hetnet_sim.plugins.user_code import own_trace


@contextmanager
def resumable(advice: str) -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if trace := own_trace(error):  # here, since Typer would hide an EOFError or a broken pipe
            print(f"error: {trace}", file=sys.stderr)
            raise Exit(1) from None
        if isinstance(error, KeyboardInterrupt | OSError | BrokenExecutor):
            print(f"Stopped early. Finished parts are kept; {advice}.", file=sys.stderr)
        if isinstance(error, KeyboardInterrupt):
            raise Exit(130) from None
        raise


def run(
    source: o.Source,
    out: o.Out,
    policies: o.Policies = None,
    models: o.Models = None,
    processes: o.Processes = None,
    measures: o.Measures = None,
    slots: o.Slots = None,
    drops: o.Drops = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run in DIR.")] = False,
    extend: Annotated[
        bool, Option("--extend", help="Add the drops and policies that the run in DIR lacks.")
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in DIR.")] = False,
    json: o.Json = False,
) -> None:
    """Simulate a scenario and print its summary."""
    scenario = o.scenario_from(source, settings, slots=slots, drops=drops, seed=seed)
    advice = "run the same command" if extend else "add --resume to the same command"
    with resumable(f"{advice} to go on"), progress_bar() as progress:
        from hetnet_sim.studies.run import simulate

        result = simulate(
            scenario,
            out,
            **o.named_code(policies, models, processes, measures),
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            extend=extend,
            overwrite=overwrite,
            progress=progress,
        )
    print_run(result, o.Format.json if json else o.Format.table)


def sweep(
    source: o.Source,
    out: o.Out,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUES", help="Values as a,b,c or first:last:step; repeatable."),
    ] = None,
    grid: Annotated[
        Path | None, Option(metavar="FILE", help="TOML with a list for each key.")
    ] = None,
    policies: o.Policies = None,
    models: o.Models = None,
    processes: o.Processes = None,
    measures: o.Measures = None,
    slots: o.Slots = None,
    drops: o.Drops = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    metric: Annotated[
        str, Option(metavar="NAME", help="The metric to print, plot and refine.")
    ] = "throughput_with_saps_bps",
    precision: Annotated[
        float | None, Option(help="Add drops until the half-interval is this fraction of it.")
    ] = None,
    max_drops: Annotated[int, o.whole("The most drops that --precision gives a point.")] = 1000,
    extend: Annotated[bool, Option("--extend", hidden=True)] = False,  # a sweep always does
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the sweep in DIR.")] = False,
    json: o.Json = False,
) -> None:
    """Simulate a grid of settings. Run it again to resume it, or to add to it."""
    scenario = o.scenario_from(source, settings, slots=slots, drops=drops, seed=seed)
    if ":" in metric:  # one of the user's own
        measures = list(dict.fromkeys([*(measures or []), metric]))
    with resumable("run the same command to go on"), progress_bar() as progress:
        from hetnet_sim.report.html.page import save_curves
        from hetnet_sim.studies.sweeps import grids, sweeper

        values = grids.read_grid(grid) if grid else {}
        values |= {key: grids.parse_values(text) for key, text in o.pairs("--vary", vary).items()}
        result = sweeper.sweep(
            scenario,
            values,
            out,
            **o.named_code(policies, models, processes, measures),
            workers=workers,
            scheduler=scheduler,
            precision=precision,
            metric=metric,
            max_drops=max_drops,
            overwrite=overwrite,
            progress=progress,
        )
    print_sweep(result, o.Format.json if json else o.Format.table)
    save_curves(result, metric)
    if result.failures:
        raise Exit(1)
