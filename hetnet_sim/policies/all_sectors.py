"""A policy of which one instance serves all the sectors of a hop.

Each sector still decides alone, from its own receivers. The loop over them is inside a kernel.
"""

import numpy as np

from hetnet_sim.kernels.precoding.transmit import Precoding
from hetnet_sim.kernels.rates.sectors import Sectors
from hetnet_sim.policies.base import BuiltInPolicy, PolicyInput
from hetnet_sim.units import Complexes, Ints


class AllSectorsPolicy(BuiltInPolicy):
    """It is given the whole hop's `PolicyInput` to decide, and one sector's to plan."""

    def attach(self, by_sector: list[Ints]) -> None:
        """Be told each sector's receivers: before anything else, and whenever they change."""
        self.by_sector = by_sector
        self.members: Ints = np.concatenate(by_sector)
        self.ends: Ints = np.cumsum([len(each) for each in by_sector])

    def _sectors(self, slot: PolicyInput, channels: Complexes) -> Sectors:
        noise = slot.link_noise
        if noise is None:
            noise = np.full(len(self.members), slot.noise)
        return Sectors(channels, noise, slot.power_budget, self.members, self.ends)

    def _candidates(self, slot: PolicyInput) -> int:
        """How many links each sector chooses among."""
        return slot.candidates if slot.subbands > 1 else len(self.members)


def silence(channels: Complexes) -> Precoding:
    """No power and no beams, for `channels` (T, N, M)."""
    return Precoding(np.zeros(channels.shape[:2]), np.zeros(channels.shape, complex))
