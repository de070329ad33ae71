"""How long one drop remembers its past, which decides whether its batches are independent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.statistics.batch_sums import WATCHED
from hetnet_sim.studies.statistics.samples import Samples

# Batches this many memories long understate the variance by about a tenth.
MEMORIES_PER_BATCH = 10
BATCH_COUNTS = (20, 10, 5)
# Independent batches pass this correlation between neighbours in 19 runs of 20.
CHANCE_CORRELATION = 1.65
MEASURED = " (as measured)"


class Memory(NamedTuple):
    slots: float  # over which a correlation falls to 1/e
    source: str


UNKNOWN = Memory(np.inf, "your own models and processes")


def _from_settings(scenario: Scenario, policy: str) -> Iterator[Memory]:
    traffic, shadowing, slot_s = scenario.traffic, scenario.shadowing, scenario.run.slot_s
    links = {"backhaul": scenario.backhaul, "access": scenario.access, "macro": scenario.macro}
    service = scenario.service
    yield Memory(0, "")
    if traffic.model == "random" and traffic.hold_slots > 1:
        yield Memory(traffic.hold_slots, "demand")
    if traffic.model == "on-off":
        yield Memory(1 / (1 / traffic.on_s + 1 / traffic.off_s) / slot_s, "demand")
    if traffic.model == "ftp3" and service.model != "elastic":
        yield Memory(traffic.drain_s / slot_s, "the queues")
    if service.model != "whole-sap" and service.sharing == "proportional-fair":
        yield Memory(service.window_slots, "proportional fairness")
    shadowed = any(link.shadowing_db for link in links.values())
    if shadowed and shadowing.update_slots and shadowing.correlation < 1:
        yield Memory(shadowing.update_slots / (1 - shadowing.correlation), "shadowing")
    if scenario.mobility.speed_mps:
        walk = scenario.mobility.range_m / scenario.mobility.speed_mps / slot_s
        yield Memory(max(walk, scenario.mobility.update_slots), "mobility")
    for name, link in links.items():
        if link.doppler_hz is not None:
            period = 1 / (link.doppler_hz * slot_s) if link.doppler_hz else np.inf
            yield Memory(period, f"{name} fading")
    if scenario.csi.delay_slots:
        yield Memory(scenario.csi.delay_slots, "the channel estimate")
    control = scenario.control
    for name, own in built_in_controls([policy, control.baseline_policy or ""], control):
        if name == "fair":
            yield Memory(own.fair_window_slots, "the fair policy")


def _from_data(samples: Samples) -> Iterator[Memory]:
    """The mean of L slots has the variance of one slot times (1 + 2 memory) / L.

    That understates a memory near L, so the memory found is doubled.
    """
    slots = samples.sums["slots"]
    for name in WATCHED if samples.units > 1 else ():
        mean = samples.sums[name].sum() / slots.sum()
        within = samples.sums[f"squared_{name}"].sum() / slots.sum() - mean**2
        if within > 1e-9 * mean**2:
            between = np.var(samples.sums[name] / slots, ddof=1) * slots.mean()
            source = "the backlog" if "backlog" in name else "the traffic"
            yield Memory(between / within - 1, source + MEASURED)


def longest_memory(samples: Samples, policy: str) -> Memory:
    return max([*_from_settings(samples.scenario, policy), *_from_data(samples)])


def independent_batches(samples: Samples, memory: Memory) -> int:
    """How many batches are long enough beside this memory; 0 if even the fewest are not."""
    slots = samples.sums["slots"].sum()
    for count in BATCH_COUNTS:
        if count <= samples.units and slots / count >= MEMORIES_PER_BATCH * memory.slots:
            return count
    return 0


def slots_needed(memory: Memory) -> float:
    return BATCH_COUNTS[-1] * MEMORIES_PER_BATCH * memory.slots


def neighbours_agree(deviations: np.ndarray) -> bool:
    """Whether one figure's batches drift, as a slow cause under fast noise makes them do."""
    centred = deviations - deviations.mean()
    return bool(
        centred[1:] @ centred[:-1] * len(centred) ** 0.5 > CHANCE_CORRELATION * centred @ centred
    )
