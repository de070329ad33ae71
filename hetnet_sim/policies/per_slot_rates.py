"""The per-slot policies under `per-user` and `elastic` service, where they also choose rates."""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.precoding.transmit import Precoding
from hetnet_sim.kernels.rates.greedy_rates import (
    greedy_elastic_by_sector,
    greedy_levels_by_sector,
    serve_levels,
    serve_rates,
)
from hetnet_sim.kernels.rates.sectors import (
    Sectors,
    best_candidates,
    level_weights,
    levels_of,
    listed_links,
)
from hetnet_sim.kernels.rates.water_filling import bounds_of
from hetnet_sim.policies.all_sectors import AllSectorsPolicy, silence
from hetnet_sim.policies.base import Decisions, PolicyInput, SolveReport
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.methods import Options
from hetnet_sim.solvers.rate_methods import ELASTIC_METHODS, LEVEL_METHODS
from hetnet_sim.units import Complexes

# The least average throughput, which bounds the priority of whoever has never been served.
FLOOR_BPS = 100.0


class PerSlotRates(AllSectorsPolicy):
    """`alg1`, `greedy`, `exact`, `hrua`, `sus` or `wmmse`, as `method` names it."""

    def __init__(self, method: str, control: Control) -> None:
        self.method = method
        self.options = Options(alpha=control.sus_alpha, work_limit=control.work_limit)
        self.solve = self._solve_greedily if method == "greedy" else self._solve_each_sector

    def _solve_each_sector(
        self, slot: PolicyInput, sectors: Sectors, out: Precoding
    ) -> SolveReport:
        levels = slot.levels
        bounds = slot.bounds
        weights = bounds.weights if bounds else level_weights(levels)  # type: ignore[arg-type]
        candidates = self._candidates(slot)
        report = SolveReport()
        for sector in range(len(sectors.ends)):
            listed = best_candidates(sectors, sector, slot.targets, weights, candidates)
            if not len(listed):
                continue
            links = listed_links(sectors, 0, listed, slot.targets)
            if bounds:
                chosen = ELASTIC_METHODS[self.method](
                    links, bounds_of(bounds, listed), self.options
                )
                serve_rates(links, chosen, listed, out)
            else:
                assert levels is not None
                own_levels = levels_of(levels, listed)
                chosen = LEVEL_METHODS[self.method](links, own_levels, self.options)
                serve_levels(links, own_levels, chosen, listed, out)
            report.iterations += chosen.iterations
            report.converged = report.converged and chosen.converged
        return report

    def _solve_greedily(self, slot: PolicyInput, sectors: Sectors, out: Precoding) -> SolveReport:
        """The same in one kernel."""
        candidates = self._candidates(slot)
        if slot.bounds:
            work = greedy_elastic_by_sector(bare(sectors), bare(slot.bounds), candidates, bare(out))
        else:
            assert slot.levels is not None
            levels = bare(slot.levels)
            work = greedy_levels_by_sector(
                bare(sectors), levels, slot.targets, candidates, bare(out)
            )
        iterations, converged = work
        return SolveReport(iterations, converged)

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        start = cpu_seconds()
        out = silence(channels)
        report = self.solve(slot, self._sectors(slot, channels), out)
        powers, beams = out
        return Decisions(powers.astype(bool), powers, beams, [cpu_seconds() - start], [report])


class FairRates(PerSlotRates):
    """`fair`: maximises Σ rate / average throughput, and so in the long run Σ log throughput.

    Each receiver's average, in bit/s, follows  average ← average + (delivered − average) / window.
    """

    state_fields = ("average",)
    stepwise = True

    def __init__(self, control: Control) -> None:
        super().__init__(control.fair_solver, control)
        self.window = control.fair_window_slots
        self.average = np.zeros(1)  # (N,), or one zero for all until there is a first value
        self.last_slot = -1  # that `average` has been brought up to

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        if slot.index != self.last_slot:  # it may be asked several times in a slot
            self.last_slot = slot.index
            self.average = self.average + (slot.delivered_bps - self.average) / self.window
            self.rate_weights = FLOOR_BPS / np.maximum(self.average, FLOOR_BPS)
        assert self.rate_weights is not None
        if slot.bounds is not None:
            slot.bounds = slot.bounds._replace(weights=self.rate_weights)
        if slot.levels is not None:
            utility = slot.levels.utility * self.rate_weights[:, None]
            slot.levels = slot.levels._replace(utility=utility)
        return super().decide_stretch(slot, channels)
