"""Tells a file's format from its bytes, unpacks it, and has it read as a table."""

import bz2
import csv
import gzip
import io
import re
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim import limits
from hetnet_sim.errors import InputError, reporting_damage
from hetnet_sim.inputs.tables import maps
from hetnet_sim.inputs.tables.cells import listed, quoted, squeezed
from hetnet_sim.inputs.tables.delimited import read_delimited
from hetnet_sim.inputs.tables.table import Table, warn
from hetnet_sim.scenario.schema import TableFile
from hetnet_sim.text import as_text, read_bytes

_MOST_LAYERS = 2  # of packing, as for a workbook in a zip archive
_CELL_BYTES = 32  # that a workbook's reader takes for each cell, empty or not
_BESIDE_DATA = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.|readme|licen[cs]e)|/$"
    r"|\.(shx|dbf|prj|cpg|sb[nx]|qmd|qix|shp\.xml|pdf|png|jpg|md)$"
)


def _repeats(xml: bytes, kind: bytes) -> int:
    """The repeated rows or columns of OpenDocument that come before its last value."""
    last = xml.rfind(b"office:value-type")
    filled = xml[: xml.find(b">", last)] if last >= 0 else b""
    return sum(map(int, re.findall(rb'number-%b-repeated="(\d+)"' % kind, filled)))


def _extent(xml: bytes) -> int:
    """About the cells of a sheet. It is read as a full grid, so two far apart could fill memory."""
    names = set(re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)', xml))
    widths = [sum((c - 64) * 26**place for place, c in enumerate(name[::-1])) for name in names]
    heights = list(map(int, re.findall(rb' r="[A-Z]*(\d{4,10})"', xml)))
    for sheet in xml.split(b"<table:table ")[1:]:
        rows = sheet.split(b"<table:table-row")[1:]
        heights.append(len(rows) + _repeats(sheet, b"rows"))
        widths += [1 + _repeats(row, b"columns") for row in rows]
    return max(widths, default=0) * max([1000, *heights])


def open_table(
    section: str, file: str | None, settings: TableFile, is_known: Callable[[str], bool]
) -> Table:
    """`is_known` recognises the column names that the caller looks for."""
    if file is None:
        raise InputError(f"{section}.file is not set.")
    reader, path = _Reader(section, f"{section}.file {file}", settings, is_known), Path(file)
    if path.suffix.lower() in (".dbf", ".shx"):
        raise InputError(f"{reader.label} is a part of a shapefile. Name its .shp file instead.")
    with reporting_damage(reader.label):
        table = reader.read(read_bytes(path, reader.label, limits.TABLE_BYTES), path)
    if settings.sheet is not None and not reader.chose:
        table.warn(f"it has no sheets, layers or members, so {section}.sheet has no effect.")
    if not len(table.numbers):
        raise InputError(f"{table.label} has no rows of data.")
    table.section, table.decimal = section, settings.decimal
    return table


