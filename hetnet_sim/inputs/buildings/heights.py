"""Each building's height: as its file gives it, or from its storeys, or else a default."""

import re
from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.sites.extras import read_lengths
from hetnet_sim.inputs.sites.roles import LENGTHS
from hetnet_sim.inputs.tables.cells import counted, squeezed
from hetnet_sim.inputs.tables.table import Table
from hetnet_sim.scenario.schema import Buildings
from hetnet_sim.units import Floats, Ints

TALLEST_M = 1000.0
FOOT_M = 0.3048
STOREY_RANGE_M = (2.0, 7.0)  # a median storey outside it shows a wrong unit
# The short forms are what a shapefile's ten letters leave of the names.
_NAMES = {
    "height": re.compile(rf"(building|bldg|render|measured)?height{LENGTHS}|buildingh"),
    "storeys": re.compile(r"(building|num|numberof)?(levels|floors|storeys|stories)|buildingl"),
}


def names_a_height(name: str) -> bool:
    """Whether a column of this name is read without a key."""
    return any(names.fullmatch(squeezed(name)) for names in _NAMES.values())


class Heights(NamedTuple):
    """For each row of the file. NaN stands for a value that it does not give."""

    stated_m: Floats
    from_storeys_m: Floats

    @property
    def known_m(self) -> Floats:
        return np.where(np.isnan(self.stated_m), self.from_storeys_m, self.stated_m)


def _columns(table: Table, settings: Buildings, role: str) -> list[int]:
    """The one that the key names, or else those with a usual name, the shortest name first."""
    if (given := getattr(settings, f"{role}_column")) is not None:
        return [table.find(given, f"{role}_column")]
    found = [c for c, name in enumerate(table.header) if _NAMES[role].fullmatch(squeezed(name))]
    return sorted(found, key=lambda column: len(table.name(column)))


def _first_given(table: Table, settings: Buildings, role: str, unit_m: float | None) -> Floats:
    """In metres, from the first column that has a usable value in each row."""
    heights_m = np.full(len(table.numbers), np.nan)
    for column in _columns(table, settings, role):
        is_named = getattr(settings, f"{role}_column") is not None
        values = read_lengths(table, role, column, unit_m, must_have_numbers=is_named)
        usable = np.isnan(heights_m) & (values > 0) & (values <= TALLEST_M)
        heights_m[usable] = values[usable]
        if usable.any():
            table.notes.append(f"Buildings' {role} from column {table.title(column)}.")
    return heights_m


def read_heights(table: Table, settings: Buildings) -> Heights:
    """A blank, a word or 0 is no height."""
    unit_m = {"auto": None, "m": 1.0, "ft": FOOT_M}[settings.height_unit]
    heights = Heights(
        _first_given(table, settings, "height", unit_m),
        _first_given(table, settings, "storeys", settings.storey_m),
    )
    storeys_m = heights.stated_m / heights.from_storeys_m * settings.storey_m
    if np.isfinite(storeys_m).any():
        typical_m = np.nanmedian(storeys_m)
        if not STOREY_RANGE_M[0] <= typical_m <= STOREY_RANGE_M[1]:
            table.warn(
                f"its heights make a typical storey {typical_m:.1f} m high. If they are in feet, "
                'set buildings.height_unit = "ft". They must be above the ground, not the sea.'
            )
    return heights


def filled_heights_m(table: Table, settings: Buildings, heights: Heights, rows: Ints) -> Floats:
    """The heights of these rows. Missing ones are reported, and get the default."""
    known_m = heights.known_m
    default_m = settings.default_height_m
    if default_m is None and np.isnan(known_m).all():
        raise InputError(
            f"{table.label} gives no building a height. Set buildings.height_column, "
            f"buildings.storeys_column or buildings.default_height_m. {table.contents()}"
        )
    source = "buildings.default_height_m"
    if default_m is None:
        default_m = float(np.nanmedian(known_m))
        source = f"the median of the others; {source} sets another"
    if len(missing := rows[np.isnan(known_m[rows])]):
        table.warn(
            f"no height is given for {len(missing):,} of {counted(len(rows), 'building')}: "
            f"{table.places(missing)}. They are taken to be {default_m:.4g} m high ({source})."
        )
    if by_storeys := int((np.isnan(heights.stated_m) & np.isfinite(known_m))[rows].sum()):
        table.notes.append(
            f"{counted(by_storeys, 'height')} from storeys of {settings.storey_m:g} m."
        )
    return np.nan_to_num(known_m[rows], nan=default_m)
