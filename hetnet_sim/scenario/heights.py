"""Warns of antennas at heights for which TR 38.901's path loss was not fitted."""

from collections.abc import Collection, Iterator, Sequence

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.weather import replays_gains

LOWEST_RECEIVER_M = 1.5
HIGHEST_RECEIVER_M = 22.5
LOWEST_MACRO_M = 10.0  # the height of UMi's transmitter; UMa's is 25 m
FLOOR_M = 3.0
LOW_TRANSMITTER = "tr38901-uma is for a transmitter above the roofs"


def _receiver_warnings(name: str, heights_m: Sequence[float]) -> Iterator[str]:
    valid = f"TR 38.901's range of {LOWEST_RECEIVER_M:g} to {HIGHEST_RECEIVER_M:g} m"
    if (lowest_m := min(heights_m)) < LOWEST_RECEIVER_M:
        yield f"{name}: the receiver height, {lowest_m:g} m, is outside {valid}."
    if (highest_m := max(heights_m)) > HIGHEST_RECEIVER_M:
        above = sum(height_m > HIGHEST_RECEIVER_M for height_m in heights_m)
        which = f" at {above:,} of {len(heights_m):,} sites" * (len(heights_m) > 1)
        yield (
            f"{name}: the receiver height, {highest_m:g} m, is outside {valid}{which}. The loss "
            "without line of sight falls with that height, until a blocked link costs no more than "
            "a clear one."
        )


def height_warnings(
    scenario: Scenario, own: Collection[str], hubs_m: Sequence[float], saps_m: Sequence[float]
) -> Iterator[str]:
    """The heights are one for all sites, or a file's for each. `own` has the user's own models."""
    users = scenario.users
    top_floor_m = users.height_m + FLOOR_M * (users.max_floors - 1) * bool(users.indoor_share)
    for name, transmitters_m, receivers_m in (
        ("backhaul", hubs_m, saps_m),
        ("access", saps_m, [top_floor_m]),
        ("macro", hubs_m, [top_floor_m]),
        *[("relay", saps_m, saps_m)] * (scenario.relay.max_hops > 1),
    ):
        link = getattr(scenario, name)
        is_replayed = name == "backhaul" and replays_gains(scenario)
        is_own = "path_loss" in own or f"{name}.path_loss" in own
        if is_replayed or is_own or not link.path_loss.startswith("tr38901"):
            continue
        yield from _receiver_warnings(name, receivers_m)
        if link.path_loss == "tr38901-uma" and min(transmitters_m) < LOWEST_MACRO_M:
            yield (
                f"{name}: {LOW_TRANSMITTER}, but one stands at "
                f"{min(transmitters_m):g} m. For a street-level one, set {name}.path_loss = "
                '"tr38901-umi".'
            )
