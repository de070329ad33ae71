"""What Algorithm 2 expects the backhaul to carry, from a drop's statistics and without fading."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hetnet_sim.engine.core.clock import Clock
from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.network.cell_selection import standing_load
from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.policy_run import PolicyRun
from hetnet_sim.engine.relays.tree import HUB
from hetnet_sim.inputs.gather import Inputs
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.rules import LINK_SECTIONS
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.tiers import hub_power_dbm
from hetnet_sim.streams import streams
from hetnet_sim.units import Bools, Complexes, Floats

GOLDEN = (5**0.5 - 1) / 2  # its multiples cover a span evenly, however many are taken
MOST_MBPS = 1e6


def still(scenario: Scenario, parts: Parts) -> tuple[Scenario, Parts]:
    """Without what only time can show. Queues give way to their mean rate."""
    traffic = scenario.traffic
    models = dict(parts.models)
    changes: dict[str, object] = {f"{link}.doppler_hz": None for link in (*LINK_SECTIONS, "relay")}
    changes["csi.delay_slots"] = 0
    if scenario.macro.serves_users:  # the forecast is of the backhaul, with every user on a SAP
        changes |= {"macro.serves_users": False, "access.carrier": "separate"}
        changes["hub.power_dbm"] = hub_power_dbm(scenario)
    if traffic.model == "ftp3":
        mean_mbps = min(8 * traffic.files_per_s * traffic.file_size_mb, MOST_MBPS)
        changes |= {"traffic.model": "constant", "traffic.rate_mbps": mean_mbps}
        models.pop("arrivals", None)
    return load_scenario(scenario, changes), replace(parts, models=models)


class Forecast:
    """One moment of one drop. Access links are taken to pass on all that they are given."""

    def __init__(
        self, scenario: Scenario, inputs: Inputs, parts: Parts, drop: int, at: int | None = None
    ) -> None:
        """`scenario` and `parts` come from `still`. The slot `at` is by default the drop's own."""
        run = scenario.run
        world = World(scenario, inputs, parts, streams(run.seed, drop))
        world.channels.close()
        progress = (drop + 1) * GOLDEN % 1
        slot = run.warmup_slots + int(progress * (run.slots - run.warmup_slots))
        if world.axis.sampled:
            slot = world.axis.slot_holding(progress * world.axis.span_s)
        slot = slot if at is None else at
        world.apply_events(slot, [])
        if scenario.traffic.model == "replay" and "traffic" not in parts.models:
            world.change_demand(slot)
        self.world = world
        self.offered_bps = float(world.rates @ world.load)
        # By SAP. Algorithm 2 knows nothing of half duplex, so trees have a forecast of their own.
        self.carried_bps = self._through_relays if world.relays else self._planner()

    def _planner(self) -> Callable[[], Floats]:
        world = self.world
        channel = world.channels.backhaul
        channel.estimate = np.zeros((1, channel.receivers, channel.antennas), complex)
        policy_run = PolicyRun(Clock(0, world.axis), world, resolve_policy("alg2"), [])
        policy_run.set_targets([])
        return policy_run.backhaul.scheduler.planned_bps

    def _through_relays(self) -> Floats:
        """Chooses the parents afresh, and leaves them in the world for its link budget."""
        world = self.world
        assert world.relays is not None
        load = standing_load(world.scenario, world.source, world.rates, world.load)
        choice = world.relays.search(load, np.full(len(world.saps), HUB))
        world.relays.parents = choice.parents
        return choice.carried_bps

    def move_hubs(
        self, sites: Complexes, heights_m: Floats, power_offsets: Floats, los: Bools | None = None
    ) -> None:
        """Hub k keeps its shadowing wherever it stands, so that luck favours no place.

        `los` (SAPs, hubs) spares the buildings' test, if its answer is already known.
        """
        channel = self.world.channels.to_saps
        assert channel is not None, "replayed channels have no geometry"
        large_scale = channel.large_scale
        large_scale.transmitters = sites
        large_scale.mounting = large_scale.mounting._replace(transmitter_m=heights_m)
        if los is not None and (sight := large_scale.mounting.sight):
            sight.remember(*large_scale.antennas(self.world.saps), los)
        channel.site_power_offsets = power_offsets
        channel.follow(self.world.saps)
