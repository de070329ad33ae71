import os

import pytest

from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.text import read_text

TEXT = "name,x\nCafé Süd,1\n"


def read(tmp_path, data, max_bytes=1000, **options):
    path = tmp_path / "a.csv"
    path.write_bytes(data)
    return read_text(path, what="saps.file", max_bytes=max_bytes, **options)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_unicode_form_gives_the_same_text(tmp_path, mark, encoding, newline):
    assert read(tmp_path, (mark + TEXT.replace("\n", newline)).encode(encoding)) == TEXT


def test_a_guessed_code_page_warns_and_names_the_key(tmp_path):
    with pytest.warns(ModelWarning, match=r"line 2.*Windows-1252.*saps\.encoding"):
        assert read(tmp_path, TEXT.encode("cp1252"), encoding_key="saps.encoding") == TEXT


def test_a_stated_encoding_is_used_unless_the_file_marks_its_own(tmp_path):
    assert read(tmp_path, "Юг".encode("cp1251"), encoding="cp1251") == "Юг"
    assert read(tmp_path, "Юг".encode("utf-8-sig"), encoding="cp1251") == "Юг"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"PK\x03\x04abc", {}, "Excel"),
        (b"\x1f\x8b\x08", {}, "gzip"),
        (b"abcdefgh\x00\x01\x02", {}, "binary"),
        (b"a" * 1001, {}, "1,001 bytes; the limit is 1,000"),
        (b"a\n\x81", {}, "line 2: byte 0x81"),
        (TEXT.encode() + b"\xe9\n", {}, "line 3: the file is mostly UTF-8"),
        (b"abc", {"encoding": "base64"}, "not a text encoding"),
        (b"abc", {"encoding": "klingon"}, "not a text encoding"),
    ],
)
def test_unreadable_contents_are_refused_with_the_cause(tmp_path, data, options, message):
    with pytest.raises(InputError, match=rf"^saps\.file .*a\.csv.*{message}"):
        read(tmp_path, data, **options)


def test_only_regular_files_are_opened(tmp_path):
    cases = {tmp_path / "absent": "does not exist", tmp_path: "is a directory"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        cases[tmp_path / "pipe"] = "not a regular file"
    for path, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_text(path, what="scenario", max_bytes=10)
