"""`run` and `sweep`."""

import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from hetnet_sim.cli import options as o
from hetnet_sim.cli.progress import progress_bar
from hetnet_sim.cli.results import print_run, print_sweep
from hetnet_sim.plugins.user_code import user_trace

if TYPE_CHECKING:
    from hetnet_sim.scenario.schema import Scenario


def repeat_advice(overwrite: bool) -> str:
    """How to go on with a sweep that was stopped."""
    without = " without --overwrite" if overwrite else ""
    return f"Finished parts are kept; run the same command{without} to continue."


def _run_advice(extend: bool, overwrite: bool) -> str:
    if extend:
        return repeat_advice(overwrite=False)
    if overwrite:
        return "Finished parts are kept; give --resume in place of --overwrite to continue."
    return "Finished parts are kept; add --resume to the same command to continue."


def _check_source(source: str, out: Path, scenario: "Scenario", code: dict[str, Any]) -> None:
    """`simulate` and `sweep` are given a loaded scenario here, so they cannot protect its file."""
    from hetnet_sim.engine.core.parts import gather
    from hetnet_sim.traces.scenario_file import check_source

    with_policies, _ = gather(scenario, **code)
    check_source(source, out, with_policies)


@contextmanager
def resumable(advice: str) -> Iterator[None]:
    """Show an error in a user's code by their own lines, and give advice if the work is stopped."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if trace := user_trace(error):  # here, since Typer would hide an EOFError or a broken pipe
            print(f"error: {trace}", file=sys.stderr)
            raise Exit(1) from None
        if isinstance(error, KeyboardInterrupt | OSError | BrokenExecutor):
            print(f"Stopped early. {advice}", file=sys.stderr)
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
    span: o.Span = None,
    drops: o.Drops = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run in DIR.")] = False,
    extend: Annotated[
        bool,
        Option(
            "--extend", help="Add drops or policies to the run in DIR. Keep its other settings."
        ),
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in DIR.")] = False,
    json: o.Json = False,
) -> None:
    """Simulate a scenario and print its summary."""
    scenario = o.scenario_from(source, settings, slots=slots, span=span, drops=drops, seed=seed)
    with resumable(_run_advice(extend, overwrite)), progress_bar() as progress:
        from hetnet_sim.studies.run import simulate

        code = o.named_code(policies, models, processes, measures)
        if overwrite:
            _check_source(source, out, scenario, code)
        result = simulate(
            scenario,
            out,
            **code,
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
        Option(
            metavar="KEY=VALUES", help="A key's values, as a,b,c or first:last:step; repeatable."
        ),
    ] = None,
    grid: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML file with a list of values for each key.")
    ] = None,
    policies: o.Policies = None,
    models: o.Models = None,
    processes: o.Processes = None,
    measures: o.Measures = None,
    slots: o.Slots = None,
    span: o.Span = None,
    drops: o.Drops = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    metric: Annotated[
        str | None,
        Option(metavar="NAME", help="The metric to print, plot and refine; by default throughput."),
    ] = None,
    precision: Annotated[
        float | None,
        Option(help="Add drops until the metric's confidence interval is within this share of it."),
    ] = None,
    max_drops: Annotated[int, o.whole("The most drops that --precision gives a point.")] = 1000,
    extend: Annotated[bool, Option("--extend", hidden=True)] = False,  # a sweep always does
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the sweep in DIR.")] = False,
    json: o.Json = False,
) -> None:
    """Simulate a grid of settings. Run it again to resume it, or to add to it."""
    scenario = o.scenario_from(source, settings, slots=slots, span=span, drops=drops, seed=seed)
    if metric and ":" in metric:  # one of the user's own
        measures = list(dict.fromkeys([*(measures or []), metric]))
    with resumable(repeat_advice(overwrite)), progress_bar() as progress:
        from hetnet_sim.report.html.page import save_curves
        from hetnet_sim.studies.sweeps import grids, sweeper

        values = grids.read_grid(grid) if grid else {}
        values |= {key: grids.parse_values(text) for key, text in o.pairs("--vary", vary).items()}
        code = o.named_code(policies, models, processes, measures)
        if overwrite:
            _check_source(source, out, scenario, code)
        result = sweeper.sweep(
            scenario,
            values,
            out,
            **code,
            workers=workers,
            scheduler=scheduler,
            precision=precision,
            metric=metric,
            max_drops=max_drops,
            overwrite=overwrite,
            progress=progress,
        )
    print_sweep(result, o.Format.json if json else o.Format.table)
    save_curves(result, result._index.metric)
    if result.failures:
        raise Exit(1)
