"""`calibrate`."""

import sys
from functools import partial
from typing import Annotated

from typer import Option

from hetnet_sim.cli import options as o
from hetnet_sim.cli.printing import print_grid, print_notes


def calibrate(
    out: o.Out,
    drops: Annotated[int, Option(help="The number of layouts for each case.")] = 16,
    seed: Annotated[int, Option(help="The random seed.")] = 0,
) -> None:
    """Compare gains and spreads with 3GPP's calibration."""
    from hetnet_sim.calibration import calibrate as calibration
    from hetnet_sim.calibration import spreads
    from hetnet_sim.calibration.companies import CREDIT, SPREADS_CREDIT

    tables = calibration.calibrate(out, seed, drops, partial(print, file=sys.stderr))
    for grid in (calibration.deviations(tables.gains), spreads.deviations(tables.spreads)):
        print_grid(grid)
        print()
    print_notes(
        [
            f"Reference for the gains: {CREDIT}.",
            f"Reference for the spreads: {SPREADS_CREDIT}.",
            f"Curves, data and each case's scenario are in {out}.",
        ]
    )
