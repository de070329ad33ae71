"""Each SAP's link budget, as the world of a drop stands: the rows of the `budget` dataset."""

from copy import copy
from typing import Any

import numpy as np

from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.kernels.rates.rate_table import ROUNDING
from hetnet_sim.radio.link_budget import LinkNeeds, link_terms
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.relays import fixed_shares
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import BUDGET_SHARE, LEAST_SHANNON_SNR_DB, backhaul_time
from hetnet_sim.scenario.tiers import hub_power_dbm
from hetnet_sim.traffic.design_load import design_bps
from hetnet_sim.units import Floats, Ints, dbm_to_watts, from_db, noise_watts, to_db


def _rate_table(scenario: Scenario) -> RateTable:
    """That of the backhaul hop."""
    service = scenario.service
    hertz = scenario.backhaul.bandwidth_hz * backhaul_time(scenario)
    return RateTable(service, hertz, service.model != "whole-sap" and service.subbands != 1)


def required_snr_db(scenario: Scenario, demand_bps: Floats) -> Floats:
    """What a policy would aim for, to carry this demand.

    A link without a set demand needs the lowest MCS. No SNR will do above the highest.
    """
    table = _rate_table(scenario)
    lowest = table.least_sinr or from_db(LEAST_SHANNON_SNR_DB)
    needed = np.where(demand_bps > 0, table.sinr_for(demand_bps), lowest)
    needed[demand_bps > table.top_bps * ROUNDING] = np.inf
    return to_db(needed) + scenario.control.margin_db


def _link_times(scenario: Scenario, trees: Trees) -> Floats:
    """(S,) each link's share of the backhaul's time. Half duplex shortens those of the relays."""
    if trees.depth == 1:
        return np.ones(len(trees.hops))
    shares = fixed_shares(scenario, trees.depth) or [BUDGET_SHARE] * trees.depth
    return np.where(trees.is_relay | (trees.parents != HUB), np.take(shares, trees.hops - 1), 1.0)


def _with_relayed_links(world: World, terms: dict[str, Any], needs: LinkNeeds) -> dict[str, Any]:
    """The `terms` of the links from the hubs, with those of its own link for each relayed SAP."""
    assert world.relays is not None and world.relays.channel is not None
    trees = world.trees
    links = world.relays.links
    from_parents = copy(links.between_saps)
    from_parents.receive_antenna = links.to_saps.receive_antenna
    from_parents.keep_to(trees.parents)
    of_relays = link_terms(from_parents, needs._replace(power_dbm=world.scenario.relay.power_dbm))
    joined = {name: np.where(trees.parents == HUB, terms[name], of_relays[name]) for name in terms}

    model = world.relays.channel.model
    others = np.maximum(model.all_gains.sum(axis=1) - model.gains, 0.0)
    noise_rise_db = to_db(1 + others * dbm_to_watts(needs.power_dbm) / needs.noise_w)
    availability = np.ones(len(others))
    np.multiply.at(availability, trees.path_saps, joined["availability"][trees.path_links])
    return joined | {
        "sector": terms["sector"][trees.roots],
        "loaded_sinr_db": joined["snr_db"] - noise_rise_db,
        "availability": availability,
    }


def _limiting_hops(trees: Trees, terms: dict[str, Any]) -> Ints:
    """(S,) the number of the hop with the least margin on each path; of equals, the least SNR."""
    ranks = np.lexsort((terms["snr_db"], terms["margin_db"]))
    return trees.hops[ranks[trees.least_on_paths(ranks.argsort())]]


def budget_columns(world: World, hub_names: list[str], sap_names: list[str]) -> dict[str, Any]:
    """All columns but `drop`. A list of names may be empty.

    The backhaul must have a model of its paths, which a file of gains does not give.
    """
    scenario = world.scenario
    backhaul = scenario.backhaul
    trees = world.trees
    channel = world.channels.to_saps
    assert channel is not None
    of_users = design_bps(scenario, world.source, world.rates) * (world.topology.attachment() >= 0)
    demand_bps = trees.sum_over_subtrees(world.topology.sum_by_sap(of_users))
    needs = LinkNeeds(
        hub_power_dbm(scenario),
        noise_watts(backhaul.bandwidth_hz, backhaul.noise_figure_db),
        required_snr_db(scenario, demand_bps / _link_times(scenario, trees)),
    )
    terms = link_terms(channel, needs)
    if trees.depth > 1:
        terms = _with_relayed_links(world, terms, needs)
    hubs = _named("Hub", hub_names, len(world.layout.sites))
    saps = _named("SAP", sap_names, len(world.saps))
    sites = terms["sector"] // scenario.network.sectors
    return terms | {
        "sap": np.arange(len(world.saps)),
        "name": saps,
        "parent": [
            hubs[site] if parent == HUB else saps[parent]
            for site, parent in zip(sites, trees.parents, strict=True)
        ],
        "hops": trees.hops,
        "limiting_hop": _limiting_hops(trees, terms),
        "x_m": world.saps.real.copy(),
        "y_m": world.saps.imag.copy(),
        "demand_bps": demand_bps,
    }


def limiting_hops(world: World) -> Ints:
    """(S,) as in the budget."""
    trees = world.trees
    return trees.hops if trees.depth == 1 else budget_columns(world, [], [])["limiting_hop"]


def _named(kind: str, names: list[str], count: int) -> list[str]:
    """A site that its file does not name goes by its number."""
    return [name or f"{kind} {number}" for number, name in enumerate(names or [""] * count)]
