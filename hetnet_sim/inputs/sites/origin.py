"""A file's coordinates as metres from the hub's position, and why that may have gone wrong."""

from typing import Self

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.sites.coordinates import around, ground_metres, on_earth, to_degrees
from hetnet_sim.inputs.sites.frames import NO_SINGLE_SCALE, Frame
from hetnet_sim.inputs.sites.roles import DEGREES
from hetnet_sim.inputs.sites.site_file import SiteFile
from hetnet_sim.scenario.schema import Cell, Hub
from hetnet_sim.units import Floats

_DECISIVE = 10  # how many times as far from the hub the wrong order of a pair must put the sites


def _in_system(file: SiteFile, coordinates: Floats) -> Floats:
    """A header's unit is taken for the system's own, unless the two are far apart."""
    assert file.crs is not None
    ratio = (file.unit_m or 0.0) / file.crs.axis_info[0].unit_conversion_factor
    return coordinates * (ratio if ratio and abs(ratio - 1) > 0.01 else 1.0)


def _degrees(file: SiteFile, coordinates: Floats) -> Floats:
    return to_degrees(_in_system(file, coordinates), file.crs) if file.crs else coordinates


def has_no_position(hub: Hub) -> bool:
    """Whether no key places the hub, in degrees or on a grid."""
    return hub.latitude is None and hub.longitude is None and not (hub.x_m or hub.y_m)


def _only_one_order_is_on_earth(file: SiteFile) -> bool:
    """Whether the pairs fit as they were read, and would give a latitude beyond 90° if swapped."""
    points = file.coordinates[np.isfinite(file.coordinates[:, 0])]
    return bool(file.roles == DEGREES and on_earth(points).all() > on_earth(points[:, ::-1]).all())


def _ask_for_order(file: SiteFile) -> InputError:
    assert file.unordered_column is not None
    table = file.table
    return InputError(
        f"{table.label}: the pairs in column {table.title(file.unordered_column)} could be in "
        f'either order. Set {table.section}.pair_order to "latitude-first" or "longitude-first"'
        f"{'' if file.roles == DEGREES else ' (on a grid, longitude stands for x)'}."
    )


