"""Each SAP's link budget, as the world of a drop stands: the rows of the `budget` dataset."""

from typing import Any

import numpy as np

from hetnet_sim.engine.network.world import World
from hetnet_sim.kernels.rates.rate_table import ROUNDING
from hetnet_sim.radio.link_budget import LinkNeeds, link_terms
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import BUDGET_SHARE, LEAST_SHANNON_SNR_DB
from hetnet_sim.scenario.tiers import hub_power_dbm
from hetnet_sim.traffic.design_load import design_bps
from hetnet_sim.units import Floats, from_db, noise_watts, to_db


def _rate_table(scenario: Scenario) -> RateTable:
    """That of the backhaul hop."""
    backhaul = scenario.backhaul
    service = scenario.service
    share = 1.0
    if backhaul.band == "shared":
        share = BUDGET_SHARE if backhaul.time_share == "auto" else backhaul.time_share
    links_share_band = service.model != "whole-sap" and service.subbands != 1
    return RateTable(service, backhaul.bandwidth_hz * share, links_share_band)


def required_snr_db(scenario: Scenario, demand_bps: Floats) -> Floats:
    """What a policy would aim for, to carry this demand.

    A link without a set demand needs the lowest MCS. No SNR will do above the highest.
    """
    table = _rate_table(scenario)
    lowest = table.least_sinr or from_db(LEAST_SHANNON_SNR_DB)
    needed = np.where(demand_bps > 0, table.sinr_for(demand_bps), lowest)
    needed[demand_bps > table.top_bps * ROUNDING] = np.inf
    return to_db(needed) + scenario.control.margin_db


def budget_columns(world: World, hub_names: list[str], sap_names: list[str]) -> dict[str, Any]:
    """All columns but `drop`. A list of names may be empty.

    The backhaul must have a model of its paths, which a file of gains does not give.
    """
    scenario = world.scenario
    backhaul = scenario.backhaul
    channel = world.channels.to_saps
    assert channel is not None
    of_users = design_bps(scenario, world.source, world.rates) * (world.topology.attachment() >= 0)
    demand_bps = world.topology.sum_by_sap(of_users)
    needs = LinkNeeds(
        hub_power_dbm(scenario),
        noise_watts(backhaul.bandwidth_hz, backhaul.noise_figure_db),
        required_snr_db(scenario, demand_bps),
    )
    terms = link_terms(channel, needs)
    hubs = _named("Hub", hub_names, len(world.layout.sites))
    return terms | {
        "sap": np.arange(len(world.saps)),
        "name": _named("SAP", sap_names, len(world.saps)),
        "parent": [hubs[site] for site in terms["sector"] // scenario.network.sectors],
        "x_m": world.saps.real.copy(),
        "y_m": world.saps.imag.copy(),
        "demand_bps": demand_bps,
    }


def _named(kind: str, names: list[str], count: int) -> list[str]:
    """A site that its file does not name goes by its number."""
    return [name or f"{kind} {number}" for number, name in enumerate(names or [""] * count)]
