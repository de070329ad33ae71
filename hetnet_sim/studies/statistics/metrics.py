"""Every summary result: its name, its unit, its estimator and when it applies.

The case with SAPs includes what the macro station delivers beside them. Only a result that names
the SAPs or one hop leaves it out.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hetnet_sim.atmosphere.rain import HIGHEST_AVAILABILITY
from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.tiers import has_macro_with_saps
from hetnet_sim.scenario.weather import has_climate
from hetnet_sim.studies.statistics import estimators as e
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.estimators import DELIVERED, FALLBACK, WITH, WITHOUT, Estimator
from hetnet_sim.studies.statistics.hours import has_busy_hour, has_varying_load
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.units import dbm_to_watts

# How values, which are stored in SI units, are shown.
SCALES = {"Mbit/s": 1e-6, "Mbit": 1e-6, "%": 100.0, "nJ/bit": 1e9, "µs": 1e6, "ms": 1e3}


class Metric(NamedTuple):
    """A summary result: how it is estimated, bounded and shown."""

    label: str
    unit: str
    estimate: Estimator
    most: Callable[[Samples], float] = lambda samples: np.inf
    applies: Callable[[Scenario], bool] = lambda scenario: True
    tailed: bool = False  # a few units often hold most of it
    least: float = 0.0
    scripted: bool = False  # the settings alone can fix it
    busy_hour: bool = False  # it covers only the hours with the highest load

    @property
    def scale(self) -> float:
        """The factor from SI units to `unit`."""
        return SCALES.get(self.unit, 1.0)

    @property
    def heading(self) -> str:
        """The label with the unit, for a column or an axis."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


def _has_queues(scenario: Scenario) -> bool:
    return scenario.traffic.model == "ftp3"


def _has_load(scenario: Scenario) -> bool:
    return not is_unbounded(scenario)


def _has_busy_queues(scenario: Scenario) -> bool:
    return _has_queues(scenario) and has_busy_hour(scenario)


_busy = partial(Metric, applies=has_busy_hour, busy_hour=True)


def _shares_band(scenario: Scenario) -> bool:
    return scenario.backhaul.band == "shared"


def _has_cell_selection(scenario: Scenario) -> bool:
    return scenario.macro.serves_users


def _for_arm(arm: str) -> dict[str, Metric]:
    tag = ARMS[arm]
    queue = partial(Metric, applies=_has_queues)
    metrics = {
        "served_share{}": Metric(
            "Served share", "%", partial(e.served_share, arm), e.unity, _has_load
        ),
        "served_users{}": Metric(
            "Served users", "", e.per_slot(f"served_users{tag}"), e.user_count
        ),
        "user_mean{}_bps": Metric("User mean", "Mbit/s", partial(e.user_mean, arm)),
        "user_p5{}_bps": Metric(
            "User 5th percentile", "Mbit/s", partial(e.fifth_percentile, e.user_rates, arm)
        ),
        "spectral_efficiency{}": Metric(
            "Spectral efficiency per sector", "bit/s/Hz", partial(e.efficiency, arm, False)
        ),
        "user_spectral_efficiency{}": Metric(
            "User mean spectral efficiency", "bit/s/Hz", partial(e.efficiency, arm, True)
        ),
        "spectral_efficiency_p5{}": Metric(
            "User 5th percentile spectral efficiency",
            "bit/s/Hz",
            partial(e.fifth_percentile, e.user_efficiencies, arm),
        ),
        "jain{}": Metric("Jain fairness", "", partial(e.jain, arm), e.unity),
        "energy_per_bit{}_j": Metric("Radiated energy", "nJ/bit", partial(e.energy, arm)),
        "upt{}_bps": queue("User-perceived throughput", "Mbit/s", partial(e.perceived_mean, arm)),
        "upt_p5{}_bps": queue(
            "User-perceived 5th percentile",
            "Mbit/s",
            partial(e.fifth_percentile, e.perceived_rates, arm),
        ),
        "file_delay{}_s": queue("File delay", "ms", partial(e.file_delay, arm), tailed=True),
        "file_throughput{}_bps": queue(
            "Throughput of finished files",
            "Mbit/s",
            e.per(f"finished_{arm}", f"finished_bps_{arm}"),
        ),
        "backlog{}_bits": queue("Backlog", "Mbit", e.per_slot(f"backlog{tag}_bits"), tailed=True),
        "unfinished{}": queue(
            "Unfinished files", "%", partial(e.unfinished, arm), e.unity, tailed=True
        ),
        "dropped{}": queue(
            "Dropped files", "%", e.dropped(f"dropped{tag}_bits"), e.unity, tailed=True
        ),
        "served_share_busy_hour{}": _busy(
            "Busy-hour served share", "%", partial(e.busy_hour_share, arm), e.unity
        ),
        "throughput_busy_hour{}_bps": _busy(
            "Busy-hour throughput", "Mbit/s", e.in_busy_hour("slots", *DELIVERED[arm])
        ),
        "file_delay_busy_hour{}_s": _busy(
            "Busy-hour file delay",
            "ms",
            e.in_busy_hour(f"finished_{arm}", f"finished_s_{arm}"),
            applies=_has_busy_queues,
            tailed=True,
        ),
    }
    if not tag:
        metrics["served_users{}"] = metrics["served_users{}"]._replace(label="Users served by SAPs")
    words = ", no SAPs" if tag else ""
    return {name.format(tag): m._replace(label=m.label + words) for name, m in metrics.items()}