class Origin:
    """The hub is placed in degrees if the file is tied to the Earth, and else on its grid."""

    def __init__(self, file: SiteFile, hub: Hub) -> None:
        self.file = file
        self.hub = hub
        self.label = file.table.label
        self.section = file.table.section
        self.given = np.flatnonzero(np.isfinite(file.coordinates[:, 0]))
        on_grid = hub.latitude is None and bool(hub.x_m or hub.y_m)
        self.in_degrees = file.roles == DEGREES or (file.crs is not None and not on_grid)
        if file.unordered_column is not None:
            self._check_order()
        if file.roles == DEGREES:
            self._check_degrees()
        elif not file.unit_is_stated:
            self._check_grid()
        if self.in_degrees and (hub.latitude is None or hub.longitude is None):
            raise InputError(
                f"{self.label} gives "
                f"{'degrees' if file.roles == DEGREES else 'places on the Earth'}, so the hub "
                f"needs hub.latitude and hub.longitude. The sites' centre is at {self.centre()}."
            )

    @classmethod
    def or_first_site(cls, file: SiteFile, hub: Hub) -> Self:
        """An origin at the hub's position or, on the Earth without one, at the first site."""
        if has_no_position(hub) and (file.roles == DEGREES or file.crs):
            if file.unordered_column is not None and not _only_one_order_is_on_earth(file):
                raise _ask_for_order(file)
            given = file.coordinates[np.isfinite(file.coordinates[:, 0])]
            east, north = _degrees(file, given[:1])[0].tolist()
            hub = hub.model_copy(update={"longitude": east, "latitude": north})
        return cls(file, hub)

    def offsets(self, reach_m: float = np.inf, coordinates: Floats | None = None) -> Floats:
        """Metres east and north of the origin, for the file's rows or for other `coordinates`.

        Not finite for a row without coordinates, and perhaps for one beyond `reach_m`.
        """
        file = self.file
        points = file.coordinates if coordinates is None else coordinates
        on_grid = np.array([self.hub.x_m, self.hub.y_m])
        if self.in_degrees:
            origin = np.array([self.hub.longitude, self.hub.latitude])
        elif not file.crs:
            return (points - on_grid) * (file.unit_m or 1.0)
        elif scale := ground_metres(file.crs, _in_system(file, on_grid)):
            return _in_system(file, points - on_grid) * scale
        else:
            origin = _degrees(file, on_grid[None])[0]
        with np.errstate(invalid="ignore"):
            offsets = around(_degrees(file, points), origin, reach_m)
        return np.where(np.isinf(offsets), np.nan, offsets)

    def frame(self) -> Frame:
        """What turns `offsets` back into the file's coordinates."""
        file = self.file
        hub = self.hub
        if self.in_degrees:
            assert hub.longitude is not None and hub.latitude is not None
            return Frame(hub.longitude, hub.latitude)
        unit_m = float(self.offsets(coordinates=np.array([[hub.x_m + 1, hub.y_m]]))[0, 0])
        if not file.crs:
            return Frame(hub.x_m, hub.y_m, unit_m, file.unit_m)
        if not ground_metres(file.crs, _in_system(file, np.array([hub.x_m, hub.y_m]))):
            unit_m = NO_SINGLE_SCALE
        system_units = float(_in_system(file, np.ones(1))[0])
        return Frame(hub.x_m, hub.y_m, unit_m, file.unit_m, file.crs.to_string(), system_units)

    def of_area(self, cell: Cell) -> Floats:
        """The offset of the area's own centre."""
        if self.in_degrees != (cell.latitude is not None):
            keys = "latitude and cell.longitude" if self.in_degrees else "x_m and cell.y_m"
            raise InputError(
                f"{self.label}: its sites and the hub are "
                f"{'in degrees' if self.in_degrees else 'on a grid'}, so give the centre as "
                f"cell.{keys}."
            )
        if not self.in_degrees:
            return self.offsets(coordinates=np.array([[cell.x_m, cell.y_m]]))[0]
        hub = np.array([self.hub.longitude, self.hub.latitude])
        return around(np.array([[cell.longitude, cell.latitude]]), hub)[0]

    def centre(self) -> str:
        """The keys that would put the hub in the middle of the sites."""
        # The median ignores stray rows, such as unknown positions entered as 0, 0.
        middle = np.median(self.file.coordinates[self.given], axis=0)
        if not self.in_degrees:
            return f"hub.x_m = {middle[0]:.1f}, hub.y_m = {middle[1]:.1f}"
        east, north = _degrees(self.file, middle[None])[0].tolist()
        return f"hub.latitude = {north:.5f}, hub.longitude = {(east + 180) % 360 - 180:.5f}"

    def _swap_setting(self) -> str:
        east, north = self.file.roles
        first, second = map(self.file.table.title, self.file.pair)
        section = self.section
        return f"set {section}.{north}_column = {first} and {section}.{east}_column = {second}"

    def _distances(self, points: Floats, reach_m: float = np.inf) -> Floats:
        return np.nan_to_num(np.hypot(*self.offsets(reach_m, points).T), nan=np.inf)

    def _check_order(self) -> None:
        """Bare pairs are read in the customary order only if the other is plainly wrong."""
        if _only_one_order_is_on_earth(self.file):
            return
        if self.in_degrees and (self.hub.latitude is None or self.hub.longitude is None):
            raise _ask_for_order(self.file)
        points = self.file.coordinates[self.given]
        points = points[points[:, 0] != points[:, 1]]  # such as unknown places, entered as 0, 0
        as_read = self._distances(points).min(initial=np.inf)
        swapped = self._distances(points[:, ::-1]).min(initial=np.inf)
        if len(points) and not _DECISIVE * as_read < swapped:
            raise _ask_for_order(self.file)

    def _check_degrees(self) -> None:
        points = self.file.coordinates
        section = self.section
        for row in self.given[~on_earth(points)[self.given]][:1]:
            advice = (
                f"Correct it or, if these are metres, set {section}.x_column and "
                f"{section}.y_column, or {section}.crs."
            )
            if on_earth(points[self.given, ::-1]).all():
                advice = f"The coordinates look swapped: {self._swap_setting()}."
            raise InputError(
                f"{self.label}, {self.file.table.place(row)}: latitude {points[row, 1]:.10g}, "
                f"longitude {points[row, 0]:.10g} is out of range. {advice}"
            )

    def _check_grid(self) -> None:
        """GIS programs export longitude and latitude under the names X and Y."""
        points = self.file.coordinates[self.given]
        section = self.section
        if not (on_earth(points).all() or on_earth(points[:, ::-1]).all()):
            return
        huddled = np.ptp(points, axis=0).max() < 5 and (points != points.round()).any()
        if huddled or self.hub.latitude is not None:
            x, y = map(self.file.table.title, self.file.pair)
            raise InputError(
                f"{self.label}: columns {x} and {y} could hold degrees or metres. For degrees, "
                f"set {section}.longitude_column = {x} and {section}.latitude_column = {y}; for "
                f"metres, set {section}.x_column = {x} and {section}.y_column = {y}."
            )

    def no_site_inside(self, radius_m: float, where: str) -> InputError:
        """The error for an empty area, with its likeliest cause."""
        points = self.file.coordinates
        section = self.section
        away = self._distances(points)
        nearest = int(away.argmin())
        opening = (
            f"{self.label}: no site lies {where}; the nearest ({self.file.table.place(nearest)}) "
            f"is {away[nearest]:,.0f} m away."
        )
        advice = f"Raise cell.radius_m or move the hub. The sites' centre is at {self.centre()}."
        if not self.in_degrees and self.hub.latitude is not None:
            advice = (
                f"The sites are on a grid and the hub is in degrees. Set {section}.crs to the "
                'grid\'s system, such as "EPSG:27700", or place the hub on it: the centre is '
                f"{self.centre()}."
            )
        elif away[nearest] <= radius_m:
            pass  # they lie between the cells of a network
        elif (self._distances(points[:, ::-1], radius_m) <= radius_m).any():
            keys = "hub.latitude and hub.longitude" if self.in_degrees else "hub.x_m and hub.y_m"
            advice = (
                f"The coordinates look swapped. If the file's are, {self._swap_setting()}; if the "
                f"hub's are, exchange {keys}."
            )
        elif (
            self.file.roles == DEGREES
            and (self._distances(points * [-1, 1], radius_m) <= radius_m).any()
        ):
            advice = (
                "The sign of hub.longitude, or of the file's longitudes, looks wrong: west is "
                "negative."
            )
        return InputError(f"{opening} {advice}")
