"""The budget of the link from each receiver's parent: every term from transmitter to margin.

The terms are read from the channel that the simulation draws from, and are not worked out anew:

    gain   = antenna gain + pattern − path loss − gas − rain + shadowing + receive gain
    SNR    = power + array gain + gain − noise
    margin = SNR − required SNR

The link has its parent's whole power and band, and a beam of its own. The SNR is the mean over
fast fading.
"""

from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.atmosphere.rain import RainFades, power_law
from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.units import Floats, Ints, dbm_to_watts, to_db

FADE_PERCENT = 0.01  # of the year, for which the budget lists the fade


class LinkNeeds(NamedTuple):
    """What a set of N links has and needs, beside its channel."""

    power_dbm: float  # of a sector, before its site's own offset
    noise_w: float
    required_snr_db: Floats  # (N,) infinite where no SNR would do


def _of_own(values: Any, columns: Ints, width: int) -> Any:
    """From anything that broadcasts to (N, width): each row's entry in its own column."""
    return np.broadcast_to(values, (len(columns), width))[np.arange(len(columns)), columns]


def _climate_terms(terms: dict[str, Any], channel: ArrayChannel) -> dict[str, Floats]:
    """Rain over a year is set against the margin in dry air, whatever falls at present."""
    large = channel.large_scale
    weather = large.weather
    if weather is None or weather.r001_mm_h is None:
        unknown = np.full(len(channel.gains), np.nan)
        return {"rain_fade_db": unknown, "availability": unknown}
    carrier_ghz = large.mounting.carrier_ghz
    law = power_law(carrier_ghz, weather.polarisation, np.radians(terms["elevation_deg"]))
    fades = RainFades(carrier_ghz, law, weather.r001_mm_h, terms["path_length_m"] / 1e3)
    return {
        "rain_fade_db": fades.fade_db(FADE_PERCENT),
        "availability": fades.availability(terms["margin_db"] + terms["rain_db"]),
    }


def _interference_w(channel: ArrayChannel, power_dbm: float) -> Floats:
    """(N,) the mean from all other sectors at full power, with beams that point anywhere."""
    others = channel.all_gains.copy()
    others[np.arange(len(others)), channel.sector_paths.paths[:, 0]] = 0.0
    return dbm_to_watts(power_dbm) * others.sum(axis=1)


def link_terms(channel: ArrayChannel, needs: LinkNeeds) -> dict[str, Any]:
    """Arrays (N,) by name, for the sector that each receiver is attached to at present."""
    large = channel.large_scale
    sectors = channel.sector_paths.paths[:, 0]
    sites = sectors // channel.arrays.sectors
    count = len(sectors)

    def of_link(values: Any) -> Any:
        return _of_own(values, sites, len(channel.alive))

    antenna_gain_db = of_link(large.fixed_gain_db)
    pattern_db = to_db(_of_own(channel.pattern_gains, sectors, channel.all_gains.shape[1]))
    path_loss_db = of_link(large.path_loss_db)
    gas_db = of_link(large.air.gas_db)
    rain_db = of_link(large.air.rain_db)
    shadowing_db = of_link(large.shadow_db)
    antenna = channel.receive_antenna
    receive_gain_db = np.full(count, antenna.peak_db if antenna else 0.0)
    along_path_db = shadowing_db - path_loss_db - gas_db - rain_db
    gain_db = antenna_gain_db + pattern_db + along_path_db + receive_gain_db

    power_dbm = needs.power_dbm + to_db(of_link(channel.site_power_offsets))
    power_dbm = np.where(channel.alive[sites], power_dbm, -np.inf)  # only if all sites have failed
    array_gain_db = np.full(count, to_db(channel.arrays.hub.antennas))
    received_dbm = power_dbm + array_gain_db + gain_db
    noise_dbm = np.full(count, to_db(needs.noise_w) + 30)
    snr_db = received_dbm - noise_dbm
    noise_rise_db = to_db(1 + _interference_w(channel, needs.power_dbm) / needs.noise_w)

    terms = {
        "sector": sectors,
        "distance_m": np.abs(channel.site_offsets),
        "path_length_m": of_link(large.lengths_m),
        "elevation_deg": np.degrees(-of_link(large.slopes)),
        "los": of_link(large.los),
        "power_dbm": power_dbm,
        "array_gain_db": array_gain_db,
        "antenna_gain_db": antenna_gain_db,
        "pattern_db": pattern_db,
        "eirp_dbm": power_dbm + array_gain_db + antenna_gain_db + pattern_db,
        "path_loss_db": path_loss_db,
        "gas_db": gas_db,
        "rain_db": rain_db,
        "shadowing_db": shadowing_db,
        "receive_gain_db": receive_gain_db,
        "gain_db": gain_db,
        "received_dbm": received_dbm,
        "noise_dbm": noise_dbm,
        "snr_db": snr_db,
        "loaded_sinr_db": snr_db - noise_rise_db,
        "required_snr_db": needs.required_snr_db,
        "margin_db": snr_db - needs.required_snr_db,
    }
    return terms | _climate_terms(terms, channel)
