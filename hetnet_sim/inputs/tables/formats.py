"""Tells a file's format from its bytes, unpacks it, and has it read as a table."""

import bz2
import gzip
import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from hetnet_sim import limits
from hetnet_sim.errors import InputError, reporting_damage
from hetnet_sim.inputs.tables import gis
from hetnet_sim.inputs.tables.delimited import read_delimited
from hetnet_sim.inputs.tables.geojson import read_json
from hetnet_sim.inputs.tables.kml import read_kml
from hetnet_sim.inputs.tables.parquet import read_parquet
from hetnet_sim.inputs.tables.source import Source, size_limit
from hetnet_sim.inputs.tables.table import Table
from hetnet_sim.inputs.tables.workbooks import read_binary_workbook, read_zipped_workbook
from hetnet_sim.scenario.schema import TableFile
from hetnet_sim.text import read_bytes

_MAX_DEPTH = 2  # of packing, as for a gzip file in a zip archive
_NEVER_DATA = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.|readme|licen[cs]e)|/$"
    r"|\.(shx|dbf|prj|cpg|sb[nx]|qmd|qix|shp\.xml|pdf|png|jpg|md)$"
)
# Metadata, styles, indexes and logs, which GIS programs save beside their data.
_SELDOM_DATA = re.compile(
    r"(?i)\.(xml|html?|qml|sld|lyrx?|cst|atx|ai[nh]|fb[nx]|[im]xs)$|-(wal|shm)$"
)


def open_table(
    section: str,
    file: str | None,
    settings: TableFile,
    is_known: Callable[[str], bool],
    wants_areas: bool = False,
) -> Table:
    """Read the file of a scenario's section, whatever its format.

    `is_known` recognises the column names that the caller looks for, and so finds the header.
    With `wants_areas`, a map's polygons are read in place of its points.
    """
    if file is None:
        raise InputError(f"{section}.file is not set.")
    label = f"{section}.file {file}"
    path = Path(file)
    if path.suffix.lower() in (".dbf", ".shx"):
        raise InputError(f"{label} is a part of a shapefile. Name its .shp file instead.")
    with reporting_damage(label):
        data = read_bytes(path, label, limits.TABLE_BYTES)
        beside = {
            other.suffix: read_bytes(other, label, limits.TABLE_BYTES)
            for other in gis.sidecars(path)
        }
        max_bytes = size_limit(len(data) + sum(map(len, beside.values())))
        source = Source(section, label, settings, is_known, max_bytes, wants_areas)
        table = _read(source, data, path.suffix, beside)
        if wants_areas and table.outlines is None:
            from hetnet_sim.inputs.tables.outlines import with_text_outlines

            table = with_text_outlines(source, table)
    if settings.sheet is not None and not source.sheet_was_used:
        table.warn(f"it has no sheets, layers or members, so {section}.sheet has no effect.")
    if not len(table.numbers):
        raise InputError(f"{table.label} has no rows of data.")
    table.section = section
    table.decimal = settings.decimal
    return table


def _read(
    source: Source, data: bytes, suffix: str, beside: dict[str, bytes], depth: int = 0
) -> Table:
    """`beside` holds, by suffix, the other files of a shapefile or GeoPackage."""
    if depth > _MAX_DEPTH:
        raise InputError(f"{source.label} is packed more than {_MAX_DEPTH} times. Unpack it.")
    if data.startswith(b"\x1f\x8b") or re.match(rb"BZh\d1AY", data):
        opener: Any = bz2.open if data.startswith(b"B") else gzip.open
        return _read(source, source.unpack(opener(io.BytesIO(data))), "", {}, depth + 1)
    if data.startswith(b"PK\x03\x04"):
        return _read_zip(source, data, depth)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_binary_workbook(source, data)
    if data.startswith(b"PAR1") and b"\0" in data:
        return read_parquet(source, data)
    if data.startswith(b"\0\0\x27\x0a"):
        return gis.read_shapefile(source, data, beside)
    if data.startswith(b"SQLite format 3") and data[68:70] == b"GP":
        return gis.read_geopackage(source, data, beside)
    text = source.decode(data)
    if re.match(r"\s*<[?!a-zA-Z][^>]*>\s*[<\]]", text):
        return read_kml(source, text)
    if re.match(r'\s*(\[\s*)?\{\s*"', text) or suffix.lower().endswith("json"):
        return read_json(source, text)
    return read_delimited(text, source.label, source.is_known, max_bytes=source.max_bytes)


def _read_zip(source: Source, data: bytes, depth: int) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    source.check_size(sum(member.file_size for member in archive.infolist()))
    if "content.xml" in names or any(name.startswith("xl/workbook.") for name in names):
        return read_zipped_workbook(source, archive)
    if "[Content_Types].xml" in names:
        raise InputError(f"{source.label} is a Word or PowerPoint file. Save its table as CSV.")
    name = "doc.kml" if "doc.kml" in names else _choose_member(source, names)
    member = source.unpack(archive.open(name))
    if name.lower().endswith(".kml") and member.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        return read_kml(source, source.decode(member), archive, name)
    beside = {
        PurePosixPath(other).suffix: source.unpack(archive.open(other))
        for other in names
        if gis.is_sidecar(other, name)
    }
    return _read(source, member, "", beside, depth + 1)


def _choose_member(source: Source, names: list[str]) -> str:
    possible = [name for name in names if not _NEVER_DATA.search(name)]
    likely = [name for name in possible if not _SELDOM_DATA.search(name)]
    if source.settings.sheet is None and len(likely) == 1:
        return likely[0]
    return source.choose("file", possible)
