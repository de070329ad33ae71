"""How each summary result follows from the sums, and the most that it can be."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hetnet_sim.scenario.schema import Hub, Saps
from hetnet_sim.scenario.service import is_unbounded, spectrum_hz
from hetnet_sim.scenario.tiers import is_integrated
from hetnet_sim.scenario.weather import has_climate
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.intervals import Estimate, bootstrap, divide, jackknife, ratio
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.units import Floats, dbm_to_watts

WITH = "throughput_with_saps_bps"
WITHOUT = "throughput_without_saps_bps"
FALLBACK = "throughput_fallback_bps"
DELIVERED = {"with_saps": (WITH, FALLBACK), "without_saps": (WITHOUT,)}

Estimator = Callable[[Samples], Estimate]


def _total(s: Samples, names: Sequence[str]) -> Floats:
    return np.sum([s.sums[name] for name in names], axis=0)


def per(bottom: str, *tops: str) -> Estimator:
    """The estimator of the sum of the columns `tops` over that of `bottom`."""
    return lambda s: ratio(_total(s, tops), s.sums[bottom])


per_slot = partial(per, "slots")


def unity(s: Samples) -> float:
    """The upper bound of a share."""
    return 1.0


def user_count(s: Samples) -> float:
    """The users in a drop."""
    return s.user_count


def sap_count(s: Samples) -> float:
    """The SAPs in a drop."""
    return s.saps


def sector_count(s: Samples) -> float:
    """The sectors of all hub sites."""
    return s.sites * s.scenario.network.sectors


def offload_share(s: Samples) -> Estimate:
    """The share of users who are attached to a SAP, as a mean over time."""
    slots = s.sums["slots"]
    on_saps = s.sums["users_on_saps"] / s.user_count if s.scenario.macro.serves_users else slots
    return ratio(on_saps, slots)


def mean_hops(s: Samples) -> Estimate:
    """The links from a hub to a live SAP, as a mean over those SAPs and over time."""
    slots = s.sums["slots"]
    return ratio(s.sums["mean_hops"] if s.scenario.relay.max_hops > 1 else slots, slots)


def most_hub_watts(s: Samples) -> float:
    """Of all sectors together."""
    if is_integrated(s.scenario):
        return sector_count(s) * dbm_to_watts(s.scenario.macro.power_dbm)
    return most_watts(s.scenario.hub, sector_count(s))


def most_watts(sites: Hub | Saps, count: float) -> float:
    """A file may give each site a power of its own."""
    return np.inf if sites.file else count * dbm_to_watts(sites.power_dbm)


def drop_slots(s: Samples) -> float:
    """The measured slots that one drop simulates."""
    slots = s.sums["simulated_slots"]
    return slots[0] if s.by_drop else slots.sum()


def gain_per_hz(s: Samples) -> Estimate:
    """Bits per hertz with SAPs over those of the macro-only baseline."""
    ours, theirs = (_total(s, DELIVERED[arm]) / spectrum_hz(s.scenario, arm) for arm in ARMS)
    return ratio(ours, theirs)


def at_most_all(share: Estimate) -> Estimate:
    """A served share of a part of the time, in which queues may also send an earlier backlog."""
    return share._replace(value=float(np.minimum(share.value, 1.0)))


def served_share(arm: str, s: Samples) -> Estimate:
    """Bits delivered over bits offered. Undefined where users take all that they can get."""
    share = ratio(_total(s, DELIVERED[arm]), s.sums["offered_bps"] * _bounded(s))
    return at_most_all(share) if s.scenario.run.span else share


def busy_hour_share(arm: str, s: Samples) -> Estimate:
    """The served share of the busy hours."""
    return at_most_all(in_busy_hour("offered_bps", *DELIVERED[arm])(s))


def _bounded(s: Samples) -> float:
    return np.nan if is_unbounded(s.scenario) else 1.0


def availability(column: str) -> Estimator:
    """The lower median over the drops; undefined without a climate.

    A mean would not do: one drop in a thousand with a broken link would take it below 99.9%, and
    no run of a few dozen drops could tell.
    """

    def estimate(s: Samples) -> Estimate:
        known = 1.0 if has_climate(s.scenario) else np.nan
        values = known * divide(s.sums[column], s.sums["slots"])
        return bootstrap(lambda units: np.sort(values[units])[(len(units) - 1) // 2], s.units)

    return estimate


def offered(s: Samples) -> Estimate:
    """The mean offered traffic in bit/s; undefined with full buffers."""
    return ratio(s.sums["offered_bps"] * _bounded(s), s.sums["slots"])


def efficiency(arm: str, per_user: bool, s: Samples) -> Estimate:
    """Spectral efficiency in bit/s/Hz, for each user or each sector."""
    hertz = spectrum_hz(s.scenario, arm) * (s.user_count if per_user else sector_count(s))
    return ratio(_total(s, DELIVERED[arm]) / hertz, s.sums["slots"])


def backhaul_efficiency(s: Samples) -> Estimate:
    """The backhaul's spectral efficiency in bit/s/Hz, for each sector."""
    hertz = s.scenario.backhaul.bandwidth_hz * sector_count(s)
    return ratio(s.sums["backhaul_bps"] / hertz, s.sums["slots"])


