"""Among buildings: which sites each candidate sees, and a quick guide to good choices.

A step of ten metres can open a whole street, so the best move of a hub is seldom a near one. The
guide rates each link by its margin alone, and gives each site its best hub. That is the facility
location problem, for which adding hubs greedily and then swapping them does well. With relays, a
site has the margin of the weakest link on its best path.
"""

from typing import Any

import numpy as np

from hetnet_sim.atmosphere.rain import RainFades, power_law
from hetnet_sim.engine.budget import budget_columns
from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.relays.tree import HUB
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.planning.areas import Candidates
from hetnet_sim.studies.planning.choices import Choice
from hetnet_sim.units import Bools, Floats, from_db, to_db

WEAKEST_DB = -100.0  # stands for the margin of a link whose demand no SNR would carry
RESERVES_DB = (5.0, 0.0, -5.0, 10.0, 15.0)  # for shadowing and interference; the first guides moves
RESTARTS = 3
MOVES = 16  # that are offered for one hub
RELAYS_TRIED = 32  # for each site
HOP_COST_DB = 3.0  # for half duplex


def rain_fade_db(
    scenario: Scenario, availability: float, lengths_m: Floats, elevations: Floats
) -> Floats:
    """The fade that backhaul links must bear, to be available for this share of the year."""
    weather = scenario.weather
    assert weather.r001_mm_h is not None
    carrier_ghz = scenario.backhaul.carrier_ghz
    law = power_law(carrier_ghz, weather.polarisation, elevations)
    fades = RainFades(carrier_ghz, law, weather.r001_mm_h, lengths_m / 1e3)
    return fades.fade_db(100 * (1 - availability))


def _to_candidates(world: World, candidates: Candidates) -> LargeScale:
    """The backhaul's links from every candidate at once, without shadowing."""
    assert world.channels.to_saps is not None
    large = world.channels.to_saps.large_scale
    link = large.link.model_copy(update={"shadowing_db": 0.0, "decorrelation_m": 0.0})
    mounting = large.mounting._replace(transmitter_m=candidates.heights_m)
    ends = (candidates.places, world.saps)
    return LargeScale(link, large.model, world.stream, *ends, mounting, weather=large.weather)


def _between_sites_db(world: World, budget: dict[str, Any], availability: float | None) -> Floats:
    """(S, S) the margin of each site if it were fed by each other, without shadowing."""
    assert world.channels.between_saps is not None
    relay = world.scenario.relay
    links = world.channels.between_saps.large_scale
    gains_db = to_db(links.gains) - links.shadow_db
    if availability is not None:
        fades_db = rain_fade_db(world.scenario, availability, links.lengths_m, links.slopes)
        gains_db = gains_db + links.air.rain_db - fades_db
    of_receivers_db = budget["receive_gain_db"] - budget["noise_dbm"] - budget["required_snr_db"]
    return gains_db + relay.power_dbm + to_db(relay.antennas) + of_receivers_db[:, None]


def _with_another_hop(margins_db: Floats, between_db: Floats) -> Floats:
    """(C, S) where a site may also take the margin of its weaker link through any other."""
    best_db = margins_db.copy()
    for site, from_others_db in enumerate(between_db):
        relays = np.argsort(-from_others_db)[:RELAYS_TRIED]
        through_db = np.minimum(margins_db[:, relays], from_others_db[relays]) - HOP_COST_DB
        best_db[:, site] = np.maximum(best_db[:, site], through_db.max(axis=1))
    return best_db


def _swapped(values: Floats, choice: list[int]) -> Choice:
    """Move each hub in turn to its best place, until none gains."""
    settled = 0
    hub = 0
    while settled < len(choice):
        totals = _totals_with(values, choice[:hub] + choice[hub + 1 :])
        best = int(totals.argmax())
        settled += 1
        if totals[best] > totals[choice[hub]] + 1e-9 * abs(totals[best]):
            choice[hub] = best
            settled = 1
        hub = (hub + 1) % len(choice)
    return tuple(choice)


