"""What a policy is given and what it returns."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hetnet_sim.policies.chosen_set import checked_mask, links_of, precode
from hetnet_sim.units import Bools, Complexes, Floats

_UNKNOWN = np.empty(0)


def _unknown() -> Floats:
    return _UNKNOWN


@dataclass(slots=True)
class Slot:
    """What the transmitter knows in one slot, for N receivers and M antennas.

    On the backhaul, a receiver's demand, backlog and deliveries are those of the SAP's users.
    """

    index: int
    channels: Complexes  #: (N, M) as estimated, with y = channels @ x
    gains: Floats  #: (N,) large-scale gains: the mean square of the entries
    targets: Floats  #: (N,) linear SINR, margin included; 0 for a receiver with no demand
    power_budget: float  #: watts
    noise: float  #: watts at each receiver
    served: Bools  #: (N,) who met their target in the slot before
    rng: np.random.Generator  #: this policy's own stream
    hop: str = "backhaul"  #: or "macro", or "fallback"
    positions_m: Floats = field(default_factory=_unknown)  #: (N, 2) east and north of the hub
    demand_bps: Floats = field(default_factory=_unknown)  #: (N,) the rate behind each target
    backlog_bits: Floats = field(default_factory=_unknown)  #: (N,) this slot's arrivals included
    delivered_bps: Floats = field(default_factory=_unknown)  #: (N,) to users, in the slot before
    #: (N, K) the SINRs of the rates that each receiver could be given, up to its whole request.
    ladders: Floats = field(default_factory=_unknown)
    csi_error: float = 0.0  #: the power of the estimate's error, as a share of the gain
    sector: int = 0  #: in a network, channels and gains are scaled to count interference as noise
    #: With `per_subband`: which of the equal sub-bands this is. All else is as for the whole band,
    #: with each receiver's demand that is still unmet multiplied by their number.
    subband: int = 0
    subbands: int = 1

    def admit(self, mask: Bools) -> "Decision":
        """The decision that serves the receivers in `mask` (N,) with MMSE beams at least power.

        Those without demand are left out. If the set does not fit the budget, the links that need
        the most power get none. They stay admitted, and so count as outage.
        """
        admitted = checked_mask(mask, len(self.targets)) & (self.targets > 0)
        links = links_of(self.channels, self.targets * admitted, self.power_budget, self.noise)
        precoding = precode(links)
        return Decision(admitted, precoding.powers, precoding.beamformers)


@dataclass(slots=True)
class Decision:
    """What to send in one slot. The result of `admit` will do in its place."""

    admitted: Bools  #: (N,)
    powers: Floats  #: (N,) watts
    beamformers: Complexes  #: (M, N)
    iterations: int = 0
    converged: bool = True


class Policy(Protocol):
    """An admission policy. The engine makes one instance for each drop and transmitter.

    Two members are optional. `plan(slot)` makes the policy a cached one: it is called before
    `decide`, only in slots where gains or targets have changed. `state_fields` names the
    attributes that carry over between slots, so that a run can resume inside a drop.
    """

    def decide(self, slot: Slot) -> Decision: ...
