"""Recognises some of our files by their content, since users give theirs the same names."""

import os
from pathlib import Path

# Written into the metadata of each plot and table of buildings that we save.
AUTHOR = "hetnet-sim"

_REPORT_TITLE = b": hetnet-sim report</title>"
_HEADER_BYTES = 4096


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def is_report(path: Path) -> bool:
    """Whether the file is an HTML report from any release."""
    return _REPORT_TITLE in _header(path)


def is_our_table(path: Path) -> bool:
    """Whether the file is Parquet with our name in its metadata, which lies at its end."""
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _HEADER_BYTES, 0))
        footer = file.read()
    return footer.endswith(b"PAR1") and AUTHOR.encode() in footer


def _is_unsigned_plot(pdf: Path) -> bool:
    """Releases 1.0 and 1.1 named no author, but left out the date that Matplotlib would add."""
    content = pdf.read_bytes() if pdf.is_file() else b""
    return b"/Creator (Matplotlib" in content and b"/CreationDate" not in content


def is_plot(path: Path) -> bool:
    """Whether the file is a PNG or PDF that `report.style.save` wrote."""
    if path.suffix == ".pdf":
        return f"/Author ({AUTHOR})".encode() in path.read_bytes() or _is_unsigned_plot(path)
    header = _header(path)
    if f"Author\0{AUTHOR}".encode() in header:
        return True
    return b"Software\0Matplotlib" in header and _is_unsigned_plot(path.with_suffix(".pdf"))
