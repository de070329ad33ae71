"""Every summary figure: its name, its meaning, and how it follows from the sums.

The arm with SAPs includes the macro fallback. Only a figure that names the SAPs or one hop
leaves it out.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.schema import Hub, Saps, Scenario
from hetnet_sim.scenario.service import is_unbounded, spectrum_hz
from hetnet_sim.studies.intervals import Estimate, bootstrap, divide, jackknife, ratio
from hetnet_sim.studies.samples import Samples
from hetnet_sim.studies.tallies import ARMS
from hetnet_sim.units import Floats, dbm_to_watts

WITH, WITHOUT = "throughput_with_saps_bps", "throughput_without_saps_bps"
FALLBACK = "throughput_fallback_bps"
DELIVERED = {"with_saps": (WITH, FALLBACK), "without_saps": (WITHOUT,)}
# How values, which are stored in SI units, are shown.
SCALES = {"Mbit/s": 1e-6, "Mbit": 1e-6, "%": 100.0, "nJ/bit": 1e9, "µs": 1e6, "ms": 1e3}

Estimator = Callable[[Samples], Estimate]


class Metric(NamedTuple):
    label: str
    unit: str
    estimate: Estimator
    most: Callable[[Samples], float] = lambda samples: np.inf
    applies: Callable[[Scenario], bool] = lambda scenario: True
    tailed: bool = False  # a few units often hold most of it
    least: float = 0.0
    scripted: bool = False  # the settings alone can fix it

    @property
    def scale(self) -> float:
        return SCALES.get(self.unit, 1.0)

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


def _total(s: Samples, names: Sequence[str]) -> Floats:
    return np.sum([s.sums[name] for name in names], axis=0)


def _per(bottom: str, *tops: str) -> Estimator:
    return lambda s: ratio(_total(s, tops), s.sums[bottom])


_per_slot = partial(_per, "slots")


def _one(s: Samples) -> float:
    return 1.0


def _users(s: Samples) -> float:
    return s.user_count


def _saps(s: Samples) -> float:
    return s.saps


def _sectors(s: Samples) -> float:
    return s.sites * s.scenario.network.sectors


def _most_watts(sites: Hub | Saps, count: float) -> float:
    """A file may give each site a power of its own."""
    return np.inf if sites.file else count * dbm_to_watts(sites.power_dbm)


def _drop_slots(s: Samples) -> float:
    return s.sums["slots"][0] if s.by_drop else s.sums["slots"].sum()


def _gain_per_hz(s: Samples) -> Estimate:
    ours, theirs = (_total(s, DELIVERED[arm]) / spectrum_hz(s.scenario, arm) for arm in ARMS)
    return ratio(ours, theirs)


def _of_offered(*tops: str) -> Estimator:
    """Undefined where users take all that they can get."""
    return lambda s: ratio(_total(s, tops), s.sums["offered_bps"] * _bounded(s))


def _bounded(s: Samples) -> float:
    return np.nan if is_unbounded(s.scenario) else 1.0


def _offered(s: Samples) -> Estimate:
    return ratio(s.sums["offered_bps"] * _bounded(s), s.sums["slots"])


def _efficiency(arm: str, per_user: bool, s: Samples) -> Estimate:
    hertz = spectrum_hz(s.scenario, arm) * (s.user_count if per_user else _sectors(s))
    return ratio(_total(s, DELIVERED[arm]) / hertz, s.sums["slots"])


def _backhaul_efficiency(s: Samples) -> Estimate:
    hertz = s.scenario.backhaul.bandwidth_hz * _sectors(s)
    return ratio(s.sums["backhaul_bps"] / hertz, s.sums["slots"])


def _shortfall(whole: str, part: str) -> Estimator:
    return lambda s: ratio(s.sums[whole] - s.sums[part], s.sums[whole])


def _solves(s: Samples) -> Estimate:
    return ratio(s.sums["solved"] * _drop_slots(s), s.sums["slots"])


def _dropped(column: str) -> Estimator:
    return lambda s: ratio(s.sums[column], s.sums["offered_bps"] * s.scenario.run.slot_s)


def _energy(arm: str, s: Samples) -> Estimate:
    power = ("hub_power_w", "sap_power_w", "fallback_power_w")
    watts = _total(s, power if arm == "with_saps" else ("macro_power_w",))
    return ratio(watts, _total(s, DELIVERED[arm]))


def _user_mean(arm: str, s: Samples) -> Estimate:
    return ratio(_total(s, DELIVERED[arm]) / s.user_count, s.sums["slots"])


def _each_user(s: Samples, top: Floats, bottom: Floats, units: np.ndarray | slice) -> Floats:
    """Each user's top / bottom where that is defined. Each drop has users of its own."""
    top, bottom = top[units], bottom[units]
    values = divide(top, bottom) if s.by_drop else divide(top.sum(axis=0), bottom.sum(axis=0))
    return values[np.isfinite(values)]


