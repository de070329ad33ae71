"""Buildings on a map, and which backhaul links they block."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from hetnet_sim.report.plots.hubs import backhaul_lines
from hetnet_sim.report.style import COLOURS, GREY
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.weather import replays_gains
from hetnet_sim.studies.run import Run
from hetnet_sim.units import Floats

MOST_CORNERS = 150_000  # beyond this, the lowest buildings are left out
DETAIL = 1 / 2000  # of the city's width: outlines are simplified by this much
SHADES = ("#e9e6e1", "#d3cfc8", "#b3aea5")  # each for a third of the built area, lowest first
CLEAR = COLOURS[0]
BLOCKED = GREY
RELAYED = COLOURS[3]


class HeightClass(NamedTuple):
    """Buildings of one shade. Each outline is an array (corners, 2) of metres east and north."""

    name: str
    colour: str
    outlines: list[Floats]


class Links(NamedTuple):
    """Backhaul links of one state, each an array (2, 2) from the SAP to its parent."""

    name: str
    colour: str
    dashed: bool
    lines: list[Floats]


class Townscape(NamedTuple):
    """What buildings and relays add to a map. Both lists are empty without any."""

    buildings: list[HeightClass]
    links: list[Links]


def _height_classes(footprints: np.ndarray, heights_m: Floats) -> list[HeightClass]:
    import shapely

    west, south, east, north = shapely.total_bounds(footprints)
    tolerance_m = DETAIL * max(east - west, north - south)
    rings = shapely.get_exterior_ring(shapely.simplify(footprints, tolerance_m))
    tallest = np.argsort(-heights_m, kind="stable")
    shown = tallest[np.cumsum(shapely.get_num_coordinates(rings)[tallest]) <= MOST_CORNERS]
    areas_m2 = shapely.area(footprints[shown])
    thirds = [1 / 3, 2 / 3]
    edges_m = np.quantile(heights_m[shown], thirds, weights=areas_m2, method="inverted_cdf").round()
    shades = np.searchsorted(edges_m, heights_m[shown].round())
    classes = []
    for shade in np.unique(shades):
        members = shown[shades == shade]
        span = dict.fromkeys(f"{m:.0f}" for m in heights_m[members[[-1, 0]]])
        outlines = [shapely.get_coordinates(ring) for ring in rings[members]]
        classes.append(HeightClass(f"Building, {' to '.join(span)} m", SHADES[shade], outlines))
    if len(shown) < len(heights_m):
        classes[0] = classes[0]._replace(name=f"{classes[0].name}; lower ones are not drawn")
    return classes


def _links(scenario: Scenario, nodes: pd.DataFrame, when: str) -> list[Links]:
    """By their senders and, among buildings, by whether they are clear or blocked."""
    saps = nodes[nodes["kind"] == "sap"]
    lines = np.array(backhaul_lines(scenario, nodes))
    is_relayed = saps["parent"].fillna(-1).to_numpy() >= 0
    is_blocked = ~saps["los"].to_numpy(bool) & scenario.buildings.exist
    clear = "Line of sight" if scenario.buildings.exist else "Link from a hub"
    kinds = [
        ("Blocked link", BLOCKED, True, is_blocked & ~is_relayed),
        (clear, CLEAR, False, ~is_blocked & ~is_relayed),
        ("Link from a relay", RELAYED, False, ~is_blocked & is_relayed),
        ("Blocked link from a relay", RELAYED, True, is_blocked & is_relayed),
    ]
    return [
        Links(f"{name}{when} ({members.sum()})", colour, dashed, list(lines[members]))
        for name, colour, dashed, members in kinds
        if members.any() or (scenario.buildings.exist and colour != RELAYED)
    ]


def townscape(run: Run, nodes: pd.DataFrame, when: str) -> Townscape:
    """`nodes` is one drop of the `layout` dataset, and `when` says in the legend which it is."""
    scenario = run.scenario
    city = run._directory.read_buildings() if scenario.buildings.exist else None
    shows_links = has_relays(scenario) or (city is not None and not replays_gains(scenario))
    return Townscape(
        [] if city is None else _height_classes(city.footprints, city.heights_m),
        _links(scenario, nodes, when) if shows_links else [],
    )


def draw_townscape(ax: Axes, town: Townscape) -> None:
    """Draw beneath all else. The sites, and not the buildings, set the limits of the axes."""
    for name, colour, outlines in town.buildings:
        shapes = PolyCollection(outlines, facecolor=colour, linewidth=0, zorder=0, label=name)
        ax.add_collection(shapes, autolim=False)
    for name, colour, dashed, lines in town.links:
        style: dict[str, Any] = {"linewidths": 0.9}
        if dashed:
            style = {"linewidths": 0.6, "linestyles": [(0, (3, 2))]}
        ax.add_collection(LineCollection(lines, colors=colour, zorder=1, label=name, **style))
