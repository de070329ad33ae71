"""In a shared band, finds the split of each slot between the backhaul and the access links."""

from collections.abc import Iterator

import numpy as np

from hetnet_sim.engine.arm import Arm
from hetnet_sim.engine.assembly import Assembler
from hetnet_sim.engine.core.clock import Alarm, Clock, Phase, Process, scheduled
from hetnet_sim.engine.frame import Frame
from hetnet_sim.engine.mac.adaptive_scheduler import AdaptiveScheduler
from hetnet_sim.engine.network.world import World
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.units import Floats

SHARES = np.linspace(0.05, 0.95, 19)  # the backhaul's shares that are tried
TRIAL_PERIOD = 128  # slots between trials, once their distance has doubled up to this
MEMORY_TRIALS = 8
TIE = 1e-3  # splits whose throughputs differ by a smaller share are equally good
LEAST_MOVE = 0.01  # of the smaller part of the slot


def best_share(throughputs: Floats, service: str) -> float:
    """The middle one of the best `SHARES`, given the throughput of each.

    Except in the paper's model it is the most even split in the middle half of those, so that it
    does not move with power that is not needed.

    Under elastic service, throughput is about min(τ C_backhaul, (1 − τ) C_access), which peaks
    where the two lines cross. That crossing is sought beside the best share.
    """
    ties = np.flatnonzero(throughputs >= throughputs.max() * (1 - TIE))
    best = ties[len(ties) // 2]
    if service != "whole-sap":
        middle_half = ties[len(ties) // 4 : len(ties) - len(ties) // 4]
        best = middle_half[np.abs(SHARES[middle_half] - 0.5).argmin()]
    share = float(SHARES[best])
    to_beat = throughputs[best] * (1 + TIE)
    for left in (best - 1, best) if service == "elastic" else ():
        if 0 <= left < len(SHARES) - 1:
            backhaul_capacity = throughputs[left] / SHARES[left]
            access_capacity = throughputs[left + 1] / (1 - SHARES[left + 1])
            crossing = access_capacity / (backhaul_capacity + access_capacity)
            peak = backhaul_capacity * crossing
            if SHARES[left] < crossing < SHARES[left + 1] and peak > to_beat:
                share = float(crossing)
                to_beat = peak
    return share


def _next_trial(slot: int) -> int:
    """The first of the slots 0, 1, 2, 4, …, 128, 256, 384, … that is not before this one."""
    if slot > TRIAL_PERIOD:
        return -(-slot // TRIAL_PERIOD) * TRIAL_PERIOD
    return 1 << (slot - 1).bit_length() if slot else 0


def _next_stop(slot: int) -> int:
    """The trials, and the slot after each, so that a trial's stretch is that one slot."""
    follows_trial = slot > 0 and _next_trial(slot - 1) == slot - 1
    return slot if follows_trial else _next_trial(slot)


class AutomaticTimeShare:
    """Now and then, tries every split on the slot's own channels and demand, under `greedy`.

    The trials use a second pair of hops over the same demand, which deliver nothing.
    """

    state_fields = ("share", "mean_throughputs", "trials", "trial_hops")

    def __init__(self, clock: Clock, world: World, arm: Arm) -> None:
        self.clock = clock
        self.frame = arm.frame
        self.service = world.scenario.service.model
        self.alarm = Alarm(clock)

        assembler = Assembler(clock, world, resolve_policy("greedy"), events=None)
        self.trial_hops = assembler.sap_hops(arm.demand)
        if isinstance(scheduler := self.trial_hops[0].scheduler, AdaptiveScheduler):
            scheduler.seeks_least_budget = False
        self.trial_frame = Frame(assembler.sap_resources(*self.trial_hops), [])
        self.trials = 0
        self.mean_throughputs: Floats = np.zeros(len(SHARES))

        self.share = 0.5
        self.frame.split_half_duplex(self.share)

    def _throughput_at(self, share: float) -> float:
        backhaul, access = self.trial_hops
        self.trial_frame.split_half_duplex(share)
        backhaul.set_targets()
        access.set_targets()
        backhaul.driver.set_request(backhaul.slot_request())
        for carrier, (hop,) in self.trial_frame.resources[Phase.TRANSMISSION]:
            sent = hop.schedule()
            hop.feedback(sent, carrier.receive([sent])[0])
        return float(access.outcome.rates @ access.outcome.served[0])

    def _try_all(self, causes: list[str]) -> None:
        throughputs = np.array([self._throughput_at(share) for share in SHARES.tolist()])
        if not throughputs.any():
            return
        self.trials = min(self.trials + 1, MEMORY_TRIALS)
        change = (throughputs - self.mean_throughputs) / self.trials
        self.mean_throughputs = self.mean_throughputs + change
        share = best_share(self.mean_throughputs, self.service)
        if abs(share - self.share) > LEAST_MOVE * min(share, 1 - share):
            self._move_to(share)

    def _move_to(self, share: float) -> None:
        self.share = share
        self.frame.split_half_duplex(share)
        for resource in self.frame.resources[Phase.TRANSMISSION]:
            for hop in resource.hops:
                hop.set_targets()
                hop.on_change("time-share", targets_moved=True)

    def _stop_stretch(self, slot: int) -> None:
        if slot == _next_trial(slot):
            self.alarm.ring("trial")

    def processes(self) -> Iterator[Process]:
        # A stretch's length is settled when its fading is drawn, so the stops come before that.
        yield scheduled(self.clock, Phase.QUEUEING, _next_stop, self._stop_stretch)
        yield self.alarm.wake(Phase.TIME_SHARE, self._try_all)
