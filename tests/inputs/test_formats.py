"""Every format gives the same table, within limits, and reads nothing but its own bytes."""

import bz2
import gzip
import io
import json
import lzma
import struct
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest

from hetnet_sim import limits
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.channels import ChannelFile, read_matrix
from hetnet_sim.inputs.series import times
from hetnet_sim.inputs.series.reader import read_series
from hetnet_sim.inputs.sites.reader import read_sites
from hetnet_sim.inputs.tables import delimited
from hetnet_sim.scenario.schema import Hub, Saps, Traffic
from tests.inputs.helpers import rates_bps

HUB = Hub(latitude=45.0, longitude=-9.0)
SITES = pd.DataFrame({"name": ["Ås", "B"], "lat": [45.001, 45.0], "lon": [-9.0, -9.002]})
EXPECTED = np.array([[0, 111.132], [-157.694, 0]])
CSV, ROWS = SITES.to_csv(index=False).encode(), list(SITES.itertuples(index=False))
MARKS = "".join(
    f"<Placemark><name>{n}</name><Point><coordinates> {x},{y},0 </coordinates></Point></Placemark>"
    for n, y, x in ROWS
)
KML = f'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{MARKS}</Folder></kml>'

REPEATED = (
    '<table:table a=""><table:table-row table:number-rows-repeated="999999">'
    '<table:table-cell office:value-type="float" table:number-columns-repeated="9999"/>'
)


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


def workbook(engine, **sheets):
    pytest.importorskip(engine)
    with pd.ExcelWriter(data := io.BytesIO(), engine=engine) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return data.getvalue()


def as_json(**document):
    return json.dumps(document).encode()


@pytest.fixture
def sites(tmp_path):
    def sites(data, **settings):
        (tmp_path / "sites").write_bytes(data)
        return read_sites(Saps(file=str(tmp_path / "sites"), **settings), HUB, 500.0)

    return sites


FORMATS = {
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV),
    "zip": lambda: zipped(README_txt="About", sites_csv=CSV),
    "excel": lambda: workbook("openpyxl", Empty=pd.DataFrame(), Sites=SITES),
    "opendocument": lambda: workbook("odf", Sites=SITES),
    "zipped excel": lambda: zipped(a_xlsx=workbook("openpyxl", Sites=SITES)),
    "parquet": lambda: SITES.to_parquet(),
    "kml": KML.encode,
    "kmz": lambda: zipped(doc_kml=KML, other_kml=""),
    "overpass": lambda: as_json(
        elements=[
            {"type": "way", "center": {"lat": y, "lon": x}, "tags": {"name": n}} for n, y, x in ROWS
        ]
    ),
    "esri": lambda: as_json(
        spatialReference={"wkid": 102100},
        features=[
            {
                "attributes": {"NAME": n},
                "geometry": {
                    "x": 6378137 * np.radians(x),
                    "y": 6378137 * np.arctanh(np.sin(np.radians(y))),
                },
            }
            for n, y, x in ROWS
        ],
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_sites(sites, name):
    found = sites(FORMATS[name]())
    assert found.names == ["Ås", "B"] and found.positions == pytest.approx(EXPECTED, abs=0.01)


@pytest.mark.parametrize("suffix", [".shp", ".gpkg"])
def test_gis_files_need_their_extra_and_say_so(suffix, tmp_path, sites, monkeypatch):
    raw = pytest.importorskip("pyogrio.raw")
    points = np.array([struct.pack("<BIdd", 1, 1, x, y) for _, y, x in ROWS], object)
    path, names = tmp_path / f"poles{suffix}", SITES.name.to_numpy(object)
    raw.write(
        str(path),
        points,
        [names],
        ["name"],
        geometry_type="Point",
        crs="EPSG:4326",
        encoding="UTF-8",
    )
    packed = zipped(**{part.name: part.read_bytes() for part in tmp_path.glob("poles.*")})
    for found in (read_sites(Saps(file=str(path)), HUB, 500.0), sites(packed)):
        assert found.names == ["Ås", "B"] and found.positions == pytest.approx(EXPECTED, abs=0.01)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"\[gis\]"):
        sites(packed)


def test_a_sheet_is_chosen_by_name_or_number_and_faults_name_their_row(sites):
    book = workbook("openpyxl", Old=SITES.assign(lat=["north", 45.0]), New=SITES)
    with pytest.raises(InputError, match=r"sheets 'Old', 'New'. Set saps\.sheet"):
        sites(book)
    assert sites(book, sheet="new").names == sites(book, sheet=2).names == ["Ås", "B"]
    with pytest.raises(InputError, match="sheet 'Old', row 4, column 'lat'"):
        sites(book, sheet=1)


