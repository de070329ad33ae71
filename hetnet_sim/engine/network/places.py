"""Where SAPs and users start. A position is a complex number, east + j north, in metres."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.inputs.gather import Inputs, of_sites
from hetnet_sim.radio.geometry import anywhere, as_points, in_each_cell, scatter
from hetnet_sim.scenario.layout import Layout
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import Streams
from hetnet_sim.units import Complexes, Ints


class Places(NamedTuple):
    saps: Complexes  # (S,)
    users: Complexes  # (U,)
    homes: Ints  # (U,) each user's home SAP
    anchors: Complexes  # (U,) the point that each user's walks keep near


def users_per_sap(scenario: Scenario, inputs: Inputs) -> Ints:
    """(S,) from the site file, or else from the scenario."""
    counts = of_sites(inputs.sites, "users", scenario.users.per_sap)
    return np.broadcast_to(counts, inputs.saps).astype(np.int64)


def draw_places(scenario: Scenario, inputs: Inputs, layout: Layout, stream: Streams) -> Places:
    """Users lie in a ring around their SAP, but for a share that is uniform over the area."""
    if inputs.sites is None:
        saps = in_each_cell(layout, stream("saps"), scenario.saps.count)
    else:
        saps = as_points(inputs.sites.positions)
    homes = np.repeat(np.arange(inputs.saps), users_per_sap(scenario, inputs))
    anchors = saps[homes]
    users = anchors + scatter(
        stream("users"), inputs.users, scenario.saps.radius_m, scenario.users.min_distance_m
    )
    if scenario.users.uniform_share:
        spread = stream("spread").random(inputs.users) < scenario.users.uniform_share
        uniform = anywhere(layout, stream("anywhere"), inputs.users, scenario.macro.min_distance_m)
        users[spread] = uniform[spread]
        anchors[spread] = uniform[spread]
        homes[spread] = np.abs(layout.offsets(users[spread], saps)).argmin(axis=1)
    return Places(saps, users, homes, anchors)
