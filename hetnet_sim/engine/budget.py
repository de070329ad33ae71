"""Each SAP's link budget, as the world of a drop stands: the rows of the `budget` dataset."""

from copy import copy
from typing import Any

import numpy as np

from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.relays.expected_rates import LEAST_BPS
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.kernels.rates.rate_table import ROUNDING
from hetnet_sim.radio.link_budget import LinkNeeds, link_terms
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.relays import fixed_shares
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import LEAST_SHANNON_SNR_DB, backhaul_time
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


def _needed_times(scenario: Scenario, demand_bps: Floats, snr_db: Floats) -> Floats:
    """(S,) each link's demand over its capacity."""
    capacity_bps = _rate_table(scenario).rates_at(from_db(snr_db - scenario.control.margin_db))
    return demand_bps / np.maximum(capacity_bps, LEAST_BPS)


def _at_busier_end(scenario: Scenario, trees: Trees, by_link: Floats) -> Floats:
    """(S,) the sum over the links that a link takes turns with, at its SAP or at its relay.

    With automatic shares those are all the links of one relay. With fixed shares they are the links
    that one relay sends on, and the sum is in units of their hop's share.
    """
    is_relayed = trees.parents != HUB
    sent = np.bincount(trees.parents[is_relayed], by_link[is_relayed], len(by_link))
    if shares := fixed_shares(scenario, trees.depth):
        own_shares = np.where(is_relayed | trees.is_relay, np.take(shares, trees.hops - 1), 1.0)
        return np.where(is_relayed, sent[trees.parents], by_link) / own_shares
    at_saps = by_link + sent
    return np.maximum(at_saps, at_saps[trees.parents] * is_relayed)


def _link_times(scenario: Scenario, trees: Trees, needed: Floats) -> Floats:
    """(S,) each link's share of the backhaul's time. A relay splits its own by the `needed` times.

    Where it has too little, each link keeps at least an equal part, so that only those which need
    more than that lack a margin.
    """
    has_demand = needed > 0
    loads = _at_busier_end(scenario, trees, needed)
    times = np.divide(needed, loads, out=np.ones(len(needed)), where=has_demand)
    equal_parts = 1 / np.maximum(_at_busier_end(scenario, trees, 1.0 * has_demand), 1.0)
    return np.where(loads > 1, np.maximum(times, equal_parts), times)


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


def _limiting_hops(scenario: Scenario, trees: Trees, needed: Floats, snr_db: Floats) -> Ints:
    """(S,) on each path, the hop that needs the most time of the busiest SAP; or the least SNR."""
    ranks = np.lexsort((snr_db, -needed, -_at_busier_end(scenario, trees, needed)))
    return trees.hops[ranks[trees.least_on_paths(ranks.argsort())]]


def _terms(world: World, demand_bps: Floats) -> dict[str, Any]:
    """Of each SAP's link from its parent, if that has to reach this rate (S,) while it sends."""
    scenario = world.scenario
    backhaul = scenario.backhaul
    assert world.channels.to_saps is not None
    needs = LinkNeeds(
        hub_power_dbm(scenario),
        noise_watts(backhaul.bandwidth_hz, backhaul.noise_figure_db),
        required_snr_db(scenario, demand_bps),
    )
    terms = link_terms(world.channels.to_saps, needs)
    return _with_relayed_links(world, terms, needs) if world.trees.depth > 1 else terms


def budget_columns(world: World, hub_names: list[str], sap_names: list[str]) -> dict[str, Any]:
    """All columns but `drop`. A list of names may be empty.

    The backhaul must have a model of its paths, which a file of gains does not give.
    """
    scenario = world.scenario
    trees = world.trees
    of_users = design_bps(scenario, world.source, world.rates) * (world.topology.attachment() >= 0)
    demand_bps = trees.sum_over_subtrees(world.topology.sum_by_sap(of_users))
    terms = _terms(world, demand_bps)
    limiting_hop = trees.hops
    if trees.depth > 1:
        needed = _needed_times(scenario, demand_bps, terms["snr_db"])
        terms = _terms(world, demand_bps / _link_times(scenario, trees, needed))
        limiting_hop = _limiting_hops(scenario, trees, needed, terms["snr_db"])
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
        "limiting_hop": limiting_hop,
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
