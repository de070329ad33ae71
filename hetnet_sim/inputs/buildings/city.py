"""Buildings as prisms on flat ground, and the questions that others ask of them.

Points are complex, east + j north, in metres from the scenario's origin.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely

from hetnet_sim.units import Bools, Complexes, Floats, Ints

KERB_M = 1.5  # a pole stands at least this far from a wall
LARGEST_COURTYARD_M2 = 1e4  # larger enclosed ground is taken to have streets of its own


class Walls(NamedTuple):
    """The W straight sides of all footprints. Each has its building on its left."""

    starts: Complexes
    ends: Complexes
    buildings: Ints
    heights_m: Floats


def _as_shapes(points: Complexes) -> np.ndarray:
    return shapely.points(points.real, points.imag)


def _boxes(first: Complexes, second: Complexes, margin_m: Floats | float) -> np.ndarray:
    """The rectangle around each pair of points, widened on all sides."""
    return shapely.box(
        np.minimum(first.real, second.real) - margin_m,
        np.minimum(first.imag, second.imag) - margin_m,
        np.maximum(first.real, second.real) + margin_m,
        np.maximum(first.imag, second.imag) + margin_m,
    )


class City:
    """B buildings with vertical walls and flat roofs. They may touch or overlap."""

    def __init__(self, footprints: np.ndarray, heights_m: Floats) -> None:
        """`footprints` (B,) are valid shapely polygons, and `heights_m` (B,) are above ground."""
        self.footprints = footprints
        self.heights_m = heights_m

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is sent the city with every drop, and need build its indexes only once."""
        outlines = tuple(shapely.to_wkb(self.footprints))
        return _unpickled, (outlines, tuple(self.heights_m.tolist()))

    @cached_property
    def walls(self) -> Walls:
        """Those of courtyards too."""
        # Normalised outer rings run clockwise, so reversing puts the building on the left.
        oriented = shapely.reverse(shapely.normalize(self.footprints))
        rings, buildings = shapely.get_rings(oriented, return_index=True)
        coordinates, ring = shapely.get_coordinates(rings, return_index=True)
        corners = coordinates[:, 0] + 1j * coordinates[:, 1]
        first = np.flatnonzero((ring[:-1] == ring[1:]) & (corners[:-1] != corners[1:]))
        owners = buildings[ring[first]]
        return Walls(corners[first], corners[first + 1], owners, self.heights_m[owners])

    @cached_property
    def _wall_index(self) -> shapely.STRtree:
        ends = np.column_stack([self.walls.starts, self.walls.ends])
        return shapely.STRtree(shapely.linestrings(ends.view(float).reshape(-1, 2, 2)))

    @cached_property
    def _footprint_index(self) -> shapely.STRtree:
        return shapely.STRtree(self.footprints)

    @cached_property
    def _block_index(self) -> shapely.STRtree:
        """The buildings with their kerbs, and with the courtyards that they enclose."""
        widened = shapely.buffer(self.footprints, KERB_M, join_style="mitre", mitre_limit=1.5)
        blocks = shapely.get_parts(shapely.union_all(widened))
        rings, block = shapely.get_rings(blocks, return_index=True)
        is_hole = np.diff(block, prepend=-1) == 0
        holes = shapely.polygons(rings[is_hole])
        courtyards = holes[shapely.area(holes) <= LARGEST_COURTYARD_M2]
        return shapely.STRtree(np.concatenate([widened, courtyards]))

    def walls_near(self, starts: Complexes, ends: Complexes, margin_m: Floats) -> tuple[Ints, Ints]:
        """Pairs of a segment and a wall. They include all that lie within `margin_m`."""
        segments, walls = self._wall_index.query(_boxes(starts, ends, margin_m))
        return segments, walls

    def wall_distances_m(self, points: Complexes) -> Floats:
        """From each point to the nearest wall."""
        shapes = _as_shapes(points)
        return self._wall_index.query_nearest(shapes, return_distance=True, all_matches=False)[1]

    def holds(self, buildings: Ints, points: Complexes) -> Bools:
        """Whether each point lies within the footprint of the building that is paired with it."""
        return shapely.contains_xy(self.footprints[buildings], points.real, points.imag)

    def buildings_at(self, points: Complexes) -> tuple[Ints, Ints]:
        """Every pair of a point and a building whose footprint holds it."""
        numbers, buildings = self._footprint_index.query(_as_shapes(points))
        held = self.holds(buildings, points[numbers])
        return numbers[held], buildings[held]

    def roofs_m(self, points: Complexes) -> Floats:
        """The height of the highest roof over each point; 0 on open ground."""
        numbers, buildings = self.buildings_at(points)
        heights_m = np.zeros(len(points))
        np.maximum.at(heights_m, numbers, self.heights_m[buildings])
        return heights_m

    def may_step(self, before: Complexes, after: Complexes) -> Bools:
        """Whether each walker stays on open ground, or under a roof of the same height."""
        return self.roofs_m(before) == self.roofs_m(after)

    def in_street(self, points: Complexes) -> Bools:
        """Whether each point is on open ground, clear of the walls and in no courtyard."""
        in_blocks, _ = self._block_index.query(_as_shapes(points), "intersects")
        return ~np.isin(np.arange(len(points)), in_blocks)

    def beyond_m(self, points: Complexes) -> Floats:
        """How far each point lies outside the convex hull of all buildings."""
        hull = shapely.convex_hull(shapely.multipolygons(self.footprints))
        return shapely.distance(hull, _as_shapes(points))


@lru_cache(maxsize=1)
def _unpickled(outlines: tuple[bytes, ...], heights_m: tuple[float, ...]) -> City:
    return City(shapely.from_wkb(outlines), np.array(heights_m))