def user_rates(arm: str, s: Samples, units: np.ndarray | slice = slice(None)) -> Floats:
    return _each_user(s, s.users[f"bits_{arm}"], s.sums["user_seconds"][:, None], units)


def _user_efficiencies(arm: str, s: Samples, units: np.ndarray) -> Floats:
    return user_rates(arm, s, units) / spectrum_hz(s.scenario, arm)


def _perceived_rates(arm: str, s: Samples, units: np.ndarray) -> Floats:
    return _each_user(s, s.users[f"file_rates_{arm}"], s.users["files"], units)


def _fifth_percentile(rates: Callable[..., Floats], arm: str, s: Samples) -> Estimate:
    def percentile(units: np.ndarray) -> float:
        values = np.sort(rates(arm, s, units))  # np.quantile's overhead would rule a sweep's table
        ranks = np.arange(len(values))
        return float(np.interp(0.05 * ranks[-1], ranks, values)) if len(values) else np.nan

    return bootstrap(percentile, s.units)


def _perceived_mean(arm: str, s: Samples) -> Estimate:
    def over_users(sums: Floats) -> tuple[Floats, Floats]:
        rates, files = np.split(sums, 2, axis=-1)
        return (rates / np.where(files > 0, files, 1)).sum(axis=-1), (files > 0).sum(axis=-1) * 1.0

    both = np.hstack([s.users[f"file_rates_{arm}"], s.users["files"]])
    if s.by_drop:
        return ratio(*over_users(both))
    return jackknife(lambda sums: divide(*over_users(sums)), both)


def _file_delay(arm: str, s: Samples) -> Estimate:
    waiting_s = s.sums[f"unfinished_slots_{arm}"] * s.scenario.run.slot_s
    return ratio(s.sums[f"finished_s_{arm}"] + waiting_s, s.sums[f"queued_{arm}"])


def _jain_index(bits: Floats) -> Floats:
    return divide(bits.mean(axis=-1) ** 2, (bits**2).mean(axis=-1))


def _jain(arm: str, s: Samples) -> Estimate:
    if not s.by_drop:
        return jackknife(_jain_index, s.users[f"bits_{arm}"])
    indices = _jain_index(s.users[f"bits_{arm}"])
    return ratio(np.nan_to_num(indices), np.isfinite(indices) * 1.0)


def _has_queues(scenario: Scenario) -> bool:
    return scenario.traffic.model == "ftp3"


def _has_load(scenario: Scenario) -> bool:
    return not is_unbounded(scenario)


def _shares_band(scenario: Scenario) -> bool:
    return scenario.backhaul.band == "shared"


def _has_fallback(scenario: Scenario) -> bool:
    return scenario.macro.fallback


