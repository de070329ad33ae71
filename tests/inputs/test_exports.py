"""Map files as servers and GIS programs export them."""

import json
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hetnet_sim as hs
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import file_hashes
from tests.inputs.helpers import read_files, warned, zipped

HUB = {"hub.latitude": 45.0, "hub.longitude": -9.0}
POINTS = [(-9.0, 45.001), (-9.002, 45.0)]
EXPECTED = pytest.approx(np.array([[0, 111.132], [-157.694, 0]]), abs=0.01)
FEATURES = [{"geometry": {"type": "Point", "coordinates": at}} for at in POINTS]
WKB = [struct.pack("<BIdd", 1, 1, *at) for at in POINTS]


def write_gis(path, names, encoding="UTF-8"):
    raw = pytest.importorskip("pyogrio.raw")
    fields = [np.array(names, object)]
    options = {"geometry_type": "Point", "crs": "EPSG:4326", "encoding": encoding}
    raw.write(str(path), np.array(WKB, object), fields, ["name"], **options)
    return {part.name: part.read_bytes() for part in path.parent.glob(f"{path.stem}.*")}


def test_the_untagged_corners_of_a_way_are_not_sites(tmp_path):
    mast = {"type": "node", "id": 1, "lon": -9.0, "lat": 45.001, "tags": {"name": "Mast"}}
    tower = {"type": "way", "id": 1, "nodes": [7, 8, 7], "tags": {"name": "Tower"}}
    corners = [{"type": "node", "id": n, "lon": -9.002, "lat": 45 + n / 1e6} for n in (7, 8)]

    def read(*elements):
        return read_files(tmp_path, HUB, saps=json.dumps({"elements": elements}))

    bare = read(mast, tower, *corners)
    assert bare.sites.names == ["Mast"] and warned(bare, "without a point: feature 2")
    centred = tower | {"center": {"lon": -9.002, "lat": 45.0}}
    assert read(mast, centred, *corners).sites.positions == EXPECTED
    assert len(read(*corners).sites.names) == 2
    assert warned(read(centred, corners[0] | {"tags": {"entrance": "yes"}}), "1 tagged node")


@pytest.mark.parametrize(
    ("members", "is_cut"),
    [
        ({"properties": {"exceededTransferLimit": True}}, True),
        ({"exceededTransferLimit": True}, True),
        ({"numberMatched": 3}, True),
        ({"numberMatched": 2, "properties": {"exceededTransferLimit": False}}, False),
    ],
)
def test_an_answer_that_the_server_cut_short_is_warned_of(tmp_path, members, is_cut):
    inputs = read_files(tmp_path, HUB, saps=json.dumps({"features": FEATURES} | members))
    assert warned(inputs, "cut this answer short") == is_cut


@pytest.mark.parametrize(
    "reply",
    [
        '{"error": {"code": 400, "message": "Cannot query.", "details": ["No such layer"]}}',
        '{"error": true, "message": "No such layer"}',
        '{"elements": [], "remark": "No such layer"}',
        "<ExceptionReport><Exception>No such layer</Exception></ExceptionReport>",
    ],
)
def test_a_servers_error_is_shown(tmp_path, reply):
    with pytest.raises(InputError, match=r"server's error.*No such layer"):
        read_files(tmp_path, HUB, saps=reply)


def test_a_kmz_follows_each_link_to_its_own_members_once_and_no_other(tmp_path):
    def kml(*links, at=None):
        body = "".join(f"<NetworkLink><Link><href>{to}</href></Link></NetworkLink>" for to in links)
        mark = "<Placemark><Point><coordinates>{},{}</coordinates></Point></Placemark>"
        return f"<kml>{body}{mark.format(*at) if at else ''}</kml>"

    members = {
        "doc.kml": kml("layers/a%20b.kml", "layers/a b.kml"),
        "layers/a b.kml": kml("c.kml", "../doc.kml", at=POINTS[0]),
        "layers/c.kml": kml(at=POINTS[1]),
    }
    inputs = read_files(tmp_path, HUB, saps=zipped(members))
    assert inputs.sites.positions == EXPECTED and not warned(inputs, "never followed")
    (tmp_path / "beside.kml").write_text(kml(at=(-9, 45)), encoding="utf-8")
    members["layers/c.kml"] = kml("../beside.kml", tmp_path / "beside.kml", at=POINTS[1])
    inputs = read_files(tmp_path, HUB, saps=zipped(members))
    assert inputs.sites.positions == EXPECTED and warned(inputs, "never followed")


@pytest.mark.parametrize("encoding", ["WKB", "point", "multipoint"])
def test_geoparquet_in_each_encoding(tmp_path, encoding):
    records = [{"x": x, "y": y} for x, y in POINTS]
    geometry = {"WKB": WKB, "point": records, "multipoint": [[at] for at in records]}[encoding]
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": encoding}}}
    table = pa.table({"tags": [["a"], []], "shape": geometry, "name": ["A", "B"]})
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), tmp_path / "made")
    sites = read_files(tmp_path, HUB, saps=(tmp_path / "made").read_bytes()).sites
    assert sites.positions == EXPECTED and sites.names == ["A", "B"]


def test_a_shapefiles_encoding_is_the_keys_or_its_own_or_is_warned_of(tmp_path):
    names = ["Мост", "Парк"]
    parts = write_gis(tmp_path / "poles.shp", names, "cp1251")
    assert read_files(tmp_path, HUB, saps=zipped(parts)).sites.names == names
    del parts["poles.cpg"]
    assert warned(read_files(tmp_path, HUB, saps=zipped(parts)), "saps.encoding")
    keyed = read_files(tmp_path, HUB, {"saps.encoding": "cp1251"}, saps=zipped(parts))
    assert keyed.sites.names == names and not warned(keyed, "saps.encoding")
    with pytest.raises(InputError, match=r"saps\.encoding = 'klingon'"):
        read_files(tmp_path, HUB, {"saps.encoding": "klingon"}, saps=zipped(parts))
    parts = write_gis(tmp_path / "poles.shp", names)
    del parts["poles.cpg"]
    assert read_files(tmp_path, HUB, saps=zipped(parts)).sites.names == names


def test_metadata_and_styles_beside_a_shapefile_need_no_choice(tmp_path):
    parts = write_gis(tmp_path / "poles.shp", ["A", "B"])
    parts |= {"poles.xml": "<metadata/>", "style.qml": "<qgis/>"}
    assert read_files(tmp_path, HUB, saps=zipped(parts)).sites.positions == EXPECTED


def test_a_geopackage_is_read_with_the_edits_in_its_log(tmp_path):
    path = tmp_path / "poles.gpkg"
    write_gis(path, ["A", "B"])
    keys = HUB | {"saps.file": path}
    with closing(sqlite3.connect(path)) as editor:
        editor.execute("PRAGMA journal_mode = WAL")
        editor.execute("DELETE FROM poles WHERE name = 'A'")
        editor.commit()
        files = {part.name: part.read_bytes() for part in (path, tmp_path / "poles.gpkg-wal")}
        assert read_files(tmp_path, keys).sites.names == ["B"]
        assert read_files(tmp_path, HUB, saps=zipped(files)).sites.names == ["B"]
        assert len(file_hashes(hs.load_scenario("quickstart", keys))) == 2
        assert all((tmp_path / name).read_bytes() == data for name, data in files.items())
