"""Turn a user's list of sites into hubs or SAPs around one origin."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hetnet_sim import limits
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.sites.extras import read_extra
from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.inputs.sites.origin import Origin, has_no_position
from hetnet_sim.inputs.sites.site_file import SiteFile, read_site_file
from hetnet_sim.inputs.tables.cells import counted, is_value, name_key, quoted, tidy, unescaped
from hetnet_sim.inputs.tables.table import Cells
from hetnet_sim.scenario.schema import Cell, Hub, Saps, SiteTable
from hetnet_sim.units import Bools, Floats, Ints

Area = Callable[[Floats], Bools]
Labels = dict[str, list[list[str]]]
"""By a column's title, the cells in the rows of each site."""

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
    labels: Labels = field(default_factory=dict)  # of the columns that look like names
    attributes: Labels = field(default_factory=dict)  # of the other columns
    file: SiteFile | None = None  # kept only until series have been matched
    centre: complex | None = None  # of an area that is set apart from the hubs
    parent_names: list[list[str]] = field(default_factory=list)  # in each site's rows

    @property
    def in_degrees(self) -> bool:
        """Whether the origin is."""
        return self.frame.unit_m is None

    def extra(self, role: str, default: float) -> Floats | float:
        """Each site's "height" in metres, "power" in dBm or number of "users"."""
        return np.nan_to_num(self.extras[role], nan=default) if role in self.extras else default

    @property
    def keys(self) -> set[str]:
        """The `name_key` of every name by which a series may find a site."""
        keys = {key for column in self.labels.values() for key in _keys(column)}
        for column in self.attributes.values():
            # A value that sites share, such as "Traffic" for a kind of pole, names none of them.
            keys |= {key for key, sites in Counter(_keys(column)).items() if sites == 1}
        return keys - {""}

    def has_elsewhere(self, names: list[str]) -> bool:
        """Whether these names of series belong to sites of the file, in the area or not."""
        if self.file is None:
            return False
        keys = set(map(name_key, names))
        if any(keys & set(map(name_key, own.distinct)) for own in self.file.labels[:1]):
            return True
        # In other columns, numbers and a single word may fit by chance.
        words = {key for key in keys if not is_value(key)}
        return len(words) > 1 and any(
            2 * len(words & set(map(name_key, column.distinct))) > len(words)
            for column in self.file.labels[1:] + self.file.attributes
            if not is_value(column[0])
        )


def _keys(column: list[list[str]]) -> list[str]:
    """Each site's distinct keys, one site after another."""
    return [key for cells in column for key in set(map(name_key, cells))]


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


def _labels(columns: list[Cells], groups: list[Ints]) -> Labels:
    return {
        column.title: [[tidy(column[row]) for row in rows] for rows in groups] for column in columns
    }


def _extras(file: SiteFile, groups: list[Ints]) -> dict[str, Floats]:
    rows = np.concatenate(groups)
    ends = np.cumsum(list(map(len, groups)))[:-1]
    extras = {}
    for role, column in file.extras.items():
        by_site = np.split(read_extra(file.table, role, column, rows), ends)
        extras[role] = np.array([_merged(role, values) for values in by_site])
    return extras


def _sites(origin: Origin, positions: Floats, groups: list[Ints], opening: str) -> Sites:
    file = origin.file
    labels = _labels(file.labels, groups)
    names = [cells[0] for cells in next(iter(labels.values()), [[""]] * len(groups))]
    if not file.table.mapped:
        names = list(map(unescaped, names))
    extras = _extras(file, groups)
    places = np.array([positions[rows].mean(axis=0) for rows in groups])
    notes = [opening, *file.table.notes]
    noun = "Hub" if file.table.section == "hub" else "SAP"
    for site, (east, north) in enumerate(places[:SHOWN]):
        more = "".join(
            f", {v[site]:g} {_UNITS[role]}" for role, v in extras.items() if np.isfinite(v[site])
        )
        name = f" {quoted(names[site])}" * bool(names[site])
        notes.append(f"  {noun} {site}{name}: {east:z,.1f} m east, {north:z,.1f} m north{more}.")
    attributes = _labels(file.attributes, groups)
    sites = Sites(places, names, notes, origin.frame(), extras, labels, attributes, file)
    if file.parents is None:
        return sites
    notes.append(f"Each site's parent from column {file.parents.title}.")
    return replace(sites, parent_names=_labels([file.parents], groups)[file.parents.title])


def _opened(settings: SiteTable, hub: Hub) -> SiteFile:
    return read_site_file(settings, hub.latitude is not None or not (hub.x_m or hub.y_m))


def _with_order_confirmed(file: SiteFile, hub: Hub, saps: Saps) -> SiteFile:
    """A SAP's place can confirm the order of the hubs' bare pairs, as the hub's position would."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the SAPs' own reading gives them
        of_saps = _opened(saps, hub)
    witness = Origin.or_first_site(of_saps, hub).hub
    Origin(file, witness)  # stops and asks unless the order is plain from there
    return replace(file, unordered_column=None)


def read_hubs(hub: Hub, most: int = limits.HUBS, saps: Saps | None = None) -> tuple[Sites, Hub]:
    """Read `hub.file`. Also returns `hub` with an origin: on the Earth, the first site if unset."""
    file = _opened(hub, hub)
    if file.unordered_column is not None and has_no_position(hub) and saps and saps.file:
        file = _with_order_confirmed(file, hub, saps)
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
    opening = f"{counted(len(groups), 'hub site')} in use."
    return _sites(origin, positions, groups, opening), origin.hub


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
    total = int(np.isfinite(file.coordinates[:, 0]).sum())
    verb = "lies" if len(rows) == 1 else "lie"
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
    file = _opened(table, hub)
    origin = Origin(file, hub)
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
