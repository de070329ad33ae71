"""`alg2` where its plan is only a start: off the paper's channel, or with rates to choose.

Algorithm 2 still runs only when gains or targets change. Each slot then adjusts the plan to its own
channel, which costs much less than solving afresh.
"""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.bare import Bare, bare
from hetnet_sim.kernels.rates.elastic import allocate_from_plan, plan_uplink
from hetnet_sim.kernels.rates.refit import refit
from hetnet_sim.policies.all_sectors import AllSectorsPolicy, silence
from hetnet_sim.policies.base import Decisions, PolicyInput, SolveReport, cpu_s_per_slot
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.solvers.rate_methods import single_level
from hetnet_sim.units import Complexes, Floats, Ints

RESERVES = 2  # for each antenna: the links from outside the plan that a slot considers


class Pauses:
    """Holds `SearchPauses` for a checkpoint."""

    state_fields = ("slots_left", "lengths")

    def __init__(self, sectors: int) -> None:
        self.slots_left: Ints = np.zeros(sectors, np.int64)
        self.lengths: Ints = np.zeros(sectors, np.int64)

    def arrays(self) -> Bare:
        return self.slots_left, self.lengths


class RefittedAlgorithm2(AllSectorsPolicy):
    """Fits the plan to each slot, or to each sub-band, in the way that suits what is requested.

    With fixed rates or levels, it steps down and up from the levels of the last decision. Where any
    rate will do, it runs a few rounds of water-filling from the plan's uplink powers. With more
    links than the array can serve, fading decides which are best, so it also tries a zero-forcing
    choice among a shortlist, for as long as that keeps raising the sum rate.
    """

    state_fields = ("uplink", "utility", "unit_uplink", "level_pauses", "elastic_pauses")
    cached = True
    # A link with a fixed rate has the utility 1, and this much more for each bit/s/Hz. So of two
    # sets of one size, the faster is better.
    RATE_BONUS = 0.02

    def __init__(self, is_elastic: bool = False) -> None:
        self.skips_idle_slots = is_elastic  # the search over levels counts every slot
        self.uplink: Floats = np.empty(0)  # (N,) as planned; 0 outside the plan
        self.utility: Floats = np.empty(0)  # (N,) of each link's present level; 0 if it is off
        self.unit_uplink: Floats = np.empty(0)  # (N,) uplink power for each unit of SINR
        self.level_pauses = Pauses(0)
        self.elastic_pauses = Pauses(0)

    def attach(self, by_sector: list[Ints]) -> None:
        super().attach(by_sector)
        if not len(self.uplink):
            self.uplink = np.zeros(len(self.members))
            self.utility = np.zeros(len(self.members))
            self.unit_uplink = np.zeros(len(self.members))
            self.level_pauses = Pauses(len(by_sector))
            self.elastic_pauses = Pauses(len(by_sector))

    def plan(self, slot: PolicyInput) -> SolveReport:
        receivers = self.by_sector[slot.sector]
        if slot.bounds is not None and slot.statistics is None:  # the uplink powers are enough
            antennas = slot.channels.shape[1]
            iterations, converged = plan_uplink(
                slot.gains, antennas, slot.power_budget, slot.noise, bare(slot.bounds),
                receivers, self.uplink,
            )  # fmt: skip
            return SolveReport(iterations, converged)

        links, chosen, utility = make_plan(slot)
        members = receivers[chosen.members]
        self.utility[receivers] = utility
        self.uplink[receivers] = 0.0
        self.uplink[members] = chosen.uplink
        self.unit_uplink[receivers] = 0.0
        self.unit_uplink[members] = chosen.uplink / links.targets[chosen.members]
        return SolveReport(chosen.iterations, chosen.converged)

    def _fit_levels(self, slot: PolicyInput, sectors: Bare, reserves: int, out: Bare) -> None:
        levels = slot.levels
        if levels is None:
            levels = single_level(slot.targets, 1 + self.RATE_BONUS * np.log2(1 + slot.targets))
            # Whoever was in is still in, though a new margin may have changed its utility.
            self.utility = np.where(self.utility > 0, np.inf, 0.0)
        pauses = self.level_pauses.arrays()
        refit(sectors, bare(levels), reserves, self.utility, self.unit_uplink, pauses, out)

    def _fit_elastic(self, slot: PolicyInput, sectors: Bare, reserves: int, out: Bare) -> None:
        assert slot.bounds is not None
        # Each of several sub-bands has other links, so the plan says less of which are best.
        pauses = Pauses(len(self.ends)) if slot.subbands > 1 else self.elastic_pauses
        candidates = self._candidates(slot)
        allocate_from_plan(
            sectors, bare(slot.bounds), candidates, reserves, self.uplink, pauses.arrays(), out
        )

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        start = cpu_seconds()
        reserves = max(RESERVES * channels.shape[2], slot.candidates)
        fit = self._fit_levels if slot.bounds is None else self._fit_elastic
        out = silence(channels)
        fit(slot, bare(self._sectors(slot, channels)), reserves, bare(out))
        powers, beams = out
        cpu_s = cpu_s_per_slot(start, len(channels))
        return Decisions(powers.astype(bool), powers, beams, cpu_s, [])