def _for_arm(arm: str) -> dict[str, Metric]:
    tag, queue = ARMS[arm], partial(Metric, applies=_has_queues)
    metrics = {
        "served_share{}": Metric(
            "Served share", "%", _of_offered(*DELIVERED[arm]), _one, _has_load
        ),
        "served_users{}": Metric("Served users", "", _per_slot(f"served_users{tag}"), _users),
        "user_mean{}_bps": Metric("User mean", "Mbit/s", partial(_user_mean, arm)),
        "user_p5{}_bps": Metric(
            "User 5th percentile", "Mbit/s", partial(_fifth_percentile, user_rates, arm)
        ),
        "spectral_efficiency{}": Metric(
            "Spectral efficiency per sector", "bit/s/Hz", partial(_efficiency, arm, False)
        ),
        "user_spectral_efficiency{}": Metric(
            "User mean spectral efficiency", "bit/s/Hz", partial(_efficiency, arm, True)
        ),
        "spectral_efficiency_p5{}": Metric(
            "User 5th percentile spectral efficiency",
            "bit/s/Hz",
            partial(_fifth_percentile, _user_efficiencies, arm),
        ),
        "jain{}": Metric("Jain fairness", "", partial(_jain, arm), _one),
        "energy_per_bit{}_j": Metric("Radiated energy", "nJ/bit", partial(_energy, arm)),
        "upt{}_bps": queue("User-perceived throughput", "Mbit/s", partial(_perceived_mean, arm)),
        "upt_p5{}_bps": queue(
            "User-perceived 5th percentile",
            "Mbit/s",
            partial(_fifth_percentile, _perceived_rates, arm),
        ),
        "file_delay{}_s": queue("File delay", "ms", partial(_file_delay, arm), tailed=True),
        "file_throughput{}_bps": queue(
            "Throughput of finished files", "Mbit/s", _per(f"finished_{arm}", f"finished_bps_{arm}")
        ),
        "backlog{}_bits": queue("Backlog", "Mbit", _per_slot(f"backlog{tag}_bits"), tailed=True),
        "unfinished{}": queue(
            "Unfinished files", "%", _per("arrived", f"unfinished_{arm}"), _one, tailed=True
        ),
        "dropped{}": queue("Dropped files", "%", _dropped(f"dropped{tag}_bits"), _one, tailed=True),
    }
    if not tag:
        metrics["served_users{}"] = metrics["served_users{}"]._replace(label="Users served by SAPs")
    words = ", no SAPs" if tag else ""
    return {name.format(tag): m._replace(label=m.label + words) for name, m in metrics.items()}


class _Catalogue(dict[str, Metric]):
    def __missing__(self, name: str) -> Metric:
        """A user's metric: its mean over the slots in which it had a value."""
        return Metric(name, "", _per(f"count of {name}", f"sum of {name}"), least=-np.inf)