def shortfall(whole: str, part: str) -> Estimator:
    """The estimator of 1 - part / whole, from two columns."""
    return lambda s: ratio(s.sums[whole] - s.sums[part], s.sums[whole])


def solves(s: Samples) -> Estimate:
    """The mean number of times in a drop that the policy solves anew."""
    return ratio(s.sums["simulated_solved"] * drop_slots(s), s.sums["simulated_slots"])


def unfinished(arm: str, s: Samples) -> Estimate:
    """The share of files left in the queues. In a span, chance can make that fall below 0."""
    estimate = ratio(s.sums[f"unfinished_{arm}"], s.sums["arrived"])
    return estimate._replace(value=float(np.maximum(estimate.value, 0.0)))


def in_busy_hour(bottom: str, *tops: str) -> Estimator:
    """As `per`, over the busy hours alone."""
    return per(f"busy_{bottom}", *(f"busy_{top}" for top in tops))


def dropped(column: str) -> Estimator:
    """The estimator of the share of offered bits that this column counts as dropped."""
    return lambda s: ratio(s.sums[column], s.sums["offered_bps"] * s.scenario.run.slot_s)


def energy(arm: str, s: Samples) -> Estimate:
    """Radiated energy in joules for each delivered bit."""
    power = ("hub_power_w", "sap_power_w", "fallback_power_w")
    watts = _total(s, power if arm == "with_saps" else ("macro_power_w",))
    return ratio(watts, _total(s, DELIVERED[arm]))


def user_mean(arm: str, s: Samples) -> Estimate:
    """The mean throughput of a user, in bit/s."""
    return ratio(_total(s, DELIVERED[arm]) / s.user_count, s.sums["slots"])


def _each_user(s: Samples, top: Floats, bottom: Floats, units: np.ndarray | slice) -> Floats:
    """Each user's top / bottom where that is defined. Each drop has users of its own."""
    top = top[units]
    bottom = bottom[units]
    values = divide(top, bottom) if s.by_drop else divide(top.sum(axis=0), bottom.sum(axis=0))
    return values[np.isfinite(values)]


def user_rates(arm: str, s: Samples, units: np.ndarray | slice = slice(None)) -> Floats:
    """Each user's mean throughput in bit/s, over these units."""
    return _each_user(s, s.users[f"bits_{arm}"], s.sums["user_seconds"][:, None], units)


def user_efficiencies(arm: str, s: Samples, units: np.ndarray) -> Floats:
    """Each user's spectral efficiency in bit/s/Hz, over these units."""
    return user_rates(arm, s, units) / spectrum_hz(s.scenario, arm)


def perceived_rates(arm: str, s: Samples, units: np.ndarray) -> Floats:
    """Each user's mean over its files of a file's throughput, in bit/s."""
    return _each_user(s, s.users[f"file_rates_{arm}"], s.users["files"], units)


def fifth_percentile(rates: Callable[..., Floats], arm: str, s: Samples) -> Estimate:
    """The 5th percentile of users' `rates`, with a bootstrap over the units."""

    def percentile(units: np.ndarray) -> float:
        values = np.sort(rates(arm, s, units))  # np.quantile's overhead would rule a sweep's table
        ranks = np.arange(len(values))
        return float(np.interp(0.05 * ranks[-1], ranks, values)) if len(values) else np.nan

    return bootstrap(percentile, s.units)


def perceived_mean(arm: str, s: Samples) -> Estimate:
    """User-perceived throughput in bit/s: the mean over the users that had files."""

    def over_users(sums: Floats) -> tuple[Floats, Floats]:
        rates, files = np.split(sums, 2, axis=-1)
        return (rates / np.where(files > 0, files, 1)).sum(axis=-1), (files > 0).sum(axis=-1) * 1.0

    both = np.hstack([s.users[f"file_rates_{arm}"], s.users["files"]])
    if s.by_drop:
        return ratio(*over_users(both))
    return jackknife(lambda sums: divide(*over_users(sums)), both)


def file_delay(arm: str, s: Samples) -> Estimate:
    """The mean delay of a file in seconds. An unfinished file counts its wait so far."""
    waiting_s = s.sums[f"unfinished_slots_{arm}"] * s.scenario.run.slot_s
    return ratio(s.sums[f"finished_s_{arm}"] + waiting_s, s.sums[f"queued_{arm}"])


def _jain_index(bits: Floats) -> Floats:
    return divide(bits.mean(axis=-1) ** 2, (bits**2).mean(axis=-1))


def jain(arm: str, s: Samples) -> Estimate:
    """Jain's fairness index of users' bits x: (sum x)^2 / (n sum x^2)."""
    if not s.by_drop:
        return jackknife(_jain_index, s.users[f"bits_{arm}"])
    indices = _jain_index(s.users[f"bits_{arm}"])
    return ratio(np.nan_to_num(indices), np.isfinite(indices) * 1.0)