@pytest.mark.parametrize("kind", ["parquet", "indexed parquet", "openpyxl", "odf"])
def test_typed_dates_and_numbers_are_read_like_their_text(kind, tmp_path):
    stamps = pd.date_range("2024-05-06 23:30", periods=3, freq="30min")
    load = pd.DataFrame({"time": stamps, "A (kbps)": [1.234, np.nan, 3000]})
    frame = load.set_index("time").tz_localize("UTC") if "indexed" in kind else load
    (tmp_path / "load").write_bytes(
        frame.to_parquet() if "parquet" in kind else workbook(kind, L=load)
    )
    series = read_series(Traffic(file=str(tmp_path / "load")))
    assert (series.times_s.tolist(), rates_bps(series)[:, 0].tolist()) == (
        [0, 1800, 3600],
        [1234, 0, 3e6],
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lzma.compress(CSV), "xz. Unpack"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b"%PDF-1.7\n", "PDF.*CSV"),
        (b'<?xml version="1.0"?><gpx><wpt lat="45" lon="-9"/></gpx>', "GPX.*ogr2ogr"),
        (zipped(a_csv=CSV, b_csv=CSV), r"files 'a.csv', 'b.csv'. Set saps\.sheet"),
        (gzip.compress(CSV)[:-9], "damaged"),
        (gzip.compress(gzip.compress(gzip.compress(CSV))), "packed more than"),
        (b'<!DOCTYPE k [<!ENTITY e SYSTEM "other.txt">]><kml>&e;</kml>', "entities"),
        (gzip.compress(CSV + b"\n" * 10**6), "unpacks to more"),
        (zipped(content_xml=REPEATED), "unpacks to more"),
        (zipped(a_csv=CSV + b"\n" * 10**6), "unpacks to more"),
        (pd.DataFrame({"lat": ["4" * 1000] * 1000}).to_parquet(), "unpacks to more"),
        (
            zipped(**{"xl/workbook.xml": "", "xl/s.xml": '<c r="A1"/><c r="XFD999999"/>'}),
            "unpacks to",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_by_name(sites, data, message, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10**5)
    with pytest.raises(InputError, match=message):
        sites(data)


def test_a_link_in_kml_is_not_followed(sites, tmp_path):
    (tmp_path / "more.kml").write_text(KML, encoding="utf-8")
    link = f"<NetworkLink><Link><href>{tmp_path / 'more.kml'}</href></Link></NetworkLink><Folder>"
    with pytest.warns(ModelWarning, match="never followed"):
        assert len(sites(KML.replace("<Folder>", link).encode()).names) == 2


def test_arrow_reads_a_body_as_the_row_by_row_reader_does():
    rng, taken = np.random.default_rng(0), 0
    cells = [
        "1",
        " 2.5",
        "",
        "x y",
        '"a,b"',
        '"q""r"',
        ' "s"',
        "#3",
        "é\xa0",
        "tt",
        '"u\nv"',
        "\u200b4",
    ]
    odds = np.array([40, 20, 3, 3, 3, 2, 1, 1, 2, 1, 0.5, 0.5])
    for _ in range(300):
        rows = [",".join(rng.choice(cells, 3, p=odds / odds.sum())) for _ in range(4)]
        rows[-1] = rng.choice([rows[-1], "t,a,b", "", "Total 3 records"], p=[0.7, 0.1, 0.1, 0.1])
        text = "Title\nt,a,b\n0,1,2\n" + "\n".join(rows) + rng.choice(["", "\n", "\n\nThe end\n"])
        fast, slow = (delimited._Body(text, "t", lambda name: name == "t", ",") for _ in range(2))
        if found := fast.regular():
            columns, lines = slow.row_by_row()
            assert (found[0], found[1].tolist(), fast.notes) == (
                columns,
                lines.tolist(),
                slow.notes,
            )
            taken += 1
    assert taken > 100


@pytest.mark.parametrize(
    "stamp",
    [
        "17000000{:02}",
        "17000000{:02}000",
        "17000000{:02}.125",
        "{}",
        "2024-05-06T10:{:02}:00+01:00",
        "2024-05-06 10:{:02}",
        "202405061{:03}",
    ],
)
def test_times_read_in_bulk_are_those_read_one_by_one(stamp, tmp_path, monkeypatch):
    rows = "".join(f"{stamp.format(n)},1\n" for n in (7, 3, 50, 12))
    (tmp_path / "load").write_text("time,a\n" + rows)
    found = []
    for many in (10, 0):
        monkeypatch.setattr(times, "_MANY", many)
        series = read_series(Traffic(file=str(tmp_path / "load")))
        found.append((series.times_s.tolist(), series.notes))
    assert found[0] == found[1]


def test_channels_are_read_while_another_reader_has_them_open_and_in_either_order(tmp_path):
    matrix = np.arange(6.0).reshape(2, 3)
    with h5py.File(tmp_path / "h.mat", "w") as file:
        file["H"] = matrix.T
    with (
        h5py.File(tmp_path / "h.mat"),
        ChannelFile(tmp_path / "h.mat", None, "sap,antenna") as ours,
    ):
        np.testing.assert_array_equal(ours.read(0, 1)[0], matrix)
    np.testing.assert_array_equal(read_matrix(tmp_path / "h.mat", None, "antenna,user"), matrix.T)
