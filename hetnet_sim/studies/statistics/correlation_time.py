"""The correlation time of one drop, which decides whether its batches are independent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.statistics.batch_sums import WATCHED
from hetnet_sim.studies.statistics.samples import Samples

# Batches this many correlation times long understate the variance by about a tenth.
CORRELATION_TIMES_PER_BATCH = 10
BATCH_COUNTS = (20, 10, 5)
# Independent batches pass this correlation between neighbours in 19 runs of 20.
CHANCE_CORRELATION = 1.65
MEASURED = " (as measured)"


class CorrelationTime(NamedTuple):
    """How long something stays correlated, and what it is."""

    slots: float  # over which a correlation falls to 1/e
    source: str


UNKNOWN = CorrelationTime(np.inf, "your own models and processes")


def _from_settings(scenario: Scenario, policy: str, weight: float) -> Iterator[CorrelationTime]:
    """In real slots. What goes on only in simulated slots lasts `weight` times as many of them."""
    traffic = scenario.traffic
    shadowing = scenario.shadowing
    slot_s = scenario.run.slot_s
    links = {"backhaul": scenario.backhaul, "access": scenario.access, "macro": scenario.macro}
    service = scenario.service
    yield CorrelationTime(0, "")
    if traffic.model == "random" and traffic.hold_slots > 1:
        yield CorrelationTime(traffic.hold_slots, "demand")
    if traffic.model == "on-off":
        yield CorrelationTime(1 / (1 / traffic.on_s + 1 / traffic.off_s) / slot_s, "demand")
    if traffic.model == "ftp3" and service.model != "elastic":
        yield CorrelationTime(traffic.drain_s / slot_s, "the queues")
    if service.model != "whole-sap" and service.sharing == "proportional-fair":
        yield CorrelationTime(service.window_slots * weight, "proportional fairness")
    shadowed = any(link.shadowing_db for link in links.values())
    if shadowed and shadowing.update_slots and shadowing.correlation < 1:
        yield CorrelationTime(shadowing.update_slots / (1 - shadowing.correlation), "shadowing")
    if scenario.mobility.speed_mps:
        walk = scenario.mobility.range_m / scenario.mobility.speed_mps / slot_s
        yield CorrelationTime(max(walk, scenario.mobility.update_slots), "mobility")
    for name, link in links.items():
        if link.doppler_hz is not None:
            period = 1 / (link.doppler_hz * slot_s) if link.doppler_hz else np.inf
            yield CorrelationTime(period * weight, f"{name} fading")
    if scenario.csi.delay_slots:
        yield CorrelationTime(scenario.csi.delay_slots * weight, "the channel estimate")
    control = scenario.control
    for name, settings in built_in_controls([policy, control.baseline_policy or ""], control):
        if name == "fair":
            yield CorrelationTime(settings.fair_window_slots * weight, "the fair policy")


def _from_data(samples: Samples) -> Iterator[CorrelationTime]:
    """The variance of a mean of L slots is that of one times (1 + 2 T) / L, for correlation time T.

    That understates a T near L, so the T found is doubled.
    """
    slots = samples.sums["slots"]
    for name in WATCHED if samples.units > 1 else ():
        mean = samples.sums[name].sum() / slots.sum()
        within = samples.sums[f"squared_{name}"].sum() / slots.sum() - mean**2
        if within > 1e-9 * mean**2:
            between = np.var(samples.sums[name] / slots, ddof=1) * slots.mean()
            source = "the backlog" if "backlog" in name else "the traffic"
            yield CorrelationTime(between / within - 1, source + MEASURED)


def longest_correlation_time(samples: Samples, policy: str) -> CorrelationTime:
    """The longest that the settings imply or the data show."""
    weight = samples.sums["slots"].sum() / samples.sums["simulated_slots"].sum()
    return max([*_from_settings(samples.scenario, policy, weight), *_from_data(samples)])


def independent_batches(samples: Samples, longest: CorrelationTime) -> int:
    """How many batches are long enough to be independent; 0 if even the fewest are not."""
    slots = samples.sums["slots"].sum()
    for count in BATCH_COUNTS:
        if count <= samples.units and slots / count >= CORRELATION_TIMES_PER_BATCH * longest.slots:
            return count
    return 0


def slots_needed(longest: CorrelationTime) -> float:
    """The length at which one drop has enough independent batches for an interval."""
    return BATCH_COUNTS[-1] * CORRELATION_TIMES_PER_BATCH * longest.slots


def neighbours_agree(deviations: np.ndarray) -> bool:
    """Whether one result's batches drift, as a slow cause under fast noise makes them do."""
    centred = deviations - deviations.mean()
    return bool(
        centred[1:] @ centred[:-1] * len(centred) ** 0.5 > CHANCE_CORRELATION * centred @ centred
    )
