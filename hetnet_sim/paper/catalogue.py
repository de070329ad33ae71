"""The experiments by name, in the paper's order."""

from collections.abc import Callable, Sequence

import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.errors import InputError, import_extra, suggestion
from hetnet_sim.paper import (
    convergence,
    large_system,
    monte_carlo,
    run_time,
    small_cell_gain,
    target_sweep,
    unequal_targets,
)
from hetnet_sim.paper.claims import Result
from hetnet_sim.paper.plan import Plan

_MODULES = {
    "convergence": convergence,
    "run-time": run_time,
    "monte-carlo": monte_carlo,
    "target-sweep": target_sweep,
    "unequal-targets": unequal_targets,
    "small-cell-gain": small_cell_gain,
    "large-system": large_system,
}
EXPERIMENTS: dict[str, Callable[[Plan], Result]] = {name: m.run for name, m in _MODULES.items()}
# One for each table of data that an experiment returns.
PICTURES: dict[str, Callable[[pd.DataFrame], Figure]] = {
    stem: draw for module in _MODULES.values() for stem, draw in module.PICTURES.items()
}
NEED_CVXPY = ("convergence", "run-time")


def select(only: Sequence[str]) -> tuple[list[str], list[str]]:
    """The experiments to run, and a note on any that are skipped. Nothing named is skipped."""
    for name in only:
        if name not in EXPERIMENTS:
            known = ", ".join(EXPERIMENTS)
            hint = suggestion(name, EXPERIMENTS)
            raise InputError(f"experiment {name!r} is not one of {known}.{hint}")
    names = [name for name in EXPERIMENTS if name in only or not only]
    if needy := " and ".join(name for name in names if name in NEED_CVXPY):
        try:
            import_extra("cvxpy", "cvxpy")
        except InputError as error:
            if only:
                raise InputError(f"cannot run {needy}. {error}") from None
            rest = [name for name in names if name not in NEED_CVXPY]
            return rest, [f"Skipped {needy}. {error}"]
    return names, []
