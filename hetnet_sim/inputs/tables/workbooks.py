"""A sheet of an Excel or OpenDocument workbook, as a table.

The library, calamine, gives an empty cell for an error such as #DIV/0! and for a formula that was
never calculated. An empty cell means no load, so these are first turned into text in the XML.
"""

import csv
import io
import re
import zipfile
from collections import Counter

from hetnet_sim import limits
from hetnet_sim.inputs.tables.cells import UNCALCULATED, as_cell
from hetnet_sim.inputs.tables.delimited import read_delimited
from hetnet_sim.inputs.tables.source import Source, check_size
from hetnet_sim.inputs.tables.table import Table

_CELL_BYTES = 32  # that calamine takes for each cell, empty or not
_EXCEL_ERROR = re.compile(rb"""(<(?:\w+:)?c\b[^<>]*\st=)["']e["']""")
_EXCEL_FORMULA = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c\b(?P<attributes>[^<>]*)>\s*<(?P=prefix)f\b[^<>]*>"
    rb"(?:[^<]*</(?P=prefix)f>)?\s*"
    rb"(?:<(?P=prefix)v\b[^<>]*>(?:(?P<value>[^<]*)</(?P=prefix)v>)?\s*)?</(?P=prefix)c>"
)
_ODF_ERROR = re.compile(rb'office:string-value=""([^<>]*)calcext:value-type="error"')
_ODF_BARE_FORMULA = re.compile(
    rb"<table:table-cell(?![^<>]*office:value-type)(?=[^<>]*table:formula=[^<>]*"
    rb"(?:/>|>\s*</table:table-cell>))"
)


def read_zipped_workbook(source: Source, archive: zipfile.ZipFile) -> Table:
    """Read an .xlsx, .xlsb or .ods file."""
    parts = {name: source.unpack(archive.open(name)) for name in archive.namelist()}
    for xml in parts.values():
        check_size(source.label, _CELL_BYTES * _grid_cells(xml), limits.TABLE_BYTES)
    source.check_size(_shared_text_bytes(parts) + _repeated_text_bytes(parts.get("content.xml")))
    recalculates = re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))
    repacked = io.BytesIO()
    with zipfile.ZipFile(repacked, "w") as copy:
        for name, content in parts.items():
            if name == "content.xml":
                content = _reveal_odf_errors(content)
            elif name.endswith(".xml"):
                content = _reveal_excel_errors(content, bool(recalculates))
            copy.writestr(name, content)
    table = _read_sheet(source, repacked.getvalue())
    table.errors_look_blank = "xl/workbook.bin" in parts
    return table


def read_binary_workbook(source: Source, data: bytes) -> Table:
    """Read an .xls file."""
    table = _read_sheet(source, data)
    table.errors_look_blank = True
    return table


def _read_sheet(source: Source, data: bytes) -> Table:
    """A sheet has titles and footers as text has, so it is read by way of CSV."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = book.sheet_names
    if not source.settings.sheet:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    sheet = book.get_sheet_by_name(source.choose("sheet", names))
    cells = (sheet.total_height + 1) * (sheet.total_width + 1)
    check_size(source.label, _CELL_BYTES * cells, limits.TABLE_BYTES)
    first_column = sheet.start[1] if sheet.start else 0
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in sheet.to_python(skip_empty_area=False):
        writer.writerow([as_cell(value).replace("\n", " ") for value in row[first_column:]])
        source.check_size(text.tell())
    table = read_delimited(text.getvalue(), source.label, source.is_known, ",")
    table.noun = "row"
    return table


def _reveal_excel_errors(xml: bytes, recalculates: bool) -> bytes:
    """`recalculates` tells that the workbook asks to be calculated when it is opened."""
    if b'"e"' in xml or b"'e'" in xml:
        xml = _EXCEL_ERROR.sub(rb'\1"str"', xml)
    if not re.search(rb"<(\w+:)?f\b", xml):
        return xml
    # XlsxWriter stores 0 for every formula, and leaves the calculation to the spreadsheet.
    stored = {cell["value"] for cell in _EXCEL_FORMULA.finditer(xml)}
    placeholders = recalculates and stored == {b"0"}

    def reveal(cell: re.Match[bytes]) -> bytes:
        is_text = b'"str"' in cell["attributes"]  # an empty text is a true result
        if (cell["value"] or is_text) and not placeholders:
            return cell[0]
        attributes = re.sub(rb'\st="\w*"', b"", cell["attributes"])
        prefix = cell["prefix"]
        value = b"<%bv>%b</%bv>" % (prefix, UNCALCULATED.encode(), prefix)
        return b'<%bc%b t="str">%b</%bc>' % (prefix, attributes, value, prefix)

    return _EXCEL_FORMULA.sub(reveal, xml)


def _reveal_odf_errors(xml: bytes) -> bytes:
    """Without its empty value and its mark, an error cell gives the text that it shows."""
    as_text = b' office:value-type="string" office:string-value="%b"' % UNCALCULATED.encode()
    return _ODF_BARE_FORMULA.sub(rb"\g<0>" + as_text, _ODF_ERROR.sub(rb"\1", xml))


def _repeats(xml: bytes, kind: bytes) -> int:
    """The repeated rows or columns of OpenDocument that come before its last value."""
    last = max(xml.rfind(b"office:value-type"), xml.rfind(b"table:formula"))
    filled = xml[: xml.find(b">", last)] if last >= 0 else b""
    return sum(map(int, re.findall(rb'number-%b-repeated="(\d+)"' % kind, filled)))


def _grid_cells(xml: bytes) -> int:
    """About the cells of a sheet. It is read as a full grid, so two far apart could fill memory."""
    names = set(re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)', xml))
    widths = [sum((c - 64) * 26**place for place, c in enumerate(name[::-1])) for name in names]
    heights = list(map(int, re.findall(rb' r="[A-Z]*(\d{4,10})"', xml)))
    for sheet in xml.split(b"<table:table ")[1:]:
        rows = sheet.split(b"<table:table-row")[1:]
        heights.append(len(rows) + _repeats(sheet, b"rows"))
        widths += [1 + _repeats(row, b"columns") for row in rows]
    return max(widths, default=0) * max([1000, *heights])


def _shared_text_bytes(parts: dict[str, bytes]) -> int:
    """Excel stores a text once, but it is copied into every cell that refers to it."""
    shared = b"".join(xml for name, xml in parts.items() if "sharedstrings" in name.lower())
    lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", shared)[1:]]
    uses: Counter[bytes] = Counter()
    for xml in parts.values() if lengths else ():
        uses.update(re.findall(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>\s*(\d{1,9})""", xml))
    return sum(count * lengths[int(n)] for n, count in uses.items() if int(n) < len(lengths))


def _repeated_text_bytes(xml: bytes | None) -> int:
    """OpenDocument stores equal rows, equal cells and runs of spaces once, with a count."""
    total = 0
    for row in (xml or b"").split(b"<table:table-row")[1:]:
        opening, *cells = re.split(rb"<table:(?:covered-)?table-cell", row)
        for cell in cells:
            copies = _count(opening, b"rows") * _count(cell, b"columns")
            if b"office:value-type" in cell and (copies > 1 or b"text:c=" in cell):
                texts = re.findall(rb'(?<=>)[^<]+|(?<=string-value=")[^"]+', cell)
                spaces = map(int, re.findall(rb'text:c="(\d+)"', cell))
                total += copies * (sum(map(len, texts)) + sum(spaces))
    return total


def _count(tag: bytes, kind: bytes) -> int:
    found = re.search(rb'number-%b-repeated="(\d+)"' % kind, tag)
    return int(found[1]) if found else 1
