"""Coordinates and names of sites, as a table or a GeoJSON file gives them."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.cells import counted, is_blank, listed, quoted, squeezed, tidy, words
from hetnet_sim.inputs.geojson import Points, read_points
from hetnet_sim.inputs.numbers import read_numbers
from hetnet_sim.inputs.table import Cells, Table, read_file
from hetnet_sim.scenario.schema import SiteTable
from hetnet_sim.units import Floats

DEGREES = ("longitude", "latitude")
METRES = ("x", "y")
_ANGLE_WORDS = {
    "latitude": {"latitude", "lat", "latitud", "latitudine", "breitengrad"},
    "longitude": {"longitude", "lon", "lng", "long", "longitud", "longitudine", "längengrad"},
}
_METRE_NAMES = {
    role: re.compile(rf"(pos|position|point|coord|utm)?({stems})(pos|coord)?(m|metres|meters)?")
    for role, stems in [("x", "x|east|easting"), ("y", "y|north|northing")]
}
_NAME_COLUMNS = ("name", "sitename", "siteid", "site", "sap", "sapid", "label", "id")
_ANGLE = re.compile(
    r"([-+−NSEW]?) ?(\d+(?:[.,]\d+)?) ?(?:[°º] ?(?:(\d+(?:[.,]\d+)?) ?['′’] ?"
    r"(?:(\d+(?:[.,]\d+)?) ?(?:[\"″”]|'')?)?)?)? ?([NSEW]?)"
)


@dataclass(frozen=True)
class SiteFile:
    section: str
    label: str
    roles: tuple[str, str]  # DEGREES or METRES
    coordinates: Floats  # (n, 2): east, then north
    titles: tuple[str, str]  # how a setting would name the two columns
    places: list[str]  # "line 7" or "feature 7"
    names: list[str]
    notes: list[str]
    unit_is_stated: bool = True


def read_site_file(settings: SiteTable) -> SiteFile:
    if settings.file is None:
        raise InputError(f"{settings.section}.file is not set.")
    path = Path(settings.file)
    text = read_file(path, settings.section, settings)
    if path.suffix.lower() in (".json", ".geojson") or re.match(r'\s*(\[\s*)?\{\s*"', text):
        label = f"{settings.section}.file {path}"
        return _from_points(read_points(text, label), settings, label)
    chosen = {
        squeezed(c) for role in DEGREES + METRES if isinstance(c := _set(settings, role), str)
    }
    table = Table(
        text,
        path,
        settings.section,
        settings.decimal,
        lambda n: bool(_role(n)) or squeezed(n) in chosen,
    )
    return _from_table(table, settings)


def _set(settings: SiteTable, role: str) -> str | int | None:
    return getattr(settings, f"{role}_column")


def _keys(settings: SiteTable, roles: tuple[str, ...]) -> str:
    return " and ".join(f"{settings.section}.{role}_column" for role in roles)


def _stated_roles(settings: SiteTable, label: str) -> tuple[str, str] | None:
    stated = [
        pair for pair in (DEGREES, METRES) if any(_set(settings, r) is not None for r in pair)
    ]
    if len(stated) > 1:
        raise InputError(
            f"{label}: set either {_keys(settings, DEGREES[::-1])}, or {_keys(settings, METRES)}, "
            "not both pairs."
        )
    return stated[0] if stated else None


def _role(name: str) -> str | None:
    """The coordinate that a column name stands for. "Lat/Long" stands for neither."""
    parts = {*words(name), squeezed(name)}
    roles = [role for role, aliases in _ANGLE_WORDS.items() if aliases & parts]
    roles += [role for role, names in _METRE_NAMES.items() if names.fullmatch(squeezed(name))]
    return roles[0] if len(roles) == 1 else None


def _coordinate_columns(table: Table, settings: SiteTable) -> tuple[tuple[str, str], list[int]]:
    found = {
        role: [c for c, name in enumerate(table.header) if _role(name) == role]
        if (column := _set(settings, role)) is None
        else [table.find(column, f"{role}_column")]
        for role in DEGREES + METRES
    }
    stated = _stated_roles(settings, table.label)
    pairs = [p for p in ([stated] if stated else [DEGREES, METRES]) if all(found[r] for r in p)]
    advice = (
        f"Set {_keys(settings, DEGREES[::-1])} for degrees, or {_keys(settings, METRES)} for "
        "metres."
    )
    if not pairs:
        raise InputError(f"{table.label} has no pair of coordinates. {table.contents()} {advice}")
    columns = [column for pair in pairs for role in pair for column in found[role]]
    if len(columns) > 2:
        raise InputError(
            f"{table.label} has more than one candidate pair of coordinates, in columns "
            f"{table.titles(sorted(columns))}. {advice}"
        )
    if columns[0] == columns[1]:
        raise InputError(
            f"{table.label}: both coordinates would come from column {table.title(columns[0])}. "
            + advice
        )
    return pairs[0], columns


def _obvious_name(names: list[str]) -> int | None:
    plain = [squeezed(name) for name in names]
    exact = [plain.index(name) for name in _NAME_COLUMNS if name in plain]
    identifiers = [c for c, name in enumerate(names) if words(name)[-1:] == ["id"]]
    return next(iter(exact + identifiers), None)


def _from_table(table: Table, settings: SiteTable) -> SiteFile:
    roles, columns = _coordinate_columns(table, settings)
    if settings.name_column is None:
        name = _obvious_name(table.header)
    else:
        name = table.find(settings.name_column, "name_column")
    cells = table.read(columns if name is None else [*columns, name])
    pair = [cells[column] for column in columns]
    if roles == DEGREES:
        values = np.column_stack([_angles(pair[0], "EW"), _angles(pair[1], "NS")])
    else:
        values = read_numbers(table, pair, "Give metres as a bare number.")
    blank = np.isnan(values)
    for row, side in np.argwhere(blank & ~blank[:, ::-1])[:1]:
        raise pair[side].error(row, "leaves the site with one coordinate. Fill it in.")
    places = [f"line {line}" for line in pair[0].lines]
    kept = np.flatnonzero(~blank[:, 0])
    if not len(kept):
        raise InputError(f"{table.label}: columns {table.titles(columns)} are blank in every row.")
    skipped = [places[row] for row in np.flatnonzero(blank[:, 0])]
    table.notes.append(f"Positions come from columns {table.titles(sorted(columns))}.")
    return SiteFile(
        settings.section,
        table.label,
        roles,
        values[kept],
        (pair[0].title, pair[1].title),
        [places[row] for row in kept],
        ["" if name is None else tidy(cells[name].texts[row]) for row in kept],
        table.notes + _report_skipped(table.label, "row", "without coordinates", skipped),
        _stated_roles(settings, table.label) is not None
        or squeezed(table.name(columns[0])).endswith(("m", "metres", "meters")),
    )


def _angles(column: Cells, hemispheres: str) -> Floats:
    """Degrees have no thousands, so a comma can only be a decimal mark."""
    values = np.full(len(column.texts), np.nan)
    for row, text in enumerate(column.texts):
        if not is_blank(text):
            value = _angle(text, hemispheres)
            if value is None:
                example = f"40.7484 or 40°44'54\"{hemispheres[0]}"
                raise column.error(row, f"is not an angle in degrees, such as {example}.")
            values[row] = value
    return values


def _angle(text: str, hemispheres: str) -> float | None:
    decimal = text.replace(",", ".").replace("−", "-")
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", decimal):
        return float(decimal)
    match = _ANGLE.fullmatch(decimal.upper())
    if not match:
        return None
    sign = match[1] + match[5]
    degrees, minutes, seconds = (float(part or 0) for part in match.groups()[1:4])
    if sign not in ("", "+", "-", *hemispheres) or max(minutes, seconds) > 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if sign in ("-", "S", "W") else 1)


def _from_points(points: Points, settings: SiteTable, label: str) -> SiteFile:
    roles = _stated_roles(settings, label) or DEGREES
    order = tuple(_set(settings, role) for role in roles)
    if order not in ((None, None), (1, 2), (2, 1)):
        raise InputError(
            f"{label} is GeoJSON, where {_keys(settings, roles)} can "
            "only be 1 and 2, the places in each point's coordinates. Set both or neither."
        )
    if points.projection and roles == DEGREES and order == (None, None):
        raise InputError(
            f"{label} declares the coordinate system {quoted(points.projection)}. Export it as "
            f"WGS 84 or, if it is in metres, set {settings.section}.x_column = 1 and "
            f"{settings.section}.y_column = 2."
        )
    skipped = [f"feature {number}" for number in points.skipped]
    sites = SiteFile(
        settings.section,
        label,
        roles,
        points.coordinates,
        ("1", "2"),
        [f"feature {number}" for number in points.features],
        _point_names(points, settings, label),
        _report_skipped(label, "feature", "without a point", skipped),
    )
    if order == (2, 1):
        return replace(sites, coordinates=sites.coordinates[:, ::-1], titles=("2", "1"))
    return sites


def _point_names(points: Points, settings: SiteTable, label: str) -> list[str]:
    wanted = settings.name_column
    keys = list(dict.fromkeys(key for own in points.properties for key in own))
    if wanted is None:
        index = _obvious_name(keys)
        key = None if index is None else keys[index]
    else:
        fits = [key for key in keys if squeezed(key) == squeezed(str(wanted))]
        if not fits:
            raise InputError(
                f"{label}: {settings.section}.name_column = {wanted!r} names no property. "
                f"The features have {listed([quoted(key) for key in keys], 30) or 'none'}."
            )
        key = str(wanted) if wanted in fits else fits[0]
    values = [None if key is None else own.get(key) for own in points.properties]
    return ["" if value is None else tidy(str(value)) for value in values]


def _report_skipped(label: str, noun: str, reason: str, places: list[str]) -> list[str]:
    """A site without a position might have lain in the cell, so this also warns."""
    if not places:
        return []
    note = f"Skipped {counted(len(places), noun)} {reason}: {listed(places)}."
    warnings.warn(f"{label}: {note}", ModelWarning, stacklevel=2)
    return [note]