METRICS = _Catalogue(
    {
        "offered_bps": Metric(
            "Offered traffic", "Mbit/s", _offered, applies=_has_load, scripted=True
        ),
        WITH: Metric("Throughput with SAPs", "Mbit/s", _per_slot(WITH)),
        WITHOUT: Metric("Throughput without SAPs", "Mbit/s", _per_slot(WITHOUT)),
        FALLBACK: Metric(
            "Macro fallback throughput", "Mbit/s", _per_slot(FALLBACK), applies=_has_fallback
        ),
        "throughput_total_bps": Metric(
            "SAPs and fallback together", "Mbit/s", _per_slot(WITH, FALLBACK), applies=_has_fallback
        ),
        "gain": Metric("Gain: with / without", "", _per(WITHOUT, WITH, FALLBACK)),
        "gain_per_hz": Metric("Gain per total hertz", "", _gain_per_hz),
        "backhaul_bps": Metric("Backhaul throughput", "Mbit/s", _per_slot("backhaul_bps")),
        "backhaul_spectral_efficiency": Metric(
            "Backhaul spectral efficiency per sector", "bit/s/Hz", _backhaul_efficiency
        ),
        "time_share": Metric(
            "Backhaul time share", "%", _per_slot("time_share"), _one, _shares_band, scripted=True
        ),
        "admitted_saps": Metric("Admitted SAPs", "", _per_slot("admitted_saps"), _saps),
        "served_saps": Metric("Served SAPs", "", _per_slot("served_saps"), _saps),
        "outage": Metric(
            "Backhaul outage", "%", _shortfall("admitted_saps", "served_saps"), _one, tailed=True
        ),
        "outage_without_saps": Metric(
            "Macro outage, no SAPs", "%", _per("macro_admitted", "macro_missed"), _one, tailed=True
        ),
        "unserved": Metric(
            "Users not served by SAPs",
            "%",
            _shortfall("requesting_users", "served_users"),
            _one,
            tailed=True,
        ),
        **{
            name: Metric(f"Interference share, {hop}", "%", _per(served, column), _one, is_network)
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
            _per_slot("hub_power_w"),
            lambda s: _most_watts(s.scenario.hub, _sectors(s)),
        ),
        "sap_power_w": Metric(
            "SAP power, all together",
            "W",
            _per_slot("sap_power_w"),
            lambda s: _most_watts(s.scenario.saps, _saps(s)),
        ),
        "macro_power_w": Metric(
            "Macro power, no SAPs",
            "W",
            _per_slot("macro_power_w"),
            lambda s: _sectors(s) * dbm_to_watts(s.scenario.macro.power_dbm),
        ),
        "churn": Metric("Admission changes per slot", "", _per_slot("churn"), _saps),
        "solves": Metric("Solves per drop", "", _solves, _drop_slots, scripted=True),
        "solve_share": Metric("Slots with a solve", "%", _per_slot("solved"), _one, scripted=True),
        "unconverged": Metric(
            "Unconverged solves per slot", "", _per_slot("unconverged"), tailed=True
        ),
        "backhaul_cpu_s": Metric("Backhaul compute per slot", "µs", _per_slot("backhaul_cpu_s")),
        "total_cpu_s": Metric(
            "All compute per slot", "µs", _per_slot("backhaul_cpu_s", "access_cpu_s", "macro_cpu_s")
        ),
    }
)

# Headlines only with full buffers, where they measure the radio and not the load.
EFFICIENCIES = tuple(f"spectral_efficiency{p}{tag}" for p in ("", "_p5") for tag in ARMS.values())
HEADLINES = (
    "offered_bps", WITH, FALLBACK, "throughput_total_bps", WITHOUT, "served_share",
    "served_share_without_saps", "gain", "gain_per_hz", "time_share", *EFFICIENCIES, "served_saps",
    "served_users", "served_users_without_saps",
    "interference_share", "interference_share_without_saps",
    "outage", "outage_without_saps", "user_mean_bps", "user_p5_bps",
    "jain", "upt_bps", "upt_without_saps_bps", "upt_p5_bps", "upt_p5_without_saps_bps",
    "file_delay_s", "file_delay_without_saps_s", "unfinished", "unfinished_without_saps", "dropped",
    "dropped_without_saps", "hub_power_w", "energy_per_bit_j", "churn", "solves", "backhaul_cpu_s",
)  # fmt: skip


def chosen(names: Sequence[str] | None, scenario: Scenario, own: Sequence[str] = ()) -> list[str]:
    """These metrics, checked; or all that apply to the scenario, and the user's own."""
    if not names:
        return [*(name for name, metric in METRICS.items() if metric.applies(scenario)), *own]
    names, known = [names] if isinstance(names, str) else names, [*METRICS, *own]
    for name in names:
        if name not in known:
            hint = suggestion(str(name), known) or f" Choose from {', '.join(known)}."
            raise InputError(f"unknown metric {name!r}.{hint}")
    return list(dict.fromkeys(names))


def headlines(scenario: Scenario, own: Sequence[str] = ()) -> list[str]:
    left_out = () if scenario.traffic.model == "full-buffer" else EFFICIENCIES
    return [*(n for n in HEADLINES if METRICS[n].applies(scenario) and n not in left_out), *own]


def check_own(names: list[str]) -> None:
    for name in names:
        if (
            name in (*METRICS, "policy")
            or name.startswith(("low_", "high_"))
            or names.count(name) > 1
        ):
            raise InputError(f"metric {name}: that name is taken, or starts with low_ or high_")
