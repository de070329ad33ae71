"""What the keys of `[relay]` imply, refuse and warn of."""

from collections.abc import Collection, Iterator
from typing import Any

from hetnet_sim.scenario.keys import changed
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.schema import ArrayLink, Hub, Relay, Scenario
from hetnet_sim.scenario.tiers import is_integrated


def has_relays(scenario: Scenario) -> bool:
    """Whether a SAP may feed another."""
    return scenario.relay.max_hops > 1


def relay_link(scenario: Scenario) -> ArrayLink:
    """The links between SAPs, which have the backhaul's band and receivers."""
    keys = ArrayLink.model_fields
    own = {key: value for key, value in scenario.relay if key in keys}
    return ArrayLink(**{key: getattr(scenario.backhaul, key) for key in keys} | own)


def link_of(scenario: Scenario, section: str) -> Any:
    """The `Link` that a section of the scenario describes."""
    return relay_link(scenario) if section == "relay" else getattr(scenario, section)


def relay_array(scenario: Scenario) -> Hub:
    """A relay's array is one row of isotropic elements."""
    return Hub(antennas=scenario.relay.antennas)


def fixed_shares(scenario: Scenario, depth: int) -> list[float] | None:
    """Each hop's part of the backhaul's time in trees of this depth; None if it is automatic."""
    share = scenario.relay.time_share
    if share == "auto":
        return None
    return [share] + [(1 - share) / (depth - 1)] * (depth - 1)


def with_relays_coordinated(scenario: Scenario) -> Scenario:
    """A lone hub sector and its relays always solve for their powers together."""
    if is_network(scenario):
        return scenario
    network = scenario.network.model_copy(update={"coordination": "powers"})
    return scenario.model_copy(update={"network": network})


def relay_conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if scenario.saps.parent_column is not None and not scenario.saps.file:
        yield "saps.parent_column", "needs saps.file"
    if not has_relays(scenario):
        return
    if scenario.service.model == "whole-sap":
        yield "relay.max_hops", 'needs service.model = "per-user" or "elastic"'
    if scenario.backhaul.file:
        yield "relay.max_hops", "needs channels between the SAPs, which backhaul.file does not hold"
    if is_integrated(scenario):
        yield (
            "relay.max_hops",
            "cannot be combined with macro.serves_users in a shared band. Set backhaul.band = "
            '"separate", or macro.serves_users = false',
        )


def relay_warnings(scenario: Scenario, own: Collection[str]) -> Iterator[str]:
    """`own` holds the roles of the user's own models."""
    relay = scenario.relay
    if not has_relays(scenario):
        if keys := changed(relay, *Relay.model_fields):
            others = f", like {len(keys) - 1} more of its section," * (len(keys) > 1)
            yield f"relay.{keys[0]}{others} has no effect unless relay.max_hops is 2 or more."
        return
    carrier_ghz = scenario.backhaul.carrier_ghz
    is_own = "path_loss" in own or "relay.path_loss" in own
    if carrier_ghz != 2 and not (is_own or relay.path_loss.startswith("tr38901")):
        yield (
            f'relay.path_loss = "{relay.path_loss}" is a 2 GHz model, but relays send at the '
            f'backhaul\'s {carrier_ghz:g} GHz. Choose "tr38901-umi".'
        )
    has_own_fading = "fading" in own or "relay.fading" in own
    if scenario.csi.delay_slots and relay.doppler_hz is None and not has_own_fading:
        yield "A delayed estimate says nothing of the channel unless relay.doppler_hz is set."
