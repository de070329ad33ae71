"""Whether buildings leave a link clear, between any two antennas.

At a distance x along a link of length d, the first Fresnel zone has the radius √(λ x (d − x) / d)
(ITU-R P.530). A link is in line of sight if no building enters the share c of that radius, from
below or from the side. That space is a spheroid with the semi-axes d / 2 and c √(λ d) / 2.

A building enters the spheroid if one of its walls does, or else if it holds the spheroid's lowest
point. Both tests are exact. To spare most walls the test, each link is walked in short steps from
its low end, where it is likeliest to be blocked, until it is blocked or above every roof.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetnet_sim.units import LIGHT_SPEED_MPS, Bools, Complexes, Floats, Ints

if TYPE_CHECKING:  # shapely loads only when there are buildings
    from hetnet_sim.inputs.buildings.city import City

STEP_M = 25.0
MANY_LINKS = 500  # while so many are walked, steps are no longer than that
FAR_STEPS = 16  # with more steps than this to go, a link leaps over open ground
CHUNK_LINKS = 2**14
TOUCHING_M = 1e-6


class Antennas(NamedTuple):
    """One end of the links. The fields of both ends are broadcast against each other."""

    places: Complexes  # east + j north, in metres
    heights_m: Floats | float  # above the ground
    indoors: Bools | bool = False  # if so, the building around it is no obstacle


class _Links(NamedTuple):
    """L links, each from its low end."""

    low: Antennas
    high: Antennas
    directions: Complexes  # along the ground, of length 1
    ground_m: Floats  # the length along the ground
    rise_m: Floats
    half_length_m: Floats  # the spheroid's long semi-axis
    waist_m: Floats  # its short one
    has_indoor_end: Bools


def _from_low_ends(one: Antennas, other: Antennas, zone_m: float) -> _Links:
    """`zone_m` is c² λ."""
    rises = np.less_equal(one.heights_m, other.heights_m)
    low = Antennas(*(np.where(rises, a, b) for a, b in zip(one, other, strict=True)))
    high = Antennas(*(np.where(rises, b, a) for a, b in zip(one, other, strict=True)))
    offsets = high.places - low.places
    ground_m = np.maximum(np.abs(offsets), TOUCHING_M)
    rise_m = np.subtract(high.heights_m, low.heights_m)
    length_m = np.hypot(ground_m, rise_m)
    has_indoor_end = np.logical_or(low.indoors, high.indoors)
    directions = np.exp(1j * np.angle(offsets))
    waist_m = np.sqrt(zone_m * length_m) / 2
    return _Links(low, high, directions, ground_m, rise_m, length_m / 2, waist_m, has_indoor_end)


def _dot(one: Floats, other: Floats) -> Floats:
    return (one * other).sum(axis=0)


def _nearest_share(start: Floats, edge: Floats) -> Floats:
    """Where, from 0 to 1, the segments from `start` along `edge` (3, n) pass nearest the origin."""
    return np.clip(-_dot(start, edge) / np.maximum(_dot(edge, edge), 1e-300), 0, 1)


def _enters_zone(
    links: _Links, link: Ints, first: Complexes, second: Complexes, top_m: Floats
) -> Bools:
    """Whether walls enter their links' spheroids. The arguments are as in `_blocks`.

    Shrinking space along the link turns the spheroid into a sphere about the origin. A wall is then
    the points corner + α edge + β down, with 0 ≤ α ≤ 1 and β ≥ 0, and the nearest of them decides.
    """
    half_m = links.half_length_m[link]
    zeros = np.zeros(len(link))
    middle = np.array([links.ground_m[link], zeros, links.rise_m[link]]) / 2
    axis = middle / half_m
    shrinkage = 1 - links.waist_m[link] / half_m

    def shrunk(vectors: Floats) -> Floats:
        return vectors - shrinkage * _dot(vectors, axis) * axis

    corner = shrunk(np.array([first.real, first.imag, top_m]) - middle)
    edge = shrunk(np.array([(second - first).real, (second - first).imag, zeros]))
    down = shrunk(np.array([zeros, zeros, zeros - 1]))
    down /= np.sqrt(_dot(down, down))

    def seen_from_above(vectors: Floats) -> Floats:
        return vectors - _dot(vectors, down) * down

    # First as if the wall had no top. If its nearest point then lies above the top, it is on it.
    along = corner + _nearest_share(seen_from_above(corner), seen_from_above(edge)) * edge
    on_top = corner + _nearest_share(corner, edge) * edge
    nearest = np.where(_dot(along, down) <= 0, seen_from_above(along), on_top)
    return _dot(nearest, nearest) < links.waist_m[link] ** 2


def _blocks(links: _Links, link: Ints, first: Complexes, second: Complexes, top_m: Floats) -> Bools:
    """For pairs of a link and a wall, whether the wall blocks it. Not all such walls are found.

    The wall's corners and top are measured from the link's low end, with the real axis along it.
    """
    straddles = (first.imag > 0) != (second.imag > 0)
    share = first.imag / np.where(straddles, first.imag - second.imag, 1.0)
    crossing_m = first.real + share * (second.real - first.real)
    ground_m = links.ground_m[link]
    between = (crossing_m > TOUCHING_M) & (crossing_m < ground_m - TOUCHING_M)
    blocks = straddles & between & (crossing_m / ground_m * links.rise_m[link] < top_m)

    aside_m = np.minimum(np.abs(first.imag), np.abs(second.imag)) * ~straddles
    undecided = ~np.isin(link, link[blocks & ~links.has_indoor_end[link]], kind="table")
    near = np.flatnonzero(undecided & ~blocks & (aside_m < links.waist_m[link]))
    blocks[near] = _enters_zone(links, link[near], first[near], second[near], top_m[near])
    return blocks


def _obstructed(city: City, links: _Links, link: Ints, buildings: Ints) -> Ints:
    """The links of these pairs, but for those whose building is that of an indoor end."""
    is_own = np.zeros(len(link), bool)
    for end in (links.low, links.high):
        pairs = np.flatnonzero(np.take(end.indoors, link))
        is_own[pairs] |= city.holds(buildings[pairs], end.places[link[pairs]])
    return link[~is_own]


def _clear_of_walls(city: City, links: _Links) -> Bools:
    walls = city.walls
    starts = links.low.places
    low_m = np.asarray(links.low.heights_m)
    # Beyond this, the whole spheroid is above the highest roof.
    headroom_m = city.heights_m.max() + links.waist_m - low_m
    last_m = links.ground_m * np.clip(headroom_m / np.maximum(links.rise_m, TOUCHING_M), -1, 1)

    slopes = links.rise_m / links.ground_m
    clear = np.ones(len(starts), bool)
    walked_m = np.zeros(len(starts))
    while len(walking := np.flatnonzero(clear & (walked_m < last_m))):
        # A step has a cost of its own, so the last few links take longer ones.
        step_m = STEP_M * np.clip(np.sqrt(MANY_LINKS / len(walking)), 1, FAR_STEPS)
        left_m = last_m[walking] - walked_m[walking]
        here = starts[walking] + walked_m[walking] * links.directions[walking]
        there = here + np.minimum(step_m, left_m) * links.directions[walking]
        steps, wall = city.walls_near(here, there, links.waist_m[walking])
        is_open = np.bincount(steps, minlength=len(walking)) == 0

        link = walking[steps]
        top_m = walls.heights_m[wall] - low_m[link]
        tall = top_m > walked_m[link] * slopes[link] - links.waist_m[link]
        link = link[tall]
        wall = wall[tall]
        turn = links.directions[link].conj()
        first = (walls.starts[wall] - starts[link]) * turn
        second = (walls.ends[wall] - starts[link]) * turn
        blocks = _blocks(links, link, first, second, top_m[tall])
        clear[_obstructed(city, links, link[blocks], walls.buildings[wall[blocks]])] = False

        walked_m[walking] += step_m
        if (leaps := is_open & (left_m > FAR_STEPS * step_m)).any():
            free_m = city.wall_distances_m(there[leaps]) - links.waist_m[walking[leaps]]
            walked_m[walking[leaps]] += np.maximum(free_m, 0)
    return clear


def _lowest_points(links: _Links) -> tuple[Complexes, Floats]:
    """The place and the height of each spheroid's lowest point."""
    half_m = links.half_length_m
    sine = links.rise_m / (2 * half_m)
    cosine = links.ground_m / (2 * half_m)
    focal_m2 = half_m**2 - links.waist_m**2
    depth_m = np.sqrt(links.waist_m**2 + focal_m2 * sine**2)  # below the middle
    along_m = links.ground_m / 2 - focal_m2 * sine * cosine / np.maximum(depth_m, TOUCHING_M)
    places = links.low.places + np.maximum(along_m, 2 * TOUCHING_M) * links.directions
    return places, links.low.heights_m + links.rise_m / 2 - depth_m


