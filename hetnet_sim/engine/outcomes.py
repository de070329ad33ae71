"""What a stretch of T slots leaves behind. What is constant over the stretch is held once."""

from typing import NamedTuple

import numpy as np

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


class HopOutcome(NamedTuple):
    """For N receivers."""

    targets: Floats  # (N,)
    gains: Floats  # (N,) large-scale
    rates: Floats  # (N,) bit/s that get through to a receiver that is served
    admitted: Bools  # (T, N), as are the next four
    powers: Floats
    sinr: Floats
    snr: Floats
    served: Bools
    cpu_s: list[float]  # for each slot
    held: Bools | None = None  # (N,) given less than they asked, where a part can be given
    sectors: Ints | None = None  # (N,) of a hop from arrays


class ArmOutcome(NamedTuple):
    """For U users. With queues a stretch is one slot."""

    offered: Floats  # (U,) bit/s
    sendable: Floats  # (U,) bit/s that would get through if the user were served in full
    backlog: Floats  # (U,) bits
    dropped_bits: float


class Outcome(NamedTuple):
    """One policy's stretch."""

    policy: str
    first: int
    slots: int
    users: Complexes
    serving: Ints
    alive: Bools
    time_share: float
    hops: dict[str, HopOutcome]
    with_saps: ArmOutcome
    without_saps: ArmOutcome

    def result(self, step: int) -> SlotResult:
        """One of its slots, for a user to keep."""
        ours, theirs = self.with_saps, self.without_saps
        got = {name: hop.rates * hop.served[step] for name, hop in self.hops.items()}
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
            serving=self.serving.copy(),
            offered_bps=ours.offered.copy(),
            delivered_bps=got["access"] + got.get("fallback", 0.0),
            delivered_without_saps_bps=got["macro"],
            backlog_bits=ours.backlog.copy(),
            backlog_without_saps_bits=theirs.backlog.copy(),
            hops=hops,
        )