class _Catalogue(dict[str, Metric]):
    def __missing__(self, name: str) -> Metric:
        """A user's metric: its mean over the slots in which it had a value."""
        return Metric(name, "", e.per(f"count of {name}", f"sum of {name}"), least=-np.inf)


METRICS = _Catalogue(
    {
        "offered_bps": Metric(
            "Offered traffic", "Mbit/s", e.offered, applies=_has_load, scripted=True
        ),
        "offered_busy_hour_bps": _busy(
            "Busy-hour offered traffic",
            "Mbit/s",
            e.in_busy_hour("slots", "offered_bps"),
            scripted=True,
        ),
        WITH: Metric("Throughput with SAPs", "Mbit/s", e.per_slot(WITH)),
        WITHOUT: Metric("Throughput without SAPs", "Mbit/s", e.per_slot(WITHOUT)),
        FALLBACK: Metric(
            "Macro throughput beside SAPs",
            "Mbit/s",
            e.per_slot(FALLBACK),
            applies=has_macro_with_saps,
        ),
        "throughput_total_bps": Metric(
            "SAPs and macro together",
            "Mbit/s",
            e.per_slot(WITH, FALLBACK),
            applies=has_macro_with_saps,
        ),
        "offload_share": Metric(
            "Users attached to SAPs", "%", e.offload_share, e.unity, _has_cell_selection
        ),
        "mean_hops": Metric("Hops from a hub to a SAP", "", e.mean_hops, applies=has_relays),
        "gain": Metric("Gain: with / without", "", e.per(WITHOUT, WITH, FALLBACK)),
        "gain_per_hz": Metric("Gain per total hertz", "", e.gain_per_hz),
        "backhaul_bps": Metric("Backhaul throughput", "Mbit/s", e.per_slot("backhaul_bps")),
        "backhaul_spectral_efficiency": Metric(
            "Backhaul spectral efficiency per sector", "bit/s/Hz", e.backhaul_efficiency
        ),
        "time_share": Metric(
            "Backhaul time share",
            "%",
            e.per_slot("time_share"),
            e.unity,
            _shares_band,
            scripted=True,
        ),
        "admitted_saps": Metric("Admitted SAPs", "", e.per_slot("admitted_saps"), e.sap_count),
        "served_saps": Metric("Served SAPs", "", e.per_slot("served_saps"), e.sap_count),
        "outage": Metric(
            "Backhaul outage",
            "%",
            e.shortfall("admitted_saps", "served_saps"),
            e.unity,
            tailed=True,
        ),
        "outage_without_saps": Metric(
            "Macro outage, no SAPs",
            "%",
            e.per("macro_admitted", "macro_missed"),
            e.unity,
            tailed=True,
        ),
        **{
            name: Metric(
                label, "%", e.availability(column), lambda s: HIGHEST_AVAILABILITY, has_climate
            )
            for name, label, column in (
                ("availability", "Worst site's availability, median drop", "least_availability"),
                ("availability_mean", "Mean availability, median drop", "mean_availability"),
            )
        },
        "unserved": Metric(
            "Users not served by SAPs",
            "%",
            e.shortfall("requesting_users", "served_users"),
            e.unity,
            tailed=True,
        ),
        **{
            name: Metric(
                f"Interference share, {hop}", "%", e.per(served, column), e.unity, is_network
            )
            for name, hop, served, column in (
                ("interference_share", "backhaul", "served_saps", "backhaul_interference"),
                ("interference_share_access", "access", "served_users", "access_interference"),
                (
                    "interference_share_without_saps",
                    "no SAPs",
                    "served_users_without_saps",
                    "macro_interference",
                ),
            )
        },
        **_for_arm("with_saps"),
        **_for_arm("without_saps"),
        "hub_power_w": Metric(
            "Hub power",
            "W",
            e.per_slot("hub_power_w"),
            e.most_hub_watts,
        ),
        "sap_power_w": Metric(
            "SAP power, all together",
            "W",
            e.per_slot("sap_power_w"),
            lambda s: e.most_watts(s.scenario.saps, e.sap_count(s)),
        ),
        "macro_power_w": Metric(
            "Macro power, no SAPs",
            "W",
            e.per_slot("macro_power_w"),
            lambda s: e.sector_count(s) * dbm_to_watts(s.scenario.macro.power_dbm),
        ),
        "churn": Metric("Admission changes per slot", "", e.per_slot("churn"), e.sap_count),
        "solves": Metric("Solves per drop", "", e.solves, e.drop_slots, scripted=True),
        "solve_share": Metric(
            "Slots with a solve", "%", e.per_slot("solved"), e.unity, scripted=True
        ),
        "unconverged": Metric(
            "Unconverged solves per slot", "", e.per_slot("unconverged"), tailed=True
        ),
        "backhaul_cpu_s": Metric("Backhaul compute per slot", "µs", e.per_slot("backhaul_cpu_s")),
        "total_cpu_s": Metric(
            "All compute per slot",
            "µs",
            e.per_slot("backhaul_cpu_s", "access_cpu_s", "macro_cpu_s"),
        ),
    }
)

