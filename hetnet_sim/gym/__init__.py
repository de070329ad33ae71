"""Backhaul admission as a Gymnasium environment. It needs `pip install ".[gym]"`."""

from hetnet_sim.errors import missing_extra

try:
    import gymnasium
except ImportError as error:
    raise ImportError(missing_extra("gymnasium", "gym")) from error

from hetnet_sim.gym.agents import FEATURES, as_policy
from hetnet_sim.gym.environment import AdmissionEnv

__all__ = ["FEATURES", "AdmissionEnv", "as_policy"]

gymnasium.register("hetnet_sim/Admission-v0", f"{__name__}:AdmissionEnv")
