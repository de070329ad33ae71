"""Turn a user's list of sites into hubs or SAPs around one origin."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.inputs.sites.origin import Origin
from hetnet_sim.inputs.sites.site_file import SiteFile, read_site_file
from hetnet_sim.inputs.tables.cells import counted, name_key, quoted, tidy
from hetnet_sim.inputs.tables.table import Cells
from hetnet_sim.scenario.schema import Cell, Hub, Saps, SiteTable
from hetnet_sim.units import Bools, Floats, Ints

Area = Callable[[Floats], Bools]
SHOWN = 5
OF_HUB = " of the hub"
_UNITS = {"height": "m high", "power": "dBm", "users": "users"}


@dataclass(frozen=True)
class Sites:
    """The sites in the area, in file order."""

    positions: Floats  # (n, 2), metres east and north of the origin
    names: list[str]
    notes: list[str]
    frame: Frame
    extras: dict[str, Floats] = field(default_factory=dict)  # NaN where the file has a blank
    labels: dict[str, list[list[str]]] = field(default_factory=dict)  # by column, site and row
    all_names: Cells | None = None  # of the whole file
    centre: complex | None = None  # of an area that is set apart from the hubs

    @property
    def in_degrees(self) -> bool:
        """Whether the origin is."""
        return self.frame.unit_m is None

    def extra(self, role: str, default: float) -> Floats | float:
        """Each site's "height" in metres, "power" in dBm or number of "users"."""
        return np.nan_to_num(self.extras[role], nan=default) if role in self.extras else default

    @property
    def keys(self) -> set[str]:
        """By which a series may find a site."""
        return {name_key(n) for column in self.labels.values() for own in column for n in own} - {
            ""
        }

    def has_elsewhere(self, names: list[str]) -> bool:
        keys = set(map(name_key, names))
        return self.all_names is not None and any(
            name_key(name) in keys for name in self.all_names.distinct
        )


def _within(positions: Floats, radius_m: float) -> Bools:
    # The slack keeps a site that rounding has put just outside the edge.
    return np.hypot(*positions.T) <= radius_m * (1 + 1e-9)


def _groups(file: SiteFile, positions: Floats, rows: Ints, merge_m: float | None) -> list[Ints]:
    """The rows of each site. Rows merge if a chain of steps within `merge_m` joins them."""
    places, group = np.unique(positions[rows], axis=0, return_inverse=True)
    if merge_m is None:
        if len(shared := rows[np.bincount(group.ravel())[group.ravel()] > 1]):
            file.table.warn(
                f"{len(shared):,} sites share a position and stay separate: "
                f"{file.table.places(shared)}. If they are sectors of one site, set "
                f"{file.table.section}.merge_m."
            )
        return list(rows[:, None])
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    if len(places) > 10 * limits.SAPS:
        return list(rows[:, None])  # refused as too many
    tree = KDTree(places)
    near = tree.sparse_distance_matrix(tree, merge_m, output_type="coo_matrix")
    near.data[:] = 1
    site = connected_components(near, directed=False)[1][group.ravel()]
    groups = [rows[site == number] for number in dict.fromkeys(site.tolist())]
    file.table.notes.append(
        f"{counted(len(rows), 'row')} merged into {counted(len(groups), 'site')}."
    )
    return groups


def _merged(role: str, values: Floats) -> float:
    """A site has the users of all its sectors, and the greatest height and power of any."""
    given = values[~np.isnan(values)]
    return float(given.sum() if role == "users" else given.max()) if len(given) else np.nan


def _sites(origin: Origin, positions: Floats, groups: list[Ints], opening: str) -> Sites:
    file, rows, cuts = origin.file, np.concatenate(groups), np.cumsum(list(map(len, groups)))[:-1]
    labels = {c.title: [[tidy(c[row]) for row in own] for own in groups] for c in file.labels}
    names = [own[0] for own in next(iter(labels.values()), [[""]] * len(groups))]
    extras = {
        role: np.array([_merged(role, own) for own in np.split(file.extra(role, rows), cuts)])
        for role in file.extras
    }
    places = np.array([positions[own].mean(axis=0) for own in groups])
    notes, noun = [opening, *file.table.notes], "Hub" if file.table.section == "hub" else "SAP"
    for site, (east, north) in enumerate(places[:SHOWN]):
        more = "".join(
            f", {v[site]:g} {_UNITS[role]}" for role, v in extras.items() if np.isfinite(v[site])
        )
        name = f" {quoted(names[site])}" * bool(names[site])
        notes.append(f"  {noun} {site}{name}: {east:,.1f} m east, {north:,.1f} m north{more}.")
    return Sites(
        places, names, notes, origin.frame(), extras, labels, next(iter(file.labels), None)
    )


