"""What is known in advance: the load profiles and scripted events, as functions of the slot."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import profile_steps_s
from hetnet_sim.scenario.time_axis import TimeAxis, time_axis
from hetnet_sim.traffic.load_steps import LoadSteps
from hetnet_sim.units import Bools, Floats, Ints


class LoadProfile(LoadSteps):
    """The daily profile times the weekly one. Both start with the drop."""

    def __init__(self, scenario: Scenario, axis: TimeAxis) -> None:
        super().__init__(axis)
        traffic = scenario.traffic
        cycles = (
            (traffic.daily_profile, traffic.day_s),
            (traffic.weekly_profile, 7 * traffic.day_s),
        )
        self.cycles = [(factors, cycle_s / len(factors)) for factors, cycle_s in cycles if factors]
        self.steps_s = profile_steps_s(scenario)

    def step_end_s(self, seconds: float) -> float:
        ends_s = ((int(seconds / step_s) + 1) * step_s for step_s in self.steps_s)
        return min(ends_s, default=math.inf)

    def factor_at(self, seconds: float) -> float:
        """The factor on the load at this time."""
        return math.prod(
            factors[int(seconds / step_s) % len(factors)] for factors, step_s in self.cycles
        )

    def factor(self, slot: int) -> float:
        """The factor on the load in this slot."""
        return sum(share * self.factor_at(seconds) for seconds, share in self.shares(slot))

    def next_change(self, slot: int) -> int | None:
        return super().next_change(slot) if self.steps_s else None


class Cue(NamedTuple):
    slot: int
    event: int  # position in the scenario's list
    cause: str
    node: int | None  # a SAP, or a hub's site


ENDINGS = {
    "sap-fails": "sap-returns",
    "sap-returns": "sap-fails",
    "hub-fails": "hub-returns",
    "hub-returns": "hub-fails",
    "surge": "surge-ends",
    "rain": "rain-ends",
}


class Script:
    """The scenario's events, and what a user's code has done to the drop since."""

    def __init__(self, scenario: Scenario, homes: Ints, saps: int, sites: int) -> None:
        self.events = scenario.events
        self.steady_rain_mm_h = scenario.weather.rain_mm_h
        self.homes = homes
        axis = time_axis(scenario)
        cues = []
        self.counts = {"sap": saps, "hub": sites}
        for number, event in enumerate(self.events):
            start = axis.slot_at(event.at_s)
            node = event.sap if event.hub is None else event.hub
            cues.append(Cue(start, number, event.kind, node))
            if event.duration_s is not None:
                end = max(axis.slot_at(event.at_s + event.duration_s), start + 1)
                cues.append(Cue(end, number, ENDINGS[event.kind], node))
        self.cues = sorted(cues, key=lambda cue: cue[:2])
        self.slots = [cue.slot for cue in self.cues]
        self.switched: dict[int, Cue] = {}  # the user's latest for each SAP
        self.factors: Floats = np.ones(len(homes))  # the user's

    def next_change(self, slot: int) -> int | None:
        ahead = bisect.bisect_left(self.slots, slot)
        return self.slots[ahead] if ahead < len(self.slots) else None

    def cues_at(self, slot: int) -> list[tuple[str, int | None]]:
        return [(cue.cause, cue.node) for cue in self.cues if cue.slot == slot]

    def _users(self, sap: int | None) -> Bools | slice:
        return slice(None) if sap is None else self.homes == sap

    def set_load(self, factor: float, sap: int | None) -> None:
        self.factors[self._users(sap)] = factor

    def switch(self, slot: int, cause: str, sap: int) -> None:
        self.switched[sap] = Cue(slot, len(self.events), cause, sap)

    def rain_mm_h(self, slot: int) -> float:
        """The rate of the latest rain that has begun and not ended, or else the steady rate."""
        falling = {}
        for cue in self.cues[: bisect.bisect_right(self.slots, slot)]:
            if cue.cause == "rain":
                falling[cue.event] = self.events[cue.event].rain_mm_h or 0.0
            elif cue.cause == "rain-ends":
                del falling[cue.event]
        return [self.steady_rain_mm_h, *falling.values()][-1]

    def state(self, slot: int) -> tuple[Bools, Bools, Floats]:
        """Which SAPs and hubs are up, as their latest cues say, and each user's load factor."""
        alive = {kind: np.ones(count, bool) for kind, count in self.counts.items()}
        surges = {}
        past = (*self.cues[: bisect.bisect_right(self.slots, slot)], *self.switched.values())
        for cue in sorted(past, key=lambda cue: cue[:2]):
            if cue.cause == "surge":
                surges[cue.event] = cue.node
            elif cue.cause == "surge-ends":
                del surges[cue.event]
            elif not cue.cause.startswith("rain"):
                kind, _, change = cue.cause.partition("-")
                alive[kind][cue.node] = change == "returns"
        factors = self.factors.copy()
        for event, sap in surges.items():
            factors[self._users(sap)] *= self.events[event].factor
        return alive["sap"], alive["hub"], factors