# They come from the link budget at the start of each drop, so slots and policies play no part.
AVAILABILITIES = ("availability", "availability_mean")
# Headlines only with full buffers, where they measure the radio and not the load.
EFFICIENCIES = tuple(f"spectral_efficiency{p}{tag}" for p in ("", "_p5") for tag in ARMS.values())
# Headlines only where the load varies, since every hour is the busiest otherwise.
BUSY_SHARES = tuple(f"served_share_busy_hour{tag}" for tag in ARMS.values())
HEADLINES = (
    "offered_bps", WITH, FALLBACK, "throughput_total_bps", WITHOUT, "served_share",
    "served_share_without_saps", *BUSY_SHARES,
    "gain", "gain_per_hz", "time_share", *EFFICIENCIES, "served_saps",
    "mean_hops", "offload_share", "served_users", "served_users_without_saps",
    "interference_share", "interference_share_without_saps",
    "availability", "availability_mean",
    "outage", "outage_without_saps", "user_mean_bps", "user_p5_bps",
    "jain", "upt_bps", "upt_without_saps_bps", "upt_p5_bps", "upt_p5_without_saps_bps",
    "file_delay_s", "file_delay_without_saps_s", "unfinished", "unfinished_without_saps", "dropped",
    "dropped_without_saps", "hub_power_w", "energy_per_bit_j", "churn", "solves", "backhaul_cpu_s",
)  # fmt: skip


def chosen(
    names: Sequence[str] | None, scenario: Scenario, custom: Sequence[str] = ()
) -> list[str]:
    """These metrics, checked; or all that apply to the scenario, and the user's own."""
    if not names:
        return [*(name for name, metric in METRICS.items() if metric.applies(scenario)), *custom]
    names = [names] if isinstance(names, str) else names
    known = [*METRICS, *custom]
    for name in names:
        if name not in known:
            hint = suggestion(str(name), known) or f" Choose from {', '.join(known)}."
            raise InputError(f"unknown metric {name!r}.{hint}")
    return list(dict.fromkeys(names))


def headlines(scenario: Scenario, custom: Sequence[str] = ()) -> list[str]:
    """The metrics that a summary shows by default, with the user's own last."""
    left_out = () if scenario.traffic.model == "full-buffer" else EFFICIENCIES
    left_out += () if has_varying_load(scenario) else BUSY_SHARES
    return [*(n for n in HEADLINES if METRICS[n].applies(scenario) and n not in left_out), *custom]


def check_custom(names: list[str]) -> None:
    """Refuse names for a user's metrics that would clash with a summary's columns."""
    for name in names:
        if (
            name in (*METRICS, "policy")
            or name.startswith(("low_", "high_"))
            or names.count(name) > 1
        ):
            raise InputError(f"metric {name}: that name is taken, or starts with low_ or high_")
