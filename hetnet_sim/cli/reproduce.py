"""`reproduce`."""

import sys
from typing import Annotated

from typer import Exit, Option

from hetnet_sim.cli import options as o
from hetnet_sim.cli.printing import print_grid, print_notes

ONLY_HELP = (
    "Only this experiment; repeatable. One of convergence, run-time, monte-carlo, target-sweep, "
    "unequal-targets, small-cell-gain, large-system."
)


def _announce(message: str) -> None:
    print(message, file=sys.stderr)


def reproduce(
    out: o.Out,
    only: Annotated[list[str] | None, Option(metavar="NAME", help=ONLY_HELP)] = None,
    quick: Annotated[bool, Option("--quick", help="Use too few samples to quote.")] = False,
    seed: Annotated[int, Option(help="The random seed.")] = 0,
    workers: Annotated[int, Option(help="The number of processes that share the work.")] = 1,
) -> None:
    """Repeat the experiments of Zhao, Quek and Lei (2015).

    This writes their figures and tables, and compares the numbers with the paper's.
    """
    from hetnet_sim.paper import readings
    from hetnet_sim.paper import reproduce as paper
    from hetnet_sim.paper.claims import comparison_grid

    try:
        table, notes, sensitivity = paper.reproduce(
            out, only or (), quick=quick, seed=seed, workers=workers, announce=_announce
        )
    except KeyboardInterrupt:
        _announce("Stopped early. Finished experiments are kept; --only runs the others elsewhere.")
        raise Exit(130) from None
    for name, rows in table.groupby("experiment", sort=False):
        header, *body = comparison_grid(rows)
        print_grid([[name, *header[1:]], *body])
        print()
    if sensitivity:
        print_notes([f"{readings.TITLE}. {readings.CAUTION}"])
        print_grid(sensitivity)
        print()
    print_notes([*notes, f"Pictures, data and this comparison are in {out}."])
