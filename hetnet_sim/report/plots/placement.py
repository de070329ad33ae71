"""The picture of a placement."""

from functools import partial
from pathlib import Path

from hetnet_sim.report.plots.drawing import compose
from hetnet_sim.report.plots.maps import plot_map
from hetnet_sim.report.style import save
from hetnet_sim.studies.run import Run


def save_map(run: Run, stem: Path) -> None:
    """Write the run's map as STEM.png and STEM.pdf."""
    save(compose([partial(plot_map, run)], 1, (7.5, 6.2)), stem)
