"""A scenario's buildings, and what is wrong with its sites among them."""

import warnings
from typing import NamedTuple

import numpy as np
import shapely

from hetnet_sim.errors import ModelWarning
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.inputs.buildings.reader import frame_at_hub, open_buildings, read_city
from hetnet_sim.inputs.buildings.street_grid import street_grid
from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.inputs.tables.cells import counted, listed, quoted
from hetnet_sim.scenario.layout import Layout
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Complexes, Floats

MARGIN_M = 20.0  # around the area, for the Fresnel zones of links along its edge
UNMAPPED_M = 100.0  # beyond the last buildings of a file, others may be missing
_RIM = np.exp(2j * np.pi * np.arange(16) / 16)


class Surroundings(NamedTuple):
    """The buildings of a scenario."""

    city: City
    frame: Frame | None  # that of the sites, or else that of the buildings' file
    notes: list[str]


class Masts(NamedTuple):
    """The hubs or the SAPs whose places are fixed."""

    noun: str
    section: str
    places: Complexes
    heights_m: Floats | float
    names: list[str]  # may be empty

    def label(self, number: int | np.integer) -> str:
        name = self.names[number] if self.names else ""
        return f"{self.noun} {number}" + f" {quoted(name)}" * bool(name)


def _reach_m(scenario: Scenario, layout: Layout) -> float:
    """From the middle of a cell to the farthest place that a user may take."""
    mobility = scenario.mobility
    stray_m = max(scenario.saps.radius_m, mobility.range_m * bool(mobility.speed_mps))
    return layout.radius_m + stray_m + MARGIN_M


def gather_buildings(scenario: Scenario, layout: Layout, frame: Frame | None) -> Surroundings:
    """Those around the layout's cells and sites. `frame` is that of the site files, if any."""
    settings = scenario.buildings
    outside = ~layout.covers(np.column_stack([layout.sites.real, layout.sites.imag]))
    middles = np.union1d(layout.cells, layout.sites[outside])
    reach_m = _reach_m(scenario, layout)
    if settings.layout == "grid":
        city = street_grid(settings, layout.centre or 0j, middles, reach_m)
        note = f"An invented street grid has {counted(len(city.heights_m), 'building')}."
        return Surroundings(city, frame, [note])
    file = open_buildings(settings)
    frame = frame or frame_at_hub(file, scenario.hub)
    # Every link lies within the convex hull of the cells and the sites.
    hull = shapely.convex_hull(shapely.multipoints(middles.view(float).reshape(-1, 2)))
    city, notes = read_city(file, settings, frame, shapely.buffer(hull, reach_m))
    return Surroundings(city, frame, notes)


def _warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=3)


def check_masts(city: City, masts: Masts) -> None:
    """Warn of antennas that are under a roof, or far beyond the last building."""
    roofs_m = city.roofs_m(masts.places)
    heights_m = np.broadcast_to(masts.heights_m, roofs_m.shape)
    if len(inside := np.flatnonzero(heights_m < roofs_m)):
        described = [
            f"{masts.label(n)} (at {heights_m[n]:g} m, under a roof at {roofs_m[n]:g} m)"
            for n in inside
        ]
        _warn(
            f"{counted(len(inside), masts.noun)} inside a building, with no line of sight: "
            f"{listed(described, 5)}. Heights count from the ground. Correct the position, or "
            f"{masts.section}.height_m or {masts.section}.height_column."
        )
    if len(beyond := np.flatnonzero(city.beyond_m(masts.places) > UNMAPPED_M)):
        _warn(
            f"{counted(len(beyond), masts.noun)} over {UNMAPPED_M:g} m beyond the last buildings, "
            f"where the ground is taken to be open: {listed([masts.label(n) for n in beyond], 5)}."
        )


def check_coverage(city: City, layout: Layout) -> None:
    """Warn if random SAPs may fall far beyond the last building."""
    rims = (layout.cells[:, None] + layout.radius_m * _RIM).ravel()
    if (beyond_m := city.beyond_m(rims).max()) > UNMAPPED_M:
        _warn(
            f"The area reaches {beyond_m:,.0f} m beyond the last buildings, where the ground is "
            "taken to be open. If buildings.file ends there, reduce cell.radius_m."
        )
