"""In a shared band, how each slot is split between the backhaul and the access links."""

from collections.abc import Callable, Iterator

import numpy as np

from hetnet_sim.engine.access import Access
from hetnet_sim.engine.backhaul import Backhaul
from hetnet_sim.engine.clock import Alarm, Phase, Process, scheduled
from hetnet_sim.units import Floats

Path = tuple[Backhaul, Access]
GRID = np.linspace(0.05, 0.95, 19)
PERIOD = 128  # slots between trials, once their distance has doubled up to this
MEMORY = 8  # trials
LEVEL = 1e-3  # splits that differ by less in throughput are equally good
LEAST_MOVE = 0.01


def split(path: Path, share: float) -> None:
    for hop, part in zip(path, (share, 1 - share), strict=True):
        hop.share_time(part)


def best_share(carried: Floats, smooth: bool) -> float:
    """The middle of the best shares of the grid. A `smooth` curve may peak between two of them."""
    best = np.flatnonzero(carried >= carried.max() * (1 - LEVEL))
    at = best[len(best) // 2]
    share, most = float(GRID[at]), carried[at] * (1 + LEVEL)
    for left in (at - 1, at) if smooth else ():
        if 0 <= left < len(GRID) - 1:
            # Where the backhaul's line, up from 0, would meet the access links', down to 1.
            rising, falling = carried[left] / GRID[left], carried[left + 1] / (1 - GRID[left + 1])
            crossing = falling / (rising + falling)
            if GRID[left] < crossing < GRID[left + 1] and rising * crossing > most:
                share, most = float(crossing), rising * crossing
    return share


def _next_trial(slot: int) -> int:
    if slot > PERIOD:
        return -(-slot // PERIOD) * PERIOD
    return 1 << (slot - 1).bit_length() if slot else 0


class AutoShare:
    """Now and then, tries every split on the slot's own channels and demand, under `greedy`."""

    state_fields = ("share", "carried", "trials", "trial")

    def __init__(self, path: Path, trial: Path, moved: Callable[[], None]) -> None:
        """`trial` is a second pair of hops over the same demand, which delivers nothing."""
        self.path, self.trial, self.moved = path, trial, moved
        self.share, self.trials, self.alarm = 0.5, 0, Alarm(path[0].env)
        self.carried: Floats = np.zeros(len(GRID))

    def _try(self, slot: int, share: float) -> float:
        backhaul, access = self.trial
        split(self.trial, share)
        backhaul.aim()
        access.aim()
        backhaul.request()
        outcome = access.transmit(slot, backhaul.transmit(slot, None)[1])[0]
        return float(outcome.rates @ outcome.served[0])

    def _review(self, causes: list[str]) -> None:
        slot = int(self.alarm.env.now)
        carried = np.array([self._try(slot, share) for share in GRID.tolist()])
        if carried.any():
            self.trials = min(self.trials + 1, MEMORY)
            self.carried = self.carried + (carried - self.carried) / self.trials
            share = best_share(self.carried, self.path[0].service.model == "elastic")
            if abs(share - self.share) > LEAST_MOVE * min(share, 1 - share):
                self.share = share
                split(self.path, share)
                self.moved()

    def processes(self) -> Iterator[Process]:
        def next_stop(slot: int) -> int:
            """Also the slot after a trial, so that the trial's stretch is that one slot."""
            return slot if slot and _next_trial(slot - 1) == slot - 1 else _next_trial(slot)

        def stop(slot: int) -> None:
            if slot == _next_trial(slot):
                self.alarm.ring("trial")

        # A stretch's length is settled when its fading is drawn, so the stops come before that.
        yield scheduled(self.alarm.env, Phase.QUEUEING, next_stop, stop)
        yield self.alarm.wake(Phase.TIME_SHARE, self._review)
