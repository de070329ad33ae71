"""Where SAPs and users start. A position is a complex number, east + j north, in metres."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import Inputs, of_sites
from hetnet_sim.radio.geometry import anywhere, as_points, in_each_cell, scatter
from hetnet_sim.radio.indoors import IndoorUsers
from hetnet_sim.scenario.layout import Layout
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import Streams
from hetnet_sim.units import Bools, Complexes, Ints

SAP_ATTEMPTS = 2000
USER_ATTEMPTS = 100


class Places(NamedTuple):
    saps: Complexes  # (S,)
    users: Complexes  # (U,)
    homes: Ints  # (U,) each user's home SAP
    anchors: Complexes  # (U,) the point that each user's walks keep near
    indoors: IndoorUsers | None  # None without `users.indoor_share`


def users_per_sap(scenario: Scenario, inputs: Inputs) -> Ints:
    """(S,) from the site file, or else from the scenario."""
    counts = of_sites(inputs.sites, "users", scenario.users.per_sap)
    return np.broadcast_to(counts, inputs.saps).astype(np.int64)


def _redraw(
    points: Complexes,
    draw: Callable[[Streams], Complexes],
    fits: Callable[[Complexes, Ints], Bools],
    stream: Streams,
    attempts: int,
) -> Ints:
    """Rejection sampling, in place. Returns the numbers of the points that still do not fit.

    `fits` is given points and their numbers. Each attempt draws all points from streams of its own,
    so where one point ends up does not depend on the others.
    """
    left = np.arange(len(points))
    for attempt in range(attempts):
        left = left[~fits(points[left], left)]
        if not len(left):
            return left

        def again(name: str, attempt: int = attempt) -> np.random.Generator:
            return stream(f"{name}-again-{attempt}")

        points[left] = draw(again)[left]
    return left[~fits(points[left], left)]


def _draw_saps(scenario: Scenario, inputs: Inputs, layout: Layout, stream: Streams) -> Complexes:
    """Uniform in each cell or, among buildings, in its streets."""

    def draw(stream: Streams) -> Complexes:
        return in_each_cell(layout, stream("saps"), scenario.saps.count)

    saps = draw(stream)
    city = inputs.city
    if city and len(_redraw(saps, draw, lambda at, _: city.in_street(at), stream, SAP_ATTEMPTS)):
        raise InputError("a cell has no street for its random SAPs. Raise cell.radius_m.")
    return saps


def draw_places(scenario: Scenario, inputs: Inputs, layout: Layout, stream: Streams) -> Places:
    """Users lie in a ring around their SAP, but for a share that is uniform over the area.

    Among buildings, indoor users lie within footprints and all others outside them. A user whose
    ring has no such place is indoors or outdoors as its place is.
    """
    settings = scenario.users
    if inputs.sites is None:
        saps = _draw_saps(scenario, inputs, layout, stream)
    else:
        saps = as_points(inputs.sites.positions)
    homes = np.repeat(np.arange(inputs.saps), users_per_sap(scenario, inputs))
    anchors = saps[homes]
    spread = np.zeros(inputs.users, bool)
    if settings.uniform_share:
        spread = stream("spread").random(inputs.users) < settings.uniform_share

    def draw(stream: Streams) -> Complexes:
        offsets = scatter(
            stream("users"), inputs.users, scenario.saps.radius_m, settings.min_distance_m
        )
        if not settings.uniform_share:
            return anchors + offsets
        uniform = anywhere(layout, stream("anywhere"), inputs.users, scenario.macro.min_distance_m)
        return np.where(spread, uniform, anchors + offsets)

    users = draw(stream)
    indoors = None
    if settings.indoor_share is not None:
        indoors = IndoorUsers(settings, inputs.users, stream)
    if city := inputs.city:
        inside = indoors.inside[:, 0] if indoors else np.zeros(inputs.users, bool)

        def fits(points: Complexes, numbers: Ints) -> Bools:
            return (city.roofs_m(points) > 0) == inside[numbers]

        _redraw(users, draw, fits, stream, USER_ATTEMPTS)
        if indoors:
            indoors.move_into(city.roofs_m(users))
    if settings.uniform_share:
        anchors[spread] = users[spread]
        homes[spread] = np.abs(layout.offsets(users[spread], saps)).argmin(axis=1)
    return Places(saps, users, homes, anchors, indoors)
