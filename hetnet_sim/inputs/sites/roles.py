"""Which coordinate a column's name stands for."""

import re

from hetnet_sim.inputs.tables.cells import squeezed, words

Roles = tuple[str, str]
"""The names of a pair of coordinates: east, then north."""

DEGREES = ("longitude", "latitude")
GRID = ("x", "y")
_ANGLE_WORDS = {
    "latitude": {"latitude", "lat", "latitud", "latitudine", "breitengrad"},
    "longitude": {"longitude", "lon", "lng", "long", "longitud", "longitudine", "längengrad"},
}
LENGTHS = "(k?m|(kilo)?met(re|er)s|(us)?(survey)?(ft|feet|foot)(us)?)?"
_GRID_NAMES = {
    role: re.compile(rf"(pos|position|point|coord|utm)?({stems})(pos|coord|coordinate)?{LENGTHS}")
    for role, stems in [("x", "x|east|easting"), ("y", "y|north|northing")]
}


def role_of(name: str) -> str | None:
    """The coordinate that a column name stands for. "Lat/Long" stands for neither."""
    parts = {*words(name), squeezed(name)}
    roles = [role for role, aliases in _ANGLE_WORDS.items() if aliases & parts]
    roles += [role for role, names in _GRID_NAMES.items() if names.fullmatch(squeezed(name))]
    return roles[0] if len(roles) == 1 else None
