"""Hubs on a map: their cells, their sectors, and which SAPs are attached to them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, RegularPolygon, Wedge
from matplotlib.patheffects import withStroke

from hetnet_sim.radio.antennas import BEAMWIDTH_DEG, Arrays
from hetnet_sim.radio.geometry import as_points, as_rows
from hetnet_sim.report.style import COLOURS, GREY
from hetnet_sim.scenario.layout import layout_of
from hetnet_sim.scenario.network import is_directional, is_network
from hetnet_sim.scenario.schema import Scenario

STUB = 0.3  # of a cell's radius: the length of a sector's wedge, and of a line that wraps around


def draw_hubs(ax: Axes, scenario: Scenario, nodes: pd.DataFrame) -> None:
    """`nodes` is one drop of the `layout` dataset."""
    hubs, saps = (nodes[nodes["kind"] == kind] for kind in ("hub", "sap"))
    places, sectors = hubs[["x_m", "y_m"]].to_numpy(), scenario.network.sectors
    layout, network = layout_of(scenario, places), is_network(scenario)
    radius_m = layout.radius_m
    facings = 90 - np.degrees(Arrays(scenario.hub, sectors).bearings)
    for site, place in enumerate(map(tuple, places)):
        cell = (
            RegularPolygon(place, 6, radius=radius_m)
            if layout.hexagonal
            else Circle(place, radius_m)
        )
        cell.set(fill=False, color=GREY, linestyle=":", linewidth=0.8)
        ax.add_patch(cell)
        for facing in facings if is_directional(scenario) else ():
            edges = (facing - BEAMWIDTH_DEG / 2, facing + BEAMWIDTH_DEG / 2)
            ax.add_patch(Wedge(place, STUB * radius_m, *edges, color=COLOURS[1], alpha=0.35, lw=0))
        if network:
            ax.annotate(
                str(site),
                place,
                (4, 3),
                textcoords="offset points",
                color=COLOURS[1],
                zorder=5,
                fontsize=7,
                weight="bold",
                path_effects=[withStroke(linewidth=1.5, foreground="white")],
            )
    ax.scatter(
        places[:, 0],
        places[:, 1],
        35 if network else 70,
        COLOURS[1],
        marker="^",
        label="Hub",
        zorder=4 if network else 2,
    )
    if network:
        ends, sites = (
            as_points(saps[["x_m", "y_m"]].to_numpy()),
            saps["sector"].to_numpy() // sectors,
        )
        offsets = layout.offsets(ends, layout.sites)[np.arange(len(ends)), sites]
        wraps = np.abs(ends - offsets - layout.sites[sites]) > radius_m
        offsets[wraps] *= STUB * radius_m / np.abs(offsets[wraps])
        lines = list(np.stack([as_rows(ends), as_rows(ends - offsets)], axis=1))
        label = "Attachment, at the start"
        ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4, zorder=1, label=label))
