"""The load that a link budget plans for: each user's mean rate, when the week is at its busiest."""

import numpy as np

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.span import peak_factor
from hetnet_sim.traffic.sources import RandomTargets, Replay, Source
from hetnet_sim.units import Floats, from_db

QUANTILES = (np.arange(200) + 0.5) / 200  # at which a range of SINR targets is averaged


def _mean_efficiency(scenario: Scenario) -> float:
    """Of the `random` model, in bit/s/Hz."""
    traffic = scenario.traffic
    evenly_db = traffic.min_sinr_db + QUANTILES * (traffic.max_sinr_db - traffic.min_sinr_db)
    targets_db = np.array(traffic.sinr_levels_db) if traffic.sinr_levels_db else evenly_db
    return float(np.log2(1 + from_db(targets_db)).mean())


def _mean_mbps(scenario: Scenario) -> float:
    """Of the models in which all users are alike. Users who take any rate need none."""
    traffic = scenario.traffic
    return {
        "constant": traffic.rate_mbps,
        "on-off": traffic.rate_mbps * traffic.on_s / (traffic.on_s + traffic.off_s),
        "ftp3": 8 * traffic.files_per_s * traffic.file_size_mb,
        "full-buffer": 0.0 if is_unbounded(scenario) else traffic.cap_mbps,
    }[traffic.model]


def design_bps(scenario: Scenario, source: object, first_bps: Floats) -> Floats:
    """(U,) without surges. A measured series counts with its peak.

    `first_bps` is the demand in the first slot, which is all that is known of a user's own model.
    """
    rates: Floats
    if isinstance(source, Replay):
        by_sap = source.matches.loads(source.steps.series.peaks_bps, source.homes.max() + 1)
        rates = by_sap[source.homes] / source.per_sap
    elif isinstance(source, RandomTargets):
        rates = source.bands_hz * _mean_efficiency(scenario)
    elif isinstance(source, Source) or scenario.traffic.model == "ftp3":
        rates = np.full(len(first_bps), 1e6 * _mean_mbps(scenario))
    else:
        rates = first_bps
    return rates * peak_factor(scenario)