def _opened(settings: SiteTable, hub: Hub) -> SiteFile:
    return read_site_file(settings, hub.latitude is not None or not (hub.x_m or hub.y_m))


def read_hubs(hub: Hub, most: int = limits.HUBS) -> tuple[Sites, Hub]:
    """Read `hub.file`. Also returns `hub` with an origin: on the Earth, the first site if unset."""
    file = _opened(hub, hub)
    origin = Origin(file, hub) if hub.within_m else Origin.or_first_site(file, hub)
    positions = origin.offsets(hub.within_m or np.inf)
    rows = np.flatnonzero(_within(positions, hub.within_m or np.inf))
    groups = _groups(file, positions, rows, hub.merge_m or 0.0) if len(rows) else []
    if not 0 < len(groups) <= most:
        raise InputError(
            f"{file.table.label} gives {counted(len(groups), 'hub site')}; a run takes 1 to "
            f"{most:,}. Choose them with hub.within_m and a centre, such as "
            f"{origin.centre()}."
        )
    return _sites(
        origin, positions, groups, f"{counted(len(groups), 'hub site')} in use."
    ), origin.hub


def _kept(
    origin: Origin, positions: Floats, rows: Ints, merge_m: float | None, where: str
) -> Sites:
    file = origin.file
    groups = _groups(file, positions, rows, merge_m)
    if len(groups) > limits.SAPS:
        raise InputError(
            f"{file.table.label}: {len(groups):,} sites lie {where}; the limit is "
            f"{limits.SAPS:,}. Reduce cell.radius_m or shorten the list."
        )
    total, verb = (
        int(np.isfinite(file.coordinates[:, 0]).sum()),
        "lies" if len(rows) == 1 else "lie",
    )
    opening = f"{len(rows):,} of {counted(total, 'site')} {verb} {where.removesuffix(OF_HUB)}."
    return _sites(origin, positions, groups, opening)


def read_sites(saps: Saps, hub: Hub, radius_m: float, area: Area | None = None) -> Sites:
    """Read `saps.file`. Keep the sites within `radius_m` of the origin, and in any `area`."""
    origin = Origin(_opened(saps, hub), hub)
    positions = origin.offsets(radius_m)
    rows = np.flatnonzero(_within(positions, radius_m))
    rows = rows[area(positions[rows])] if area else rows
    where = "in the network's area" if area else f"within {radius_m:,g} m{OF_HUB}"
    if len(rows) == 0:
        raise origin.no_site_inside(radius_m, where)
    return _kept(origin, positions, rows, saps.merge_m, where)


def read_area(table: SiteTable, hub: Hub, cell: Cell) -> Sites:
    """The sites about the area's own centre. They are the same wherever the origin is."""
    origin = Origin(file := _opened(table, hub), hub)
    east, north = origin.of_area(cell).tolist()
    keys = ("latitude", "longitude") if origin.in_degrees else ("x_m", "y_m")
    middle = Origin(file, hub.model_copy(update={key: getattr(cell, key) for key in keys}))
    rows = np.flatnonzero(_within(middle.offsets(cell.radius_m), cell.radius_m))
    where = f"within {cell.radius_m:,g} m of the area's centre"
    if len(rows) == 0:
        message = str(middle.no_site_inside(cell.radius_m, where))
        raise InputError(message.replace("the hub", "the centre").replace("hub.", "cell."))
    positions = np.full(file.coordinates.shape, np.nan)
    positions[rows] = origin.offsets(coordinates=file.coordinates[rows])
    return replace(
        _kept(origin, positions, rows, table.merge_m, where), centre=complex(east, north)
    )