def _clear(city: City, links: _Links) -> Bools:
    clear = _clear_of_walls(city, links)
    left = np.flatnonzero(clear)
    places, heights_m = _lowest_points(links)
    points, buildings = city.buildings_at(places[left])
    link = left[points]
    under_roof = heights_m[link] < city.heights_m[buildings] - TOUCHING_M
    clear[_obstructed(city, links, link[under_roof], buildings[under_roof])] = False
    return clear


def line_of_sight(
    city: City, one: Antennas, other: Antennas, carrier_ghz: float, clearance: float
) -> Bools:
    """Whether each link is clear of the buildings. The order of the two ends does not matter.

    `clearance` is the share of the first Fresnel zone's radius that must be free; with 0, only the
    straight line must be. The result has the shape to which the ends' fields broadcast, so places
    (R, 1) and (T,) give every pair, (R, T).
    """
    fields = np.broadcast_arrays(*one, *other)
    zone_m = clearance**2 * LIGHT_SPEED_MPS / (carrier_ghz * 1e9)
    clear = np.empty(fields[0].size, bool)
    for first in range(0, len(clear), CHUNK_LINKS):
        chunk = slice(first, first + CHUNK_LINKS)
        part = [field.flat[chunk] for field in fields]
        clear[chunk] = _clear(
            city, _from_low_ends(Antennas(*part[:3]), Antennas(*part[3:]), zone_m)
        )
    return clear.reshape(fields[0].shape)


class SightLines:
    """Line of sight for one kind of link. It is worked out again only if an antenna has moved."""

    def __init__(self, city: City, carrier_ghz: float, clearance: float) -> None:
        self.city = city
        self.carrier_ghz = carrier_ghz
        self.clearance = clearance
        self._ends: list[np.ndarray] = []
        self._clear: Bools = np.empty(0, bool)

    def remember(self, one: Antennas, other: Antennas, clear: Bools) -> None:
        """Take `clear` for the answer about these antennas."""
        self._ends = [np.array(field) for field in (*one, *other)]
        self._clear = clear

    def between(self, one: Antennas, other: Antennas) -> Bools:
        """As `line_of_sight`."""
        if not (self._ends and all(map(np.array_equal, self._ends, (*one, *other)))):
            clear = line_of_sight(self.city, one, other, self.carrier_ghz, self.clearance)
            self.remember(one, other, clear)
        return self._clear
