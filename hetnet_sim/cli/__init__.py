"""The command line: argument parsing and printing only.

Commands import what they need when they run, so that `--help` and `check` answer at once.
"""

import sys
import warnings
from concurrent.futures import BrokenExecutor
from typing import Annotated, Any, NoReturn

import typer

from hetnet_sim._version import __version__
from hetnet_sim.cli import (
    budget,
    calibrate,
    instance,
    planning,
    reporting,
    reproduce,
    results,
    running,
    scenarios,
)
from hetnet_sim.errors import InputError, ModelWarning, WorkerError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    running.run,
    scenarios.init,
    scenarios.check,
    results.summary,
    results.compare,
    reporting.report,
    running.sweep,
    budget.budget,
    planning.sites,
    planning.size,
    planning.place,
    reproduce.reproduce,
    calibrate.calibrate,
    instance.admit,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hetnet-sim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate cellular networks whose small-cell access points (SAPs) have wireless backhaul.

    Start with: hetnet-sim run quickstart --out runs/first
    """


def _fail(message: object, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 2 for bad input, 1 for a run that failed, and 130 after Ctrl-C."""
    shown: set[str] = set()

    def show(message: Any, *where: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    if hasattr(sys.stdout, "reconfigure"):  # a legacy code page must not lose a finished result
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            app(arguments, prog_name="hetnet-sim")
        except InputError as error:
            _fail(error, 2)
        except (WorkerError, OSError) as error:
            _fail(error, 1)
        except BrokenExecutor:
            _fail("a worker process was killed, perhaps for lack of memory", 1)
