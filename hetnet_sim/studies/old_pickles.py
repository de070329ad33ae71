"""Lets a `Run` or `Sweep` that release 1.1 pickled be loaded, though its parts have moved."""

import sys
from types import ModuleType

from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.studies.statistics.correlation_time import CorrelationTime
from hetnet_sim.studies.statistics.intervals import Estimate
from hetnet_sim.studies.statistics.readings import Readings
from hetnet_sim.studies.statistics.samples import Samples, Sums

# By the module and name that such a pickle gives.
_MOVED: dict[str, dict[str, type]] = {
    "hetnet_sim.inputs.frames": {"Frame": Frame},
    "hetnet_sim.studies.intervals": {"Estimate": Estimate},
    "hetnet_sim.studies.memory": {"Memory": CorrelationTime},
    "hetnet_sim.studies.readings": {"Readings": Readings},
    "hetnet_sim.studies.samples": {"Samples": Samples, "Sums": Sums},
}


def register_old_paths() -> None:
    """Make the old modules importable, with only the classes that pickles name."""
    for path, classes in _MOVED.items():
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module).update(classes)
