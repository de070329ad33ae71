"""The parent that each SAP's row names: another SAP, a hub, or a blank for its best hub."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.inputs.sites.reader import Sites
from hetnet_sim.inputs.tables.cells import is_blank, name_key, quoted
from hetnet_sim.units import Ints

NONE = -1
KEY = "saps.parent_column"


class GivenParents(NamedTuple):
    """Arrays are (S,), with −1 for none."""

    relays: Ints  # the SAP that feeds each
    hubs: Ints  # the hub site that is named in its place


def _by_name(kind: str, names: list[str]) -> dict[str, list[int]]:
    """The sites of each name. One without a name goes by its number, as in the link budget."""
    numbers: dict[str, list[int]] = {}
    for number, name in enumerate(names):
        numbers.setdefault(name_key(name or f"{kind} {number}"), []).append(number)
    return numbers


def _check_paths(relays: Ints, names: list[str], max_hops: int) -> None:
    longest: list[int] = []
    for sap in range(len(relays)):
        path = [sap]
        while (parent := int(relays[path[-1]])) != NONE:
            if parent in path:
                loop = [*path[path.index(parent) :], parent]
                raise InputError(
                    f"{KEY}: the parents form a loop, {' → '.join(names[each] for each in loop)}. "
                    "Leave one of them blank, so that a hub feeds it."
                )
            path.append(parent)
        longest = max(longest, path, key=len)
    if len(longest) > max_hops:
        route = " → ".join(["the hub", *(names[each] for each in reversed(longest))])
        raise InputError(
            f"{KEY} gives a path of {len(longest)} hops, {route}, but relay.max_hops = {max_hops}. "
            f"Set it to {len(longest)}."
        )


def given_parents(saps: Sites, hub_names: list[str], max_hops: int) -> GivenParents:
    """From `saps.parent_names`. Refuses an unknown or shared name, a loop, and too long a path."""
    names = [quoted(name) if name else f"SAP {number}" for number, name in enumerate(saps.names)]
    of_saps = _by_name("SAP", saps.names)
    of_hubs = _by_name("Hub", hub_names)
    parents = GivenParents(np.full(len(names), NONE), np.full(len(names), NONE))
    for sap, cells in enumerate(saps.parent_names):
        named = [cell for cell in cells if name_key(cell) in of_saps or not is_blank(cell)]
        given = {name_key(cell): cell for cell in named}
        if len(given) > 1:
            raise InputError(f"{KEY}: the merged rows of {names[sap]} name different parents.")
        for key, cell in given.items():
            relays = of_saps.get(key, [])
            hubs = of_hubs.get(key, [])
            if len(relays) + len(hubs) > 1:
                raise InputError(
                    f"{KEY}: {quoted(cell)}, the parent of {names[sap]}, is the name of "
                    f"{len(relays) + len(hubs)} sites. Give each its own."
                )
            if not (relays or hubs or key == "hub"):
                raise InputError(
                    f"{KEY}: {quoted(cell)}, the parent of {names[sap]}, is no hub and no SAP in "
                    f"the area.{suggestion(cell, [*saps.names, *hub_names])} A blank is the hub. "
                    "Check saps.name_column and cell.radius_m."
                )
            parents.relays[sap] = relays[0] if relays else NONE
            parents.hubs[sap] = hubs[0] if hubs else NONE
    _check_paths(parents.relays, names, max_hops)
    return parents