class _Reader:
    def __init__(
        self, section: str, label: str, settings: TableFile, is_known: Callable[[str], bool]
    ) -> None:
        self.section, self.label, self.settings, self.is_known = section, label, settings, is_known
        self.layers, self.chose = 0, False

    def read(self, data: bytes, path: Path | None = None) -> Table:
        if data.startswith(b"\x1f\x8b") or re.match(rb"BZh\d1AY", data):
            opener: Any = bz2.open if data.startswith(b"B") else gzip.open
            return self._inner(self._unpacked(opener(io.BytesIO(data))))
        if data.startswith(b"PK\x03\x04"):
            return self._zip(data)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return self._workbook(data)
        if data.startswith(b"PAR1") and b"\0" in data:
            return self._parquet(data)
        if data.startswith(b"\0\0\x27\x0a"):
            beside = maps.sidecars(path) if path else []
            files = {p.suffix: read_bytes(p, self.label, limits.TABLE_BYTES) for p in beside}
            return maps.read_gis(files | {".shp": data}, self.label, self._choose)
        if data.startswith(b"SQLite format 3") and data[68:70] == b"GP":
            return maps.read_gis({".gpkg": data}, self.label, self._choose)
        text = as_text(data, self.label, self.settings.encoding, f"{self.section}.encoding")
        if re.match(r"\s*<[?!a-zA-Z][^>]*>\s*[<\]]", text):
            return maps.read_kml(text, self.label)
        if re.match(r'\s*(\[\s*)?\{\s*"', text) or (path and path.suffix.lower().endswith("json")):
            return maps.read_json(text, self.label)
        return read_delimited(text, self.label, self.is_known)

    def _check_size(self, size: int) -> None:
        if size > limits.TABLE_BYTES:
            raise InputError(
                f"{self.label} unpacks to more than the limit of {limits.TABLE_BYTES:,} bytes. "
                "Keep only the rows and columns that you need."
            )

    def _unpacked(self, stream: IO[bytes]) -> bytes:
        """In pieces, as the size that an archive states may be false."""
        whole = io.BytesIO()
        with stream:
            while piece := stream.read(2**20):
                self._check_size(whole.tell() + whole.write(piece))
        return whole.getvalue()

    def _inner(self, data: bytes) -> Table:
        self.layers += 1
        if self.layers > _MOST_LAYERS:
            raise InputError(f"{self.label} is packed more than {_MOST_LAYERS} times. Unpack it.")
        return self.read(data)

    def _choose(self, noun: str, names: Sequence[str]) -> str:
        wanted, shown = self.settings.sheet, listed([quoted(name) for name in names], 20)
        if len(names) == 1 and (wanted is None or noun == "file"):
            self.chose = self.chose or wanted is not None
            return names[0]
        if not names:
            raise InputError(f"{self.label} has no {noun} with data in it.")
        found = [
            name
            for number, name in enumerate(names, start=1)
            if wanted in (name, number)
            or (wanted not in names and squeezed(name) == squeezed(str(wanted)))
        ]
        if wanted is None or len(found) != 1:
            raise InputError(
                f"{self.label} has the {noun}s {shown}. Set {self.section}.sheet to one of them."
            )
        self.chose, self.label = True, f"{self.label}, {noun} {quoted(found[0])}"
        return found[0]

    def _zip(self, data: bytes) -> Table:
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = archive.namelist()
        self._check_size(sum(member.file_size for member in archive.infolist()))
        if "content.xml" in names or any(name.startswith("xl/workbook.") for name in names):
            for name in names:
                self._check_size(_CELL_BYTES * _extent(self._unpacked(archive.open(name))))
            return self._workbook(data)
        if "[Content_Types].xml" in names:
            raise InputError(f"{self.label} is a Word or PowerPoint file. Save its table as CSV.")
        useful = [name for name in names if not _BESIDE_DATA.search(name)]
        name = "doc.kml" if "doc.kml" in names else self._choose("file", useful)
        if name.lower().endswith(".shp"):
            parts = {
                PurePosixPath(other).suffix: other for other in names if other[:-4] == name[:-4]
            }
            files = {suffix: self._unpacked(archive.open(other)) for suffix, other in parts.items()}
            return maps.read_gis(files, self.label, self._choose)
        return self._inner(self._unpacked(archive.open(name)))

    def _workbook(self, data: bytes) -> Table:
        """A sheet has titles and footers as text has, so it goes the same way."""
        from python_calamine import CalamineWorkbook

        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
        sheet = book.get_sheet_by_name(
            self._choose("sheet", book.sheet_names if self.settings.sheet else filled)
        )
        self._check_size(_CELL_BYTES * (sheet.total_height + 1) * (sheet.total_width + 1))
        text, blank = io.StringIO(), sheet.start[1] if sheet.start else 0
        writer = csv.writer(text, lineterminator="\n")
        for row in sheet.to_python(skip_empty_area=False):
            writer.writerow([" ".join(maps.as_cell(value).split("\n")) for value in row[blank:]])
            self._check_size(text.tell())
        table = read_delimited(text.getvalue(), self.label, self.is_known, ",")
        table.noun = "row"
        return table

    def _parquet(self, data: bytes) -> Table:
        import pyarrow.parquet as pq

        file, batches, size = pq.ParquetFile(pa.BufferReader(data)), [], 0
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        self._check_size(sum(group.total_byte_size for group in groups))
        for batch in file.iter_batches(2**12):
            batches.append(batch)
            self._check_size(size := size + batch.nbytes)
        read = pa.Table.from_batches(batches, file.schema_arrow)
        if geo := (read.schema.metadata or {}).get(b"geo"):
            return maps.read_geoparquet(read, geo, self.label)
        plain = [
            c
            for c, kind in enumerate(read.schema.types)
            if not (pa.types.is_nested(kind) or "binary" in str(kind))
        ]
        if len(plain) < read.num_columns:
            warn(self.label, "columns of lists, records or bytes were left out.")
        texts = (read.column(c).combine_chunks().cast(pa.string()).fill_null("") for c in plain)
        columns = [pc.utf8_trim_whitespace(column) for column in texts]
        header = [re.sub(r"^__index_level_\d+__$", "index", read.column_names[c]) for c in plain]
        return Table(self.label, header, columns, np.arange(1, len(read) + 1), "row")
