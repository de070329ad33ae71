"""Turn a user's list of sites into SAP positions around the hub."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.cells import counted, listed
from hetnet_sim.inputs.site_files import DEGREES, SiteFile, read_site_file
from hetnet_sim.scenario.schema import Hub, Saps
from hetnet_sim.units import Bools, Floats

Area = Callable[[Floats], Bools]
_WGS84_RADIUS_M = 6_378_137.0
_WGS84_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


@dataclass(frozen=True)
class Sites:
    """The sites inside the cell, in file order."""

    positions: Floats  # (n, 2), metres east and north of the hub
    names: list[str]
    notes: list[str]
    in_degrees: bool


def read_hubs(hub: Hub) -> tuple[Sites, Hub]:
    """Read `hub.file`. Also returns `hub` with an origin: in degrees, the first site if unset."""
    file = read_site_file(hub)
    in_degrees, (east, north) = file.roles == DEGREES, file.coordinates[0].tolist()
    if in_degrees and hub.latitude is None and hub.longitude is None and not hub.within_m:
        hub = hub.model_copy(update={"longitude": east, "latitude": north})
    (_check_degrees if in_degrees else _check_metres)(file, hub)
    positions = _offsets(file, file.coordinates, hub)
    kept = np.flatnonzero(_within(positions, hub.within_m or np.inf))
    if not 0 < len(kept) <= limits.HUBS:
        raise InputError(
            f"{file.label} gives {counted(len(kept), 'hub site')}; a run takes 1 to {limits.HUBS}. "
            f"Choose them with hub.within_m and a centre, such as {_centre_setting(file)}."
        )
    notes = [f"{len(kept):,} of {counted(len(positions), 'hub site')} in use.", *file.notes]
    if len(np.unique(positions[kept], axis=0)) < len(kept):
        raise InputError(
            f"{file.label} repeats a position. Give each site one row, and set network.sectors."
        )
    return Sites(positions[kept], [file.names[row] for row in kept], notes, in_degrees), hub


def read_sites(saps: Saps, hub: Hub, radius_m: float, area: Area | None = None) -> Sites:
    """Read `saps.file`, and keep the sites in `area` or else within `radius_m` of the hub."""
    file = read_site_file(saps)
    (_check_degrees if file.roles == DEGREES else _check_metres)(file, hub)
    positions = _offsets(file, file.coordinates, hub)
    kept = np.flatnonzero(area(positions) if area else _within(positions, radius_m))
    where = "in the network's area" if area else f"within {radius_m:,g} m"
    if len(kept) == 0:
        raise _no_site_inside(file, hub, radius_m)
    if len(kept) > limits.SAPS:
        raise InputError(
            f"{file.label}: {len(kept):,} sites lie {where}{' of the hub' * (not area)}; the limit "
            f"is {limits.SAPS:,} SAPs. Reduce cell.radius_m or shorten the list."
        )
    verb = "lies" if len(kept) == 1 else "lie"
    notes = [
        f"{len(kept):,} of {counted(len(positions), 'site')} {verb} {where}.",
        *file.notes,
        *_coincident(positions[kept], [file.places[row] for row in kept]),
    ]
    return Sites(positions[kept], [file.names[row] for row in kept], notes, file.roles == DEGREES)


def _within(positions: Floats, radius_m: float) -> Bools:
    # The slack keeps a site that rounding has put just outside the edge.
    return np.hypot(*positions.T) <= radius_m * (1 + 1e-12)


def _offsets(file: SiteFile, coordinates: Floats, hub: Hub) -> Floats:
    if file.roles == DEGREES:
        return _project(coordinates, np.array([hub.longitude, hub.latitude]))
    return coordinates - [hub.x_m, hub.y_m]


def _project(degrees: Floats, origin: Floats) -> Floats:
    """Metres east and north that keep each site's bearing and straight distance on WGS 84.

    Dropping the vertical part instead would put the far side of the Earth inside the cell.
    """
    chords = _earth_centred(degrees) - _earth_centred(origin[None])
    lon, lat = np.radians(origin)
    east = chords @ [-np.sin(lon), np.cos(lon), 0.0]
    north = chords @ [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    angle = np.arctan2(north, east)
    return np.linalg.norm(chords, axis=1)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _earth_centred(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees).T
    normal = _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    height = normal * (1 - _WGS84_ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])


def _on_earth(coordinates: Floats) -> Bools:
    """Longitudes may run from -180 to 180 or from 0 to 360."""
    lon, lat = coordinates.T
    return (np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360)


def _check_degrees(file: SiteFile, hub: Hub) -> None:
    for row in np.flatnonzero(~_on_earth(file.coordinates))[:1]:
        lon, lat = file.coordinates[row]
        if _on_earth(file.coordinates[:, ::-1]).all():
            advice = f"The coordinates look swapped: {_swap_setting(file)}."
        else:
            keys = f"{file.section}.x_column and {file.section}.y_column"
            advice = f"Correct it or, if these are metres, set {keys}."
        raise InputError(
            f"{file.label}, {file.places[row]}: latitude {lat:.10g}, longitude {lon:.10g} is out "
            f"of range. {advice}"
        )
    if hub.latitude is None or hub.longitude is None:
        raise InputError(
            f"{file.label} gives degrees, so the hub needs hub.latitude and hub.longitude. "
            f"The sites' centre is at {_centre_setting(file)}."
        )


def _check_metres(file: SiteFile, hub: Hub) -> None:
    """GIS programs export longitude and latitude under the names X and Y."""
    points = file.coordinates
    in_range = _on_earth(points).all() or _on_earth(points[:, ::-1]).all()
    if file.unit_is_stated or not in_range:
        return
    huddled = np.ptp(points, axis=0).max() < 5 and (points != points.round()).any()
    if huddled or hub.latitude is not None:
        x, y = file.titles
        raise InputError(
            f"{file.label}: columns {x} and {y} could hold degrees or metres. For degrees, set "
            f"{file.section}.longitude_column = {x} and {file.section}.latitude_column = {y}; "
            f"for metres, set {file.section}.x_column = {x} and {file.section}.y_column = {y}."
        )


def _swap_setting(file: SiteFile) -> str:
    (east, north), (first, second) = file.roles, file.titles
    return (
        f"set {file.section}.{north}_column = {first} and {file.section}.{east}_column = {second}"
    )


def _centre_setting(file: SiteFile) -> str:
    # The median ignores stray rows, such as unknown positions entered as 0, 0.
    east, north = np.median(file.coordinates, axis=0)
    if file.roles == DEGREES:
        return f"hub.latitude = {north:.5f}, hub.longitude = {(east + 180) % 360 - 180:.5f}"
    return f"hub.x_m = {east:.1f}, hub.y_m = {north:.1f}"


def _no_site_inside(file: SiteFile, hub: Hub, radius_m: float) -> InputError:
    distances = np.hypot(*_offsets(file, file.coordinates, hub).T)
    nearest = int(distances.argmin())
    opening = (
        f"{file.label}: no site lies within {radius_m:,g} m of the hub; the nearest "
        f"({file.places[nearest]}) is {distances[nearest]:,.0f} m away."
    )
    if _within(_offsets(file, file.coordinates[:, ::-1], hub), radius_m).any():
        keys = "hub.latitude and hub.longitude" if file.roles == DEGREES else "hub.x_m and hub.y_m"
        return InputError(
            f"{opening} The coordinates look swapped. If the file's are, {_swap_setting(file)}; "
            f"if the hub's are, exchange {keys}."
        )
    mirrored = _offsets(file, file.coordinates * [-1, 1], hub)
    if file.roles == DEGREES and _within(mirrored, radius_m).any():
        return InputError(
            f"{opening} The sign of hub.longitude, or of the file's longitudes, looks wrong: "
            "west is negative."
        )
    return InputError(
        f"{opening} Raise cell.radius_m or move the hub. The sites' centre is at "
        f"{_centre_setting(file)}."
    )


def _coincident(positions: Floats, places: list[str]) -> list[str]:
    _, group, sizes = np.unique(positions, axis=0, return_inverse=True, return_counts=True)
    shared = [place for place, size in zip(places, sizes[group.ravel()], strict=True) if size > 1]
    if not shared:
        return []
    return [f"{len(shared):,} sites share a position and stay separate SAPs: {listed(shared)}."]
