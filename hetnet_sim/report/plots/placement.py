"""The picture of a placement."""

from functools import partial
from pathlib import Path

from hetnet_sim.report.plots.figures import compose
from hetnet_sim.report.plots.maps import plot_map
from hetnet_sim.report.style import save
from hetnet_sim.studies.run import Run

MAP_IN = 2.8  # the height of a map that is one column wide


def save_map(run: Run, stem: Path) -> None:
    """Write the run's map as STEM.png and STEM.pdf."""
    save(compose([partial(plot_map, run)], MAP_IN), stem)
