"""What a stretch of T slots leaves behind. What is constant over the stretch is held once.

The recorder keeps these by reference, so the engine replaces an array and never changes it.
Those made in every slot are data classes, which are quicker to make and to read than named tuples.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.relays.tree import Trees
from hetnet_sim.models import HopResult, SlotResult
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.units import Bools, Complexes, Floats, Ints


class Event(NamedTuple):
    """A row of the `events` dataset, without its drop."""

    slot: int
    kind: str
    cause: str
    policy: str | None = None
    hop: str | None = None
    node: int | None = None
    iterations: int | None = None
    converged: bool | None = None
    margin_db: float | None = None


@dataclass(slots=True)
class HopOutcome:
    """One hop's stretch, for N receivers."""

    targets: Floats  # (N,) the SINR that the rate sent, or else requested, needs
    gains: Floats  # (N,) large-scale
    rates: Floats  # (N,) bit/s that get through to a receiver that is served
    admitted: Bools  # (T, N)
    powers: Floats  # (T, N) watts, as a mean over the slot
    sinr: Floats  # (T, N) on the true channel
    snr: Floats  # (T, N)
    served: Bools  # (T, N)
    cpu_s: list[float]  # (T,)
    sectors: Ints | None = None  # (N,) the transmitting sector, on a hop from arrays
    # (N,) where SAPs schedule their users: the bit/s with an unlimited backhaul.
    room: Floats | None = None
    trees: Trees | None = None  # of the backhaul, while any SAP relays
    cut_off: Bools | None = None  # (N,) with relays, the SAPs that a failed one has left short


@dataclass(slots=True)
class ArmOutcome:
    """One arm's stretch, for U users. With queues, a stretch is one slot."""

    offered: Floats  # (U,) bit/s
    sendable: Floats  # (U,) bit/s that would get through if the user were served in full
    backlog: Floats  # (U,) bits
    dropped_bits: float


@dataclass(slots=True)
class Outcome:
    """One policy's stretch."""

    policy: str
    first: int
    slots: int
    users: Complexes  # (U,) positions
    serving: Ints  # (U,) each user's SAP
    alive: Bools  # by SAP
    time_share: float  # the backhaul's
    hops: dict[str, HopOutcome]
    with_saps: ArmOutcome
    without_saps: ArmOutcome
    on_sap: Bools | None = None  # (U,) see `Topology`

    def result(self, step: int) -> SlotResult:
        """A copy of one of its slots, for a user to keep."""
        delivered = {name: hop.rates * hop.served[step] for name, hop in self.hops.items()}
        hops = {
            name: HopResult(
                targets=hop.targets.copy(),
                admitted=hop.admitted[step] & (hop.targets > 0),
                powers=hop.powers[step].copy(),
                sinr=hop.sinr[step].copy(),
                served=hop.served[step].copy(),
            )
            for name, hop in self.hops.items()
        }
        return SlotResult(
            slot=self.first + step,
            policy=self.policy,
            positions_m=np.array(as_rows(self.users)),
            serving=np.where(True if self.on_sap is None else self.on_sap, self.serving, -1),
            offered_bps=self.with_saps.offered.copy(),
            delivered_bps=delivered["access"] + delivered.get("fallback", 0.0),
            delivered_without_saps_bps=delivered["macro"],
            backlog_bits=self.with_saps.backlog.copy(),
            backlog_without_saps_bits=self.without_saps.backlog.copy(),
            hops=hops,
        )
