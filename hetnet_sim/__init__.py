"""Simulate cellular networks whose small cells have wireless backhaul.

The names in `__all__` and the modules `models`, `report` and `gym` are the public interface. They
load on first use, so that the command line starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hetnet_sim._version import __version__

if TYPE_CHECKING:
    from hetnet_sim.errors import ConvergenceWarning, ModelWarning, PolicyError
    from hetnet_sim.policies.protocol import Decision, Policy, Slot
    from hetnet_sim.scenario.loader import load_scenario
    from hetnet_sim.solvers.admission import admit
    from hetnet_sim.solvers.auc import auc
    from hetnet_sim.solvers.blocks import algorithm1, algorithm2, max_min_sinr
    from hetnet_sim.solvers.users import admit_users
    from hetnet_sim.studies.run import Run, open_run, simulate
    from hetnet_sim.studies.stepping import Simulation
    from hetnet_sim.studies.sweeps.results import Sweep, open_sweep
    from hetnet_sim.studies.sweeps.sweeper import sweep

_HOMES = {
    "ConvergenceWarning": "errors",
    "Decision": "policies.protocol",
    "ModelWarning": "errors",
    "Policy": "policies.protocol",
    "PolicyError": "errors",
    "Run": "studies.run",
    "Simulation": "studies.stepping",
    "Slot": "policies.protocol",
    "Sweep": "studies.sweeps.results",
    "admit": "solvers.admission",
    "admit_users": "solvers.users",
    "algorithm1": "solvers.blocks",
    "algorithm2": "solvers.blocks",
    "auc": "solvers.auc",
    "load_scenario": "scenario.loader",
    "max_min_sinr": "solvers.blocks",
    "open_run": "studies.run",
    "open_sweep": "studies.sweeps.results",
    "simulate": "studies.run",
    "sweep": "studies.sweeps.sweeper",
}

__all__ = [
    "ConvergenceWarning",
    "Decision",
    "ModelWarning",
    "Policy",
    "PolicyError",
    "Run",
    "Simulation",
    "Slot",
    "Sweep",
    "__version__",
    "admit",
    "admit_users",
    "algorithm1",
    "algorithm2",
    "auc",
    "load_scenario",
    "max_min_sinr",
    "open_run",
    "open_sweep",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name in ("gym", "models", "report"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
