"""Shapefiles and GeoPackages, as tables. GDAL sees only copies of them, in a folder apart."""

import struct
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hetnet_sim.errors import InputError, import_extra
from hetnet_sim.inputs.tables.features import Feature, table_of_features, wkb_points
from hetnet_sim.inputs.tables.source import Source
from hetnet_sim.inputs.tables.table import Table, warn

_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_LOG = "-wal"  # SQLite's write-ahead log holds a GeoPackage's latest edits while it is open
_LANGUAGE_BYTE = 29  # in the header of a .dbf file
_NO_LANGUAGE = (0, 87)  # 87 is "the code page of the computer that wrote it"


def is_sidecar(other: str, main: str) -> bool:
    """Whether the file named `other` is a part of the shapefile or GeoPackage named `main`."""
    if main.lower().endswith(".shp"):
        return other[:-4] == main[:-4] and other[-4:].lower() in _SHAPEFILE_PARTS
    return other == main + _LOG


def sidecars(path: Path) -> list[Path]:
    """The other files of a shapefile, or the log of a GeoPackage if it holds anything."""
    if path.suffix.lower() == ".shp":
        suffixes = (s.upper() if path.suffix.isupper() else s for s in _SHAPEFILE_PARTS)
        return [other for other in map(path.with_suffix, suffixes) if other.is_file()]
    log = Path(f"{path}{_LOG}")
    return [log] if log.is_file() and log.stat().st_size else []


def read_shapefile(source: Source, data: bytes, beside: dict[str, bytes]) -> Table:
    """`data` is the .shp file, and `beside` holds its sidecars by suffix."""
    files = {suffix.lower(): content for suffix, content in beside.items()} | {".shp": data}
    if ".shx" not in files:
        raise InputError(
            f"{source.label} is not a whole shapefile: it needs its .shp, .shx and .dbf files."
        )
    encoding = source.settings.encoding or _undeclared_encoding(source, files)
    if encoding is None:
        return _read(source, files, ".shp")
    if source.settings.encoding:
        source.decode(b"    ")  # refuses an unknown encoding by its key

    def recode(value: Any) -> Any:
        is_text = isinstance(value, str)
        return value.encode("latin-1").decode(encoding, "replace") if is_text else value

    return _read(source, files, ".shp", recode)


def read_geopackage(source: Source, data: bytes, beside: dict[str, bytes]) -> Table:
    """`beside` holds the write-ahead log, if there is one."""
    log = {f".gpkg{_LOG}": content for content in beside.values()}
    return _read(source, {".gpkg": data} | log, ".gpkg")


def _undeclared_encoding(source: Source, files: dict[str, bytes]) -> str | None:
    """As for a text file: UTF-8, or else Windows-1252. None if GDAL needs no help."""
    table = files.get(".dbf", b"")
    if ".cpg" in files or len(table) <= _LANGUAGE_BYTE or table[_LANGUAGE_BYTE] not in _NO_LANGUAGE:
        return None
    (header_bytes,) = struct.unpack_from("<H", table, 8)
    try:
        table[header_bytes:].decode("utf-8")
    except UnicodeDecodeError:
        warn(
            source.label,
            "it declares no encoding and is not UTF-8, so it was read as Windows-1252 and names "
            f"may look wrong. Set {source.section}.encoding to its encoding.",
        )
        return "cp1252"
    return "utf-8"


def _read(
    source: Source, files: dict[str, bytes], main: str, recode: Callable[[Any], Any] | None = None
) -> Table:
    """With `recode`, GDAL reads text as Latin-1, which keeps every byte for it to decode."""
    pyogrio = import_extra("pyogrio", "gis")
    with tempfile.TemporaryDirectory() as folder:
        for suffix, content in files.items():
            Path(folder, f"sites{suffix}").write_bytes(content)
        path = Path(folder, f"sites{main}")
        layer = None
        if main == ".gpkg":
            layers = [name for name, kind in pyogrio.list_layers(path) if kind]
            layer = source.choose("layer", layers)
        meta, _, shapes, fields = pyogrio.raw.read(
            path, layer=layer, force_2d=True, encoding="ISO-8859-1" if recode else None
        )
    columns = dict(zip(meta["fields"], (values.tolist() for values in fields), strict=True))
    if recode:
        columns = {recode(name): list(map(recode, values)) for name, values in columns.items()}
    rows = ({name: values[row] for name, values in columns.items()} for row in range(len(shapes)))
    if source.wants_areas:
        from hetnet_sim.inputs.tables.outlines import Area, table_of_areas, wkb_outline

        return table_of_areas(source, map(Area, map(wkb_outline, shapes), rows), meta["crs"])
    features = map(Feature, map(wkb_points, shapes), rows)
    return table_of_features(source, features, meta["crs"])
