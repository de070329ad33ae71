"""Hubs on a map: the study area, their sectors, and which SAPs are attached to them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from hetnet_sim.radio.antennas import BEAMWIDTH_DEG, Arrays
from hetnet_sim.radio.geometry import as_points, as_rows
from hetnet_sim.report.style import COLOURS, GREY
from hetnet_sim.scenario.layout import Layout, layout_of
from hetnet_sim.scenario.network import is_directional, is_network
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Floats

STUB = 0.3  # of a cell's radius: the length of a sector's wedge, and of a line that wraps around
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 97))
_HEXAGON = 1j * _CIRCLE[::16]


class Backdrop(NamedTuple):
    """Each shape is an array (points, 2) of metres east and north."""

    hubs: Floats
    cells: list[Floats]
    sectors: list[Floats]
    attachments: list[Floats]


def backhaul_lines(scenario: Scenario, nodes: pd.DataFrame) -> list[Floats]:
    """From each SAP to its hub or relay, for one drop of `layout`. One that wraps is cut short."""
    hubs, saps = (nodes[nodes["kind"] == kind] for kind in ("hub", "sap"))
    layout = layout_of(scenario, hubs[["x_m", "y_m"]].to_numpy())
    ends = as_points(saps[["x_m", "y_m"]].to_numpy())
    parents = saps["parent"].fillna(-1).to_numpy(int)
    sites = saps["sector"].to_numpy() // scenario.network.sectors
    senders = np.where(parents < 0, layout.sites[sites], ends[parents])
    offsets = layout.offsets(ends - senders, np.zeros(1, complex))[:, 0]
    wraps = np.abs(ends - offsets - senders) > layout.radius_m
    offsets[wraps] *= STUB * layout.radius_m / np.abs(offsets[wraps])
    return list(np.stack([as_rows(ends), as_rows(ends - offsets)], axis=1))


def _wedge_m(layout: Layout) -> float:
    """Shorter where hubs stand close together, so that their wedges do not cover the map."""
    apart_m = np.abs(layout.sites[:, None] - layout.sites)
    nearest_m = np.where(apart_m > 0, apart_m, np.inf).min(axis=1)
    return STUB * min(layout.radius_m, float(np.median(nearest_m)))


def backdrop(
    scenario: Scenario, nodes: pd.DataFrame, centre_m: tuple[float, float] | None
) -> Backdrop:
    """`nodes` is one drop of the `layout` dataset, and `centre_m` is the manifest's."""
    places = nodes.loc[nodes["kind"] == "hub", ["x_m", "y_m"]].to_numpy()
    sectors = scenario.network.sectors
    layout = layout_of(scenario, places, None if centre_m is None else complex(*centre_m))
    outline = layout.radius_m * (_HEXAGON if layout.hexagonal else _CIRCLE)
    arc = _wedge_m(layout) * np.exp(1j * np.radians(BEAMWIDTH_DEG) * np.linspace(-0.5, 0.5, 9))
    bearings = Arrays(scenario.hub, sectors).bearings if is_directional(scenario) else ()
    wedges = [np.r_[0, 1j * arc * np.exp(-1j * bearing), 0] for bearing in bearings]
    return Backdrop(
        places,
        [as_rows(middle + outline) for middle in layout.cells],
        [as_rows(site + wedge) for site in layout.sites for wedge in wedges],
        backhaul_lines(scenario, nodes) if is_network(scenario) else [],
    )


def draw_backdrop(ax: Axes, shapes: Backdrop, attachment: str) -> None:
    """Draw cells, sectors and attachments. `attachment` is the legend's name for the last."""
    ax.add_collection(LineCollection(shapes.cells, colors=GREY, linestyles=":", linewidths=0.8))
    if shapes.sectors:
        ax.add_collection(PolyCollection(shapes.sectors, color=COLOURS[1], alpha=0.3, linewidth=0))
    if shapes.attachments:
        lines = LineCollection(shapes.attachments, colors=GREY, linewidths=0.4, zorder=1)
        ax.add_collection(lines).set_label(attachment)
    size = 70 if len(shapes.hubs) == 1 else 35
    east, north = shapes.hubs.T
    # Above the sites' dots, since a hub on a roof often stands right beside a site.
    ax.scatter(east, north, size, COLOURS[1], marker="^", label="Hub", zorder=3.5)
