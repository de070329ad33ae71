"""How `place` scores a choice of hubs without simulating it: by Algorithm 2's forecast."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.budget import budget_columns
from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.forecast import Forecast, still
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import sites as by_site
from hetnet_sim.studies.planning import areas, choices
from hetnet_sim.studies.planning.choices import Choice
from hetnet_sim.studies.planning.coverage import WEAKEST_DB, rain_fade_db
from hetnet_sim.studies.run import Run
from hetnet_sim.traces.schema import LOST_BITS
from hetnet_sim.units import Bools, Floats, from_db

PRIOR_DROPS = 10  # the weight of all sites' mean in one site's share of access


class Aim(NamedTuple):
    """What a score favours, beside the bits that reach the SAPs."""

    weights: Floats  # (S,) the share of each site's bits that its access links pass on
    availability: float | None = None  # that every site should have
    slot: int | None = None  # whose load counts; by default, a sample of all


def access_shares(pilot: Run) -> Floats:
    """Of the bits that reached each SAP, those that went on to its users."""
    drops = list(range(pilot.scenario.run.drops))
    sums = by_site.drop_sums(pilot, drops, pilot.layout()).groupby("sap").sum()
    passed = sums["with_saps_bits"].to_numpy()
    reached = passed + sums[LOST_BITS[-1]].to_numpy()
    if not passed.any():
        return np.ones(len(passed))
    prior = PRIOR_DROPS * reached.mean() / len(drops)
    return (passed + prior * passed.sum() / reached.sum()) / (reached + prior)


def _rain_factor(moment: Forecast, availability: float) -> float:
    """1 if all sites bear their fades with ease, and else about 11% less for each dB that lacks.

    The sum is a smooth minimum, so that it also pays to help the sites that are nearly the worst.
    """
    budget = budget_columns(moment.world, [], [])
    elevations = np.radians(budget["elevation_deg"])
    fades_db = rain_fade_db(
        moment.world.scenario, availability, budget["path_length_m"], elevations
    )
    spare_db = np.maximum(budget["margin_db"] + budget["rain_db"] - fades_db, WEAKEST_DB)
    return float(max(from_db(-2 * spare_db).sum(), 1.0) ** -0.25)


class Scores:
    """Forecast throughput, with each SAP's rate weighted by what its access links pass on."""

    def __init__(
        self,
        scenario: Scenario,
        parts: Parts,
        candidates: areas.Candidates,
        aim: Aim,
        los: Bools | None = None,
    ) -> None:
        """`scenario` has the right number of hubs, anywhere. `los` is (candidates, sites)."""
        self.scenario, self.parts = still(scenario, parts)
        self.inputs = read_inputs(self.scenario, ["alg2"], self.parts.models)
        self.candidates = candidates
        self.aim = aim
        self.los = los
        self.boosts = from_db(candidates.powers_dbm - scenario.hub.power_dbm)
        self.moments: list[Forecast] = []
        self.known: dict[Choice, list[float]] = defaultdict(list)

    def _moment(self, drop: int) -> Forecast:
        """Only the drops that every choice needs are kept, as each holds a whole world."""
        if drop < len(self.moments):
            return self.moments[drop]
        moment = Forecast(self.scenario, self.inputs, self.parts, drop, self.aim.slot)
        if drop == len(self.moments) < choices.ROUNDS[-1][0]:
            self.moments.append(moment)
        return moment

    def _score(self, moment: Forecast, choice: Choice) -> float:
        rows = list(choice)
        candidates = self.candidates
        los = None if self.los is None else self.los[rows].T
        moment.move_hubs(
            candidates.places[rows], candidates.heights_m[rows], self.boosts[rows], los
        )
        score = float(moment.carried_bps() @ self.aim.weights)
        if self.aim.availability is not None:
            score *= _rain_factor(moment, self.aim.availability)
        return score

    def learn(self, wanted: list[Choice], drops: int) -> None:
        """Forecast these choices over the first `drops` drops, where that is not yet done."""
        for drop in range(min(len(self.known[choice]) for choice in wanted), drops):
            moment = self._moment(drop)
            for choice in (choice for choice in wanted if len(self.known[choice]) == drop):
                self.known[choice].append(self._score(moment, choice))

    def __call__(self, choice: Choice, drops: int) -> float:
        self.learn([choice], drops)
        return sum(self.known[choice][:drops]) / drops
