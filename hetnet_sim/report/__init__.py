"""Plots of runs and sweeps, and the HTML report that gathers them.

Each plot draws on the Matplotlib axes that it is given, or on a new pyplot figure, and returns
the axes.
"""

from hetnet_sim.report.html.page import write_report
from hetnet_sim.report.plots.curves import plot_curves, plot_differences
from hetnet_sim.report.plots.distributions import (
    plot_file_delay,
    plot_full_power_sinr,
    plot_sinr,
    plot_user_throughput,
)
from hetnet_sim.report.plots.drops import plot_throughput
from hetnet_sim.report.plots.hours import plot_hour_of_day
from hetnet_sim.report.plots.load import plot_load
from hetnet_sim.report.plots.maps import plot_map
from hetnet_sim.report.plots.policies import plot_carried, plot_cost, plot_unserved

__all__ = [
    "plot_carried",
    "plot_cost",
    "plot_curves",
    "plot_differences",
    "plot_file_delay",
    "plot_full_power_sinr",
    "plot_hour_of_day",
    "plot_load",
    "plot_map",
    "plot_sinr",
    "plot_throughput",
    "plot_unserved",
    "plot_user_throughput",
    "write_report",
]
