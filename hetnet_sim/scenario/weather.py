"""What the keys of the weather and of the SAPs' antennas imply, refuse and warn of."""

from collections.abc import Iterator

from hetnet_sim.atmosphere.gases import gas_db_per_km
from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import changed
from hetnet_sim.scenario.network import grid_sites
from hetnet_sim.scenario.schema import Scenario

NOTABLE_GAS_DB = 1.0
# The carriers for which the Recommendations hold.
LOWEST_RAIN_GHZ = 1.0  # P.838
HIGHEST_FADE_GHZ = 100.0  # P.530


def has_rain(scenario: Scenario) -> bool:
    """Whether it rains at some time of the run."""
    return bool(scenario.weather.rain_mm_h or any(event.rain_mm_h for event in scenario.events))


def has_weather(scenario: Scenario) -> bool:
    """Whether any result depends on the air."""
    return scenario.weather.gases or has_rain(scenario) or has_climate(scenario)


def has_climate(scenario: Scenario) -> bool:
    """Whether sites have an availability."""
    return scenario.weather.r001_mm_h is not None


def replays_gains(scenario: Scenario) -> bool:
    """Whether a file replaces the whole model of the backhaul, its paths included."""
    return bool(scenario.backhaul.file) and not scenario.backhaul.apply_path_loss


def weather_conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if replays_gains(scenario):
        keys = [f"saps.{key}" for key in changed(scenario.saps, "beamwidth_deg", "antenna_gain_db")]
        keys += [f"weather.{key}" for key in changed(scenario.weather, "r001_mm_h")]
        for key in keys:
            yield key, "needs the backhaul's paths, but backhaul.file gives only their gains"


def check_rain_events(scenario: Scenario) -> None:
    for number, event in enumerate(scenario.events):
        is_rain = event.kind == "rain"
        if is_rain != (event.rain_mm_h is not None):
            rule = "is required for" if is_rain else "does not belong to"
            raise InputError(f"events.{number}.rain_mm_h {rule} {event.kind}")
        if is_rain and event.sap is not None:
            raise InputError(f"events.{number}.sap does not belong to rain, which falls everywhere")


def _carrier_warnings(scenario: Scenario) -> Iterator[str]:
    backhaul = scenario.backhaul
    if has_climate(scenario) and backhaul.carrier_ghz > HIGHEST_FADE_GHZ:
        yield f"Availability is extrapolated: ITU-R P.530 ends at {HIGHEST_FADE_GHZ:g} GHz."
    if (has_rain(scenario) or has_climate(scenario)) and backhaul.carrier_ghz < LOWEST_RAIN_GHZ:
        yield f"Rain's loss is extrapolated: ITU-R P.838 starts at {LOWEST_RAIN_GHZ:g} GHz."


def weather_warnings(scenario: Scenario) -> Iterator[str]:
    weather = scenario.weather
    yield from _carrier_warnings(scenario)
    if replays_gains(scenario) and has_weather(scenario):
        yield "Gases and rain do not act on the backhaul, since backhaul.file gives its gains."
    if changed(weather, "polarisation") and not (has_rain(scenario) or has_climate(scenario)):
        yield "weather.polarisation has no effect without rain or weather.r001_mm_h."
    has_one_site = not scenario.hub.file and grid_sites(scenario) == 1
    if scenario.saps.beamwidth_deg and has_one_site and scenario.relay.max_hops == 1:
        yield (
            "saps.beamwidth_deg has no effect with one hub site, since it only rejects others. "
            "The antenna's gain is saps.antenna_gain_db."
        )


def gas_warnings(scenario: Scenario, farthest_sap_m: float) -> Iterator[str]:
    """Names each kind of link on which gases are off, and would cost over `NOTABLE_GAS_DB`.

    `farthest_sap_m` is the longest distance from a SAP to its nearest hub.
    """
    if scenario.weather.gases:
        return
    mobility = scenario.mobility
    stray_m = max(scenario.saps.radius_m, mobility.range_m * bool(mobility.speed_mps))
    if scenario.users.uniform_share:
        stray_m = max(stray_m, farthest_sap_m / 2)  # such users may lie anywhere between the SAPs
    longest_m = {"backhaul": farthest_sap_m, "access": stray_m, "macro": farthest_sap_m + stray_m}
    if replays_gains(scenario):
        del longest_m["backhaul"]
    for name, length_m in longest_m.items():
        carrier_ghz = getattr(scenario, name).carrier_ghz
        loss_db = gas_db_per_km(carrier_ghz) * length_m / 1e3
        if loss_db > NOTABLE_GAS_DB:
            yield (
                f"{name}: gases are off, but at {carrier_ghz:g} GHz they would cost {loss_db:.1f} "
                f"dB over {length_m:,.0f} m. Set weather.gases = true."
            )