def _totals_with(values: Floats, others: list[int]) -> Floats:
    """(C,) the sum over the sites if each candidate joins the `others`, which cannot join again."""
    best = values[others].max(axis=0, initial=-np.inf)
    totals = np.maximum(values, best).sum(axis=1)
    totals[others] = -np.inf
    return totals


class Coverage:
    """`los` and `margins_db` are (C, S), for C candidates and S sites."""

    def __init__(self, world: World, candidates: Candidates, availability: float | None) -> None:
        """`world` has the sites, and hubs anywhere. `availability` is a goal for every site."""
        scenario = world.scenario
        links = _to_candidates(world, candidates)
        if world.relays:  # the budget is to be of the links from the hubs
            world.relays.parents = np.full(len(world.saps), HUB)
        budget = budget_columns(world, [], [])
        # The budget's margin, less all that depends on where the hub is.
        fixed_db = budget["array_gain_db"] + budget["receive_gain_db"] - budget["noise_dbm"]
        gains_db = to_db(links.gains)
        if availability is not None:
            fades_db = rain_fade_db(scenario, availability, links.lengths_m, links.slopes)
            gains_db = gains_db + links.air.rain_db - fades_db
        margins_db = gains_db.T + candidates.powers_dbm[:, None] + fixed_db
        self.margins_db: Floats = np.maximum(margins_db - budget["required_snr_db"], WEAKEST_DB)
        if world.relays:
            between_db = _between_sites_db(world, budget, availability)
            for _ in range(1, scenario.relay.max_hops):
                self.margins_db = _with_another_hop(self.margins_db, between_db)
        self.los: Bools = links.los.T
        self.needs_every_site = availability is not None
        demand_bps = budget["demand_bps"]
        self.weights = demand_bps / demand_bps.mean() if demand_bps.any() else 1.0

    def _served_values(self, hubs: int, reserve_db: float) -> Floats:
        """(C, S) near a site's weight if an equal share of a hub's power is enough, else near 0."""
        share_db = to_db(hubs / self.los.shape[1])
        return self.weights / (1 + from_db(reserve_db - share_db - self.margins_db))

    def _weakest_values(self) -> Floats:
        """(C, S) falling without bound as the margin does, so that no site is given up."""
        return -from_db(-self.margins_db / 2)

    def starts(self, hubs: int) -> list[Choice]:
        """Choices that no single move improves, by several ratings and from several first hubs."""
        rng = np.random.default_rng(0)
        ratings = (self._served_values(hubs, reserve_db) for reserve_db in RESERVES_DB)
        found = []
        for values in (self._weakest_values(), *ratings):
            for restart in range(RESTARTS):
                choice = [int(rng.integers(len(values)))] if restart else []
                while len(choice) < hubs:
                    choice.append(int(_totals_with(values, choice).argmax()))
                found.append(tuple(sorted(_swapped(values, choice))))
        return list(dict.fromkeys(found))

    def moves(self, choice: Choice, hub: int) -> list[int]:
        """The candidates that would best replace this hub."""
        values = self._served_values(len(choice), RESERVES_DB[0])
        if self.needs_every_site:
            values = self._weakest_values()
        totals = _totals_with(values, [*choice[:hub], *choice[hub + 1 :]])
        return np.argsort(-totals, kind="stable")[:MOVES].tolist()

    def in_sight(self, choice: Choice) -> int:
        """The number of sites that see at least one of these hubs."""
        return int(self.los[list(choice)].any(axis=0).sum())

    def on_best_corners(self, choice: Choice, roofs: np.ndarray) -> Choice:
        """Each hub at the corner of its roof that sees the most sites. `roofs` is by candidate."""
        seen = self.los.sum(axis=1)
        moved = list(choice)
        for hub, candidate in enumerate(choice):
            corners = set(np.flatnonzero(roofs == roofs[candidate]).tolist()) - set(moved)
            moved[hub] = max([candidate, *sorted(corners)], key=lambda corner: seen[corner])
        return tuple(moved)
