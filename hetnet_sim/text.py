"""The one place where the bytes of a user's file become text."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from hetnet_sim.errors import InputError, ModelWarning

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNPACK = "Unpack it, or pack it with zip, gzip or bzip2"
_EXPORT = "Export the table as CSV or Parquet"
_CONVERT = "Convert it with ogr2ogr -f GeoJSON, or in QGIS"
# By their first bytes: what cannot be read as text, and what to do about it.
_NOT_TEXT = (
    (rb"PK\x03\x04", "an Excel workbook or a zip archive. Save it as text, or unpack it"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook, not text. Save it as text"),
    (rb"\x1f\x8b", "compressed with gzip. Unpack it"),
    (rb"\xfd7zXZ", f"compressed with xz. {_UNPACK}"),
    (rb"\x28\xb5\x2f\xfd", f"compressed with Zstandard. {_UNPACK}"),
    (rb"7z\xbc\xaf", f"a 7-Zip archive. {_UNPACK}"),
    (rb"Rar!\x1a", f"a RAR archive. {_UNPACK}"),
    (rb".{257}ustar[\0 ]", f"a tar archive. {_UNPACK}"),
    (rb"\{\\rtf", "a rich-text document. Save it as plain text"),
    (rb"%PDF-", f"a PDF document. {_EXPORT} from the program that made it"),
    (rb"\x89HDF|MATLAB \d", f"an HDF5 or MATLAB file. {_EXPORT}"),
    (rb"CDF[\x01\x02\x05]", f"a NetCDF file. {_EXPORT}"),
    (rb"\x93NUMPY", f"a NumPy array. {_EXPORT}"),
    (rb"\x80[\x02-\x05]", f"a Python pickle, which is never loaded. {_EXPORT}"),
    (rb"ARROW1|FEA1", f"an Arrow or Feather file. {_EXPORT}"),
    (rb"SQLite format 3", f"an SQLite database. {_EXPORT}"),
    (rb".{4}Standard (Jet|ACE) DB", f"an Access database. {_EXPORT}"),
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", f"an image or raster. {_EXPORT}"),
    (rb"AC10\d\d\0|\s*0\s+SECTION\s", f"an AutoCAD drawing (DWG or DXF). {_CONVERT}"),
    (rb"!table\s|(?i:version \d+\s+charset )", f"a MapInfo file. {_CONVERT}"),
    (rb".{6}OSMHeader", f"an OpenStreetMap PBF file. {_CONVERT}"),
    (rb"fgb\x03", f"a FlatGeobuf file. {_CONVERT}"),
)


def file_size(path: Path, label: str) -> int:
    """The size of a regular file. Anything else is refused: opening a pipe could hang."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{label} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{label} cannot be opened: {error}") from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{label} is a directory. Name a file inside it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{label} is not a regular file. Save its contents to one.")
    return status.st_size


def read_bytes(path: Path, label: str, max_bytes: int) -> bytes:
    size = file_size(path, label)
    if size > max_bytes:
        raise InputError(f"{label} has {size:,} bytes; the limit is {max_bytes:,}.")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror}.") from error


def read_text(
    path: Path,
    *,
    what: str,
    max_bytes: int,
    encoding: str | None = None,
    encoding_key: str | None = None,
) -> str:
    """Messages open with `what` and the path."""
    label = f"{what} {path}"
    return as_text(read_bytes(path, label, max_bytes), label, encoding, encoding_key)


def as_text(data: bytes, label: str, encoding: str | None, encoding_key: str | None) -> str:
    """With every line ending as "\\n".

    A byte-order mark outranks `encoding`, which outranks detection.
    """
    for signature, description in _NOT_TEXT:
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"{label} is {description}.")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    if not known and b"\0" in data:
        raise _binary(label)
    if known:
        text = _decode(data, known, label, encoding_key)
    else:
        text = _decode_unmarked(data, label, encoding_key)
    if "\0" in text:
        raise _binary(label)
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """Recognise unmarked UTF-16 and UTF-32 by the zero bytes that pad ASCII characters."""
    head = data[:4096]
    lanes = [head[offset::4] for offset in range(4)]
    mostly_zero = "".join("0" if 2 * lane.count(0) > len(lane) else "x" for lane in lanes)
    patterns = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
    return patterns.get(mostly_zero)


def _decode(data: bytes, encoding: str, label: str, encoding_key: str | None) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "ignore").count("\n") + 1
        raise InputError(
            f"{label}, line {line}: byte 0x{data[error.start]:02x} is not {encoding} text. "
            + _advice(encoding_key)
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{label}: {encoding_key or 'encoding'} = {encoding!r} is not a text encoding. "
            "Examples: utf-8, cp1250, cp1251, shift_jis, gb18030."
        ) from error


def _decode_unmarked(data: bytes, label: str, encoding_key: str | None) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    # Reading a damaged UTF-8 file as a code page would garble all its sound characters too.
    lenient = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) >= 2 * lenient.count("\ufffd"):
        raise InputError(
            f"{label}, line {line}: the file is mostly UTF-8, but this line is not. "
            + _advice(encoding_key)
        )
    text = _decode(data, "cp1252", label, encoding_key)
    warnings.warn(
        f"{label} is not UTF-8 (line {line}), so it was read as Windows-1252 and names may look "
        f"wrong. {_advice(encoding_key)}",
        ModelWarning,
        stacklevel=3,
    )
    return text


def _advice(encoding_key: str | None) -> str:
    setting = f", or set {encoding_key} to its encoding" if encoding_key else ""
    return f"Save the file as UTF-8{setting}."


def _binary(label: str) -> InputError:
    return InputError(f"{label} holds binary data, not text. Save it as plain text in UTF-8.")
