"""Roof corners as places for hubs. A corner sees down into two streets, unlike a roof's middle."""

import numpy as np
import shapely

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.inputs.buildings.heights import TALLEST_M
from hetnet_sim.radio.geometry import as_points
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.planning.areas import Candidates
from hetnet_sim.units import Complexes, Floats, Ints

INSET_M = 0.5  # from the edges of the roof
DETAIL_M = 2.0  # a bend in the outline that is smaller is no corner
MOST_LINKS = 4_000_000  # between candidates and sites, each of which is tested for line of sight


def _corners(city: City) -> tuple[Complexes, Ints]:
    """The outer corners of all roofs, and the building of each."""
    roofs = shapely.buffer(city.footprints, -INSET_M, join_style="mitre")
    outlines = shapely.simplify(shapely.convex_hull(roofs), DETAIL_M)
    coordinates, buildings = shapely.get_coordinates(outlines, return_index=True)
    is_repeated = np.diff(buildings, append=-1) != 0  # a ring ends where it began
    return as_points(coordinates[~is_repeated]), buildings[~is_repeated]


def _highest_of_each_square(places: Complexes, heights_m: Floats, most: int) -> Ints:
    """At most so many of the places, from the finest grid of squares that leaves no more."""
    by_height = np.argsort(-heights_m, kind="stable")
    kept = by_height
    side_m = DETAIL_M
    while len(kept) > most:
        squares = np.round(places[by_height] / side_m)
        kept = by_height[np.unique(squares, return_index=True)[1]]
        side_m *= 1.2
    return np.sort(kept)


def roof_candidates(area: Scenario, city: City, sites: int, mast_m: float) -> Candidates:
    """The corners within the area, which lies about the origin, that no higher roof covers."""
    places, buildings = _corners(city)
    roofs_m = city.heights_m[buildings]
    usable = (np.abs(places) <= area.cell.radius_m) & (city.roofs_m(places) == roofs_m)
    usable &= roofs_m + mast_m <= TALLEST_M
    if not usable.any():
        raise InputError("--candidates roofs: no roof lies within cell.radius_m of the centre")
    corners = np.flatnonzero(usable)
    # A file may hold a building twice.
    corners = corners[np.sort(np.unique(places[corners].round(1), return_index=True)[1])]
    most = min(limits.ROOF_CANDIDATES, MOST_LINKS // sites)
    kept = corners[_highest_of_each_square(places[corners], roofs_m[corners], most)]
    note = f"{len(kept):,} candidates: roof corners, with masts of {mast_m:g} m."
    if len(kept) < len(corners):
        note += f" Of {len(corners):,} corners, each is the highest in its neighbourhood."
    return Candidates(
        places=places[kept],
        names=[""] * len(kept),
        heights_m=(roofs_m[kept] + mast_m).round(2),
        powers_dbm=np.full(len(kept), area.hub.power_dbm),
        notes=[note],
        roofs=buildings[kept],
    )
