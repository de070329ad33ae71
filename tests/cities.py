"""Random cities, and line of sight found the slow and obvious way."""

import numpy as np
import shapely

from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.radio.line_of_sight import Antennas

LOT_M = 30.0


def random_city(count, seed=0):
    """Star-shaped buildings at a fixed density, which may overlap. Some have a courtyard."""
    rng = np.random.default_rng(seed)
    footprints = []
    for middle in LOT_M * np.sqrt(count) * rng.random((count, 2)):
        turns = 2 * np.pi * (np.arange(8) + rng.random(8)) / 8
        spokes = rng.uniform(8, 15, (8, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
        holes = [middle + spokes / 3] if rng.random() < 0.2 else []
        footprints.append(shapely.Polygon(middle + spokes, holes))
    return City(np.array(footprints), rng.uniform(6, 40, count))


def random_links(city, count, longest_m=400.0, seed=1):
    """Both ends, anywhere in the city: also on roofs and under them."""
    rng = np.random.default_rng(seed)
    side_m = LOT_M * np.sqrt(len(city.footprints))
    starts = side_m * rng.random((count, 2))
    ends = np.clip(starts + min(longest_m, side_m) * rng.uniform(-0.7, 0.7, (count, 2)), 0, side_m)
    return (
        Antennas(starts @ [1, 1j], rng.uniform(1.5, 25, count)),
        Antennas(ends @ [1, 1j], rng.uniform(5, 90, count)),
    )


def clipped_line_of_sight(city, one, other):
    """Clips each link against the polygons that it meets, and looks at the ends of the pieces."""
    ends = np.column_stack([one.places, other.places])
    lines = shapely.linestrings(ends.view(float).reshape(-1, 2, 2))
    links, buildings = shapely.STRtree(city.footprints).query(lines, "intersects")
    pieces = shapely.intersection(lines[links], city.footprints[buildings])
    points, piece = shapely.get_coordinates(pieces, return_index=True)
    link = links[piece]
    shares = np.abs(points @ [1, 1j] - one.places[link]) / np.abs(other.places - one.places)[link]
    heights_m = one.heights_m[link] + shares * (other.heights_m - one.heights_m)[link]
    return ~np.isin(np.arange(len(lines)), link[heights_m < city.heights_m[buildings[piece]]])
