"""What the keys of `[buildings]` imply, refuse and warn of."""

from collections.abc import Collection, Iterator

from hetnet_sim.scenario.keys import changed
from hetnet_sim.scenario.schema import Link, Scenario, TableFile
from hetnet_sim.scenario.weather import replays_gains

FILE_KEYS = (
    *TableFile.model_fields,
    "crs",
    "height_column",
    "height_unit",
    "storeys_column",
    "storey_m",
    "default_height_m",
)
GRID_KEYS = ("block_m", "street_m", "min_height_m", "max_height_m", "seed")


def has_los_state(link: Link) -> bool:
    """Whether the link's path-loss model has one formula for line of sight and one without."""
    return link.path_loss.startswith("tr38901") or link.path_loss == "tr36814-relay"


def building_conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    buildings = scenario.buildings
    network = scenario.network
    if buildings.file and buildings.layout == "grid":
        yield "buildings.layout", 'invents buildings, but buildings.file gives them; set "none"'
    if buildings.min_height_m > buildings.max_height_m:
        limit = f"buildings.max_height_m = {buildings.max_height_m}"
        yield "buildings.min_height_m", f"must not exceed {limit}"
    if buildings.exist and network.layout == "hex" and network.wrap_around:
        yield "network.wrap_around", "repeats the sites, but buildings do not repeat; set false"


def _unaffected_links(scenario: Scenario, own: Collection[str]) -> Iterator[str]:
    for name in ("backhaul", "access", "macro") + ("relay",) * (scenario.relay.max_hops > 1):
        link = getattr(scenario, name)
        if name == "backhaul" and replays_gains(scenario):
            yield "Buildings do not affect the backhaul, whose gains come from backhaul.file."
        elif link.los != "random":
            yield f'Buildings do not decide line of sight where {name}.los = "{link.los}".'
        elif not (has_los_state(link) or "path_loss" in own or f"{name}.path_loss" in own):
            yield (
                f'Buildings do not affect the loss of {name}.path_loss = "{link.path_loss}", which '
                'has no line-of-sight state. Choose "tr38901-uma" or "tr38901-umi".'
            )


def building_warnings(scenario: Scenario, own: Collection[str]) -> Iterator[str]:
    """`own` holds the roles of the user's own models."""
    buildings = scenario.buildings
    for keys, idle, why in (
        (FILE_KEYS, not buildings.file, "without buildings.file"),
        (GRID_KEYS, buildings.layout != "grid", 'unless buildings.layout = "grid"'),
        (("fresnel_clearance",), not buildings.exist, "without buildings"),
    ):
        for key in changed(buildings, *keys) if idle else ():
            yield f"buildings.{key} has no effect {why}."
    if buildings.exist:
        yield from _unaffected_links(scenario, own)
        if scenario.users.indoor_share is not None and changed(scenario.users, "min_floors"):
            yield "users.min_floors has no effect among buildings, which have their own heights."
