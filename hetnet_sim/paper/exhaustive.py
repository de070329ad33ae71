"""The paper's exhaustive search, which breaks ties at random where `exact` takes the best rate."""

from itertools import combinations

import numpy as np

from hetnet_sim.kernels.admission.greedy import feasible_alone
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, least_power
from hetnet_sim.kernels.precoding.links import finite_links
from hetnet_sim.kernels.precoding.transmit import send_least_power
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.solvers.methods import METHODS, Options


class ExhaustiveSearch:
    """Each of the largest feasible sets is equally likely. Meant for a dozen SAPs."""

    def decide(self, slot: Slot) -> Decision:
        ones = np.ones(len(slot.targets))
        links = finite_links(
            slot.channels, slot.targets, slot.power_budget, slot.noise * ones, ones
        )
        best = METHODS["exact"](links, Options())
        members = best.members
        uplink = best.uplink
        rivals = list(combinations(feasible_alone(links).tolist(), len(members)))
        for place in slot.rng.permutation(len(rivals)):
            rival = np.array(rivals[place], np.int64)
            trial = links.alone[rival]
            if least_power(links, rival, trial, trial.copy(), links.budget, np.inf) == FEASIBLE:
                members = rival
                uplink = trial
                break
        powers, beams = send_least_power(links, members, uplink)
        return Decision(powers > 0, powers, beams.T, best.iterations, best.converged)
