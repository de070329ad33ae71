"""The full-power SINR of every link, which 3GPP calls the geometry.

With P_t the whole power budget of transmitter t, g_it its large-scale gain to receiver i, and s the
transmitter that serves i (as in TR 38.901, section 7.8.1):

    SINR_i = P_s g_is / (noise + Σ_{t≠s} P_t g_it)

The sum is over the hop's own transmitters, relays among them, and for access links on the macro's
carrier over its sectors too. The noise is that of the whole band. A gain holds path loss, shadowing
and the pattern of one antenna. Fast fading and beamforming are left out, so the policy has no
bearing on it.
"""

import numpy as np

from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.recording.trace_columns import Columns
from hetnet_sim.scenario.service import bandwidth_hz
from hetnet_sim.scenario.tiers import has_one_user_carrier, hub_power_dbm
from hetnet_sim.units import Floats, Ints, dbm_to_watts, noise_watts, to_db


def _received_powers(world: World) -> dict[str, tuple[Floats, Ints]]:
    """By hop: the watts (receivers, transmitters) that arrive, and each receiver's transmitter."""
    scenario = world.scenario
    backhaul = world.channels.trees or world.channels.backhaul
    macro = world.channels.macro
    hub_w = dbm_to_watts(hub_power_dbm(scenario))  # the gains hold any site's own offset
    macro_w = dbm_to_watts(scenario.macro.power_dbm)
    sap_w = dbm_to_watts(world.sap_power_dbm) * world.topology.alive
    from_macro_w = macro_w * macro.model.all_gains
    at_sap_users_w = sap_w * world.channels.access.gains
    if has_one_user_carrier(scenario):
        at_sap_users_w = np.hstack([at_sap_users_w, from_macro_w])
    return {
        "backhaul": (hub_w * backhaul.model.all_gains, backhaul.sectors),
        "access": (at_sap_users_w, world.topology.serving),
        "macro": (from_macro_w, macro.sectors),
    }


def geometry_columns(world: World) -> Columns:
    """The `geometry` dataset for the world as it stands, without the column `drop`."""
    by_hop = []
    for hop, (received_w, serving) in _received_powers(world).items():
        link = getattr(world.scenario, hop)
        noise_w = noise_watts(bandwidth_hz(world.scenario, link), link.noise_figure_db)
        nodes = np.arange(len(serving))
        if hop == "access" and world.topology.on_sap is not None:
            nodes = nodes[world.topology.on_sap]
        signal_w = received_w[nodes, serving[nodes]]
        interference_w = received_w[nodes].sum(axis=1) - signal_w
        columns = {
            "hop": np.full(len(nodes), hop),
            "node": nodes,
            "sinr_db": to_db(signal_w / (noise_w + interference_w)),
            "snr_db": to_db(signal_w / noise_w),
        }
        by_hop.append(columns)
    return {name: np.concatenate([columns[name] for columns in by_hop]) for name in by_hop[0]}
