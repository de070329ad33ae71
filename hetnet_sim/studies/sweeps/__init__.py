"""Sweeps: a run for each point of a grid of scenario values."""

# Users' pickles name these by this path.
from hetnet_sim.studies.sweeps.results import Index, Point, Sweep, open_sweep

__all__ = ["Index", "Point", "Sweep", "open_sweep"]
