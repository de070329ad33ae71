"""Every summary figure: its name, its meaning, and how it follows from the sums."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.intervals import Estimate, bootstrap, divide, jackknife, ratio
from hetnet_sim.studies.samples import Samples
from hetnet_sim.units import Floats

WITH, WITHOUT = "throughput_with_saps_bps", "throughput_without_saps_bps"
# How values, which are stored in SI units, are shown.
SCALES = {"Mbit/s": 1e-6, "Mbit": 1e-6, "%": 100.0, "nJ/bit": 1e9, "µs": 1e6, "ms": 1e3}


class Metric(NamedTuple):
    label: str
    unit: str
    estimate: Callable[[Samples], Estimate]
    most: float = np.inf
    applies: Callable[[Scenario], bool] = lambda scenario: True

    @property
    def scale(self) -> float:
        return SCALES.get(self.unit, 1.0)

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


def _per(bottom: str, *tops: str) -> Callable[[Samples], Estimate]:
    return lambda s: ratio(np.sum([s.sums[top] for top in tops], axis=0), s.sums[bottom])


_per_slot = partial(_per, "slots")


def _gain_per_hz(s: Samples) -> Estimate:
    both_hz = s.scenario.backhaul.bandwidth_hz + s.scenario.access.bandwidth_hz
    return ratio(s.sums[WITH] / both_hz, s.sums[WITHOUT] / s.scenario.macro.bandwidth_hz)


def _shortfall(whole: str, part: str) -> Callable[[Samples], Estimate]:
    return lambda s: ratio(s.sums[whole] - s.sums[part], s.sums[whole])


def _solves(s: Samples) -> Estimate:
    slots = s.sums["slots"]
    return ratio(s.sums["solved"] * (slots[0] if s.by_drop else slots.sum()), slots)


def _dropped(column: str) -> Callable[[Samples], Estimate]:
    return lambda s: ratio(s.sums[column], s.sums["offered_bps"] * s.scenario.run.slot_s)


def _user_mean(arm: str, s: Samples) -> Estimate:
    return ratio(s.sums[f"throughput_{arm}_bps"] / s.user_bits[arm].shape[1], s.sums["slots"])


def _user_p5(arm: str, s: Samples) -> Estimate:
    bits, seconds = s.user_bits[arm], s.user_seconds

    def percentile(units: np.ndarray) -> float:
        if s.by_drop:
            return float(np.quantile(bits[units] / seconds[units, None], 0.05))
        return float(np.quantile(divide(bits[units].sum(axis=0), seconds[units].sum()), 0.05))

    return bootstrap(percentile, len(bits))


def _jain_index(bits: Floats) -> Floats:
    return divide(bits.mean(axis=-1) ** 2, (bits**2).mean(axis=-1))


def _jain(arm: str, s: Samples) -> Estimate:
    if not s.by_drop:
        return jackknife(_jain_index, s.user_bits[arm])
    indices = _jain_index(s.user_bits[arm])
    return ratio(np.nan_to_num(indices), np.isfinite(indices) * 1.0)


def _has_queues(scenario: Scenario) -> bool:
    return scenario.traffic.model == "ftp3"


def _for_both_arms() -> dict[str, Metric]:
    metrics: dict[str, Metric] = {}
    for arm, tag, words in (("with_saps", "", ""), ("without_saps", "_without_saps", ", no SAPs")):
        power = ("macro_power_w",) if tag else ("hub_power_w", "sap_power_w")
        queue = partial(Metric, applies=_has_queues)
        files = partial(_per, f"files_{arm}")
        metrics |= {
            f"served_users{tag}": Metric(
                f"Served users{words}", "", _per_slot(f"served_users{tag}")
            ),
            f"user_mean{tag}_bps": Metric(f"User mean{words}", "Mbit/s", partial(_user_mean, arm)),
            f"user_p5{tag}_bps": Metric(
                f"User 5th percentile{words}", "Mbit/s", partial(_user_p5, arm)
            ),
            f"jain{tag}": Metric(f"Jain fairness{words}", "", partial(_jain, arm), 1.0),
            f"energy_per_bit{tag}_j": Metric(
                f"Radiated energy{words}", "nJ/bit", _per(f"throughput_{arm}_bps", *power)
            ),
            f"file_delay{tag}_s": queue(f"File delay{words}", "ms", files(f"file_delay_{arm}")),
            f"file_throughput{tag}_bps": queue(
                f"File throughput{words}", "Mbit/s", files(f"file_throughput_{arm}")
            ),
            f"backlog{tag}_bits": queue(f"Backlog{words}", "Mbit", _per_slot(f"backlog{tag}_bits")),
            f"dropped{tag}": queue(
                f"Dropped files{words}", "%", _dropped(f"dropped{tag}_bits"), 1.0
            ),
        }
    return metrics


METRICS: dict[str, Metric] = {
    "offered_bps": Metric("Offered traffic", "Mbit/s", _per_slot("offered_bps")),
    WITH: Metric("Throughput with SAPs", "Mbit/s", _per_slot(WITH)),
    WITHOUT: Metric("Throughput without SAPs", "Mbit/s", _per_slot(WITHOUT)),
    "throughput_fallback_bps": Metric(
        "Macro fallback throughput",
        "Mbit/s",
        _per_slot("throughput_fallback_bps"),
        applies=lambda scenario: scenario.macro.fallback,
    ),
    "gain": Metric("Gain: with / without", "", _per(WITHOUT, WITH)),
    "gain_per_hz": Metric("Gain per total hertz", "", _gain_per_hz),
    "admitted_saps": Metric("Admitted SAPs", "", _per_slot("admitted_saps")),
    "served_saps": Metric("Served SAPs", "", _per_slot("served_saps")),
    "outage": Metric("Backhaul outage", "%", _shortfall("admitted_saps", "served_saps"), 1.0),
    "unserved": Metric("Users unserved", "%", _shortfall("requesting_users", "served_users"), 1.0),
    **_for_both_arms(),
    "hub_power_w": Metric("Hub power", "W", _per_slot("hub_power_w")),
    "sap_power_w": Metric("SAP power, all together", "W", _per_slot("sap_power_w")),
    "macro_power_w": Metric("Macro power, no SAPs", "W", _per_slot("macro_power_w")),
    "churn": Metric("Admission changes per slot", "", _per_slot("churn")),
    "solves": Metric("Solves per drop", "", _solves),
    "solve_share": Metric("Slots with a solve", "%", _per_slot("solved"), 1.0),
    "unconverged": Metric("Unconverged solves per slot", "", _per_slot("unconverged")),
    "backhaul_cpu_s": Metric("Backhaul compute per slot", "µs", _per_slot("backhaul_cpu_s")),
    "total_cpu_s": Metric(
        "All compute per slot", "µs", _per_slot("backhaul_cpu_s", "access_cpu_s", "macro_cpu_s")
    ),
}

HEADLINES = (
    WITH, WITHOUT, "throughput_fallback_bps", "gain", "gain_per_hz", "served_saps", "served_users",
    "served_users_without_saps", "outage", "user_mean_bps", "user_p5_bps", "jain", "file_delay_s",
    "file_delay_without_saps_s", "dropped", "hub_power_w", "energy_per_bit_j", "churn", "solves",
    "backhaul_cpu_s",
)  # fmt: skip


def chosen(names: Sequence[str] | None, scenario: Scenario) -> list[str]:
    """These metrics, checked; or all that apply to the scenario."""
    if not names:
        return [name for name, metric in METRICS.items() if metric.applies(scenario)]
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in METRICS:
            hint = suggestion(name, METRICS) or f" Choose from {', '.join(METRICS)}."
            raise InputError(f"unknown metric {name!r}.{hint}")
    return list(dict.fromkeys(names))


def headlines(scenario: Scenario) -> list[str]:
    return [name for name in HEADLINES if METRICS[name].applies(scenario)]


def bounded(name: str, samples: Samples) -> tuple[float, float, float]:
    """The value and its 95% interval, cut to the range that the metric can take."""
    estimate = METRICS[name].estimate(samples)
    ends = estimate.value + np.array([-1, 1]) * estimate.half_width
    low, high = np.clip(ends, 0, max(METRICS[name].most, estimate.value))
    return estimate.value, float(low), float(high)
