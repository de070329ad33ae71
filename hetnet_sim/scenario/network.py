"""What the keys of several hubs, antennas and buildings imply, refuse and warn of."""

from collections.abc import Iterator

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import changed
from hetnet_sim.scenario.schema import Scenario


def grid_sites(scenario: Scenario) -> int:
    """The sites that there are unless `hub.file` gives them."""
    rings = scenario.network.rings * (scenario.network.layout == "hex")
    return 1 + 3 * rings * (rings + 1)


def is_network(scenario: Scenario) -> bool:
    return bool(scenario.hub.file) or grid_sites(scenario) * scenario.network.sectors > 1


def is_directional(scenario: Scenario) -> bool:
    pattern = scenario.hub.pattern
    return scenario.network.sectors > 1 if pattern == "auto" else pattern == "tr38901"


def reach_m(scenario: Scenario) -> float:
    """About the distance from the middle of the area to its edge."""
    network = scenario.network
    hexagonal = network.layout == "hex"
    return network.spacing_m * (network.rings + 0.6) if hexagonal else scenario.cell.radius_m


def _centre_conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    given = changed(scenario.cell, "latitude", "longitude", "x_m", "y_m")
    if given and given not in (["latitude", "longitude"], ["x_m", "y_m"]):
        yield f"cell.{given[0]}", "a centre is cell.latitude and longitude, or cell.x_m and y_m"
    if given and not scenario.saps.file:
        yield f"cell.{given[0]}", "needs saps.file; without one, SAPs are placed around the hubs"
    if given and scenario.network.layout == "hex":
        yield f"cell.{given[0]}", "a hex grid is its own area"


def network_conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    hub = scenario.hub
    users = scenario.users
    yield from _centre_conflicts(scenario)
    if hub.file and scenario.network.layout == "hex":
        yield "hub.file", 'gives the sites, and so does network.layout = "hex"; choose one'
    if scenario.backhaul.apply_path_loss and is_network(scenario):
        yield "backhaul.apply_path_loss", "is for one sector; a file of several must hold the gains"
    if hub.antennas % hub.rows:
        yield "hub.rows", f"must divide hub.antennas = {hub.antennas}"
    if users.min_floors > users.max_floors:
        yield "users.min_floors", f"must not exceed users.max_floors = {users.max_floors}"
    spacing_m = scenario.network.spacing_m
    room_m = spacing_m / 2 if scenario.network.layout == "hex" else scenario.cell.radius_m
    if users.uniform_share and scenario.macro.min_distance_m > 0.9 * room_m:
        yield "macro.min_distance_m", "leaves no room in the cell for users.uniform_share"


def has_hub_events(scenario: Scenario) -> bool:
    """Whether a hub fails or returns during the run."""
    return any(event.kind.startswith("hub") for event in scenario.events)


def check_hub_events(scenario: Scenario, sites: int) -> None:
    for number, event in enumerate(scenario.events):
        if event.kind.startswith("hub") != (event.hub is not None):
            rule = "is required for" if event.hub is None else "does not belong to"
            raise InputError(f"events.{number}.hub {rule} {event.kind}")
        if event.hub is not None and event.sap is not None:
            raise InputError(f"events.{number}.sap does not belong to {event.kind}")
        if event.hub is not None and event.hub >= sites:
            raise InputError(
                f"events.{number}.hub = {event.hub}: sites are numbered 0 to {sites - 1}"
            )


def network_warnings(scenario: Scenario) -> Iterator[str]:
    network = scenario.network
    hub = scenario.hub
    users = scenario.users
    hexagonal = network.layout == "hex"
    indoor = users.indoor_share is not None
    has_several_senders = is_network(scenario) or scenario.relay.max_hops > 1
    for section, keys, idle, why in (
        (
            "network",
            ("rings", "spacing_m", "wrap_around"),
            not hexagonal,
            'unless network.layout = "hex"',
        ),
        ("network", ("coordination",), not is_network(scenario), "with one sector"),
        ("network", ("interferers",), not has_several_senders, "with one sector"),
        ("cell", ("radius_m",), hexagonal, "in a hex grid, where network.spacing_m sets the area"),
        ("hub", ("tilt_deg",), hub.elements == 1, "with hub.elements = 1; see mechanical_tilt_deg"),
        ("hub", ("within_m",), not hub.file, "without hub.file"),
        (
            "users",
            ("high_loss_share", "min_floors", "max_floors"),
            not indoor,
            "without users.indoor_share",
        ),
        (
            "users",
            ("penetration_loss_db",),
            indoor and users.penetration_loss_db,
            "with users.indoor_share",
        ),
    ):
        for key in changed(getattr(scenario, section), *keys) if idle else ():
            yield f"{section}.{key} has no effect {why}."
    if network.sectors > 1 and not is_directional(scenario):
        yield "With isotropic elements, a site's sectors are alike and its first takes every link."
    control = scenario.control
    elastic = scenario.service.model == "elastic"
    unguarded = not (control.margin_db or control.outage_target or elastic)
    if is_network(scenario) and network.coordination == "none" and unguarded:
        yield (
            "Independent hubs plan for the mean interference, so links fall short when it is "
            "higher. Set control.outage_target or control.margin_db."
        )
