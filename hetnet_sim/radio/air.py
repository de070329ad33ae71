"""The loss that the air adds to a path, from its gases and from rain that is uniform along it."""

from typing import NamedTuple

from hetnet_sim.atmosphere.gases import gas_db_per_km
from hetnet_sim.atmosphere.rain import power_law
from hetnet_sim.scenario.schema import Weather
from hetnet_sim.units import Floats


class AirLoss(NamedTuple):
    gas_db: Floats | float = 0.0
    rain_db: Floats | float = 0.0


def air_loss(weather: Weather, carrier_ghz: float, lengths_m: Floats, slopes: Floats) -> AirLoss:
    """For straight paths of these lengths, at these angles to the horizon in radians."""
    lengths_km = lengths_m / 1e3
    gas_db = gas_db_per_km(carrier_ghz) * lengths_km if weather.gases else 0.0
    if not weather.rain_mm_h:
        return AirLoss(gas_db)
    law = power_law(carrier_ghz, weather.polarisation, slopes)
    return AirLoss(gas_db, law.db_per_km(weather.rain_mm_h) * lengths_km)
