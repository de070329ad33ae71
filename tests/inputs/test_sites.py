import json

import numpy as np
import pytest

from hetnet_sim import limits
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.sites.reader import read_sites
from hetnet_sim.scenario.schema import Hub, Saps
from tests.support import outside_file

HUB = Hub(latitude=45.0, longitude=-9.0)
ORIGIN = Hub()
# At 45 degrees on WGS 84, a degree is 78,846.8 m of longitude and 111,131.8 m of latitude.
EXPECTED = np.array([[0, 111.132], [-157.694, 0]])


@pytest.fixture
def read(tmp_path):
    def read(text, hub=HUB, radius_m=500.0, **settings):
        path = tmp_path / "sites.txt"
        path.write_text(text, encoding="utf-8")
        return read_sites(Saps(file=str(path), **settings), hub, radius_m)

    return read


def geojson(*geometries, **members):
    features = [
        {"type": "Feature", "properties": {"Name": name}, "geometry": geometry}
        for name, geometry in zip("ABCD", geometries, strict=False)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


@pytest.mark.parametrize(
    "text",
    [
        "name,latitude,longitude\nA,45.001,-9\nFar,46,-9\nB,45,-9.002\n",
        "LNG;Site ID;Lat (°)\n-9;A;45,001\n-9;Far;46\n-9,002;B;45\n",
        "Exported,2024-01-31\nid,siteLat,siteLong\nA,45.001,351\nB,45,350.998\nFar,-45,171\n",
        "name,lat,lon\nA,45°0'3.6\"N,9°W\nFar,46 N,9 W\nB,N45,9.002° W\n",
        geojson(point(-9, 45.001), point(-9.002, 45, 30), point(-9, 46)),
    ],
)
def test_degrees_become_metres_east_and_north_of_the_hub(read, text):
    sites = read(text)
    assert sites.positions == pytest.approx(EXPECTED, abs=0.01)
    assert sites.names == ["A", "B"]
    assert sites.notes[0] == "2 of 3 sites lie within 500 m."


def test_metres_are_relative_to_the_hub_and_the_edge_is_inside(read):
    sites = read("x,y\n1300,2400\n1300,2401\n990,2000\n", Hub(x_m=1000.0, y_m=2000.0))
    assert sites.positions.tolist() == [[300, 400], [-10, 0]]
    assert sites.names == ["", ""]


def test_the_date_line_is_no_obstacle(read):
    sites = read("lat,lon\n0,-179.999\n", Hub(latitude=0.0, longitude=180.0))
    assert sites.positions[0] == pytest.approx([111.319, 0], abs=0.01)


def test_settings_pick_columns_by_name_or_number(read):
    sites = read("A,45.001,-9\nB,45,-9.002\n", latitude_column=2, longitude_column=3, name_column=1)
    assert sites.positions == pytest.approx(EXPECTED, abs=0.01)
    assert sites.names == ["A", "B"]
    assert read("lat,lon,x,y\n45,-9,3,4\n", x_column="X").positions.tolist() == [[3, 4]]


def test_names_are_tidied_to_one_line(read):
    assert read('name,x,y\n"Cafe\u0301\xa0 du\nNord",30,40\n', ORIGIN).names == ["Café du Nord"]


def test_coincident_sites_stay_separate_with_a_warning(read):
    with pytest.warns(
        ModelWarning, match=r"2 sites share a position.*line 2, line 4.*saps\.merge_m"
    ):
        sites = read("x,y\n10,20\n30,40\n10,20\n", ORIGIN)
    assert len(sites.positions) == 3


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("name,lat,lon\nA,,\nB,45,-9\n", "line 2"),
        (geojson(None, point(-9, 45)), "feature 1"),
        (geojson({"type": "LineString", "coordinates": []}, point(-9, 45)), "feature 1"),
    ],
)
def test_a_site_without_a_position_is_skipped_with_a_warning(read, text, place):
    with pytest.warns(ModelWarning, match=place):
        sites = read(text)
    assert sites.names == ["B"]


@pytest.mark.parametrize(
    ("text", "hub", "message"),
    [
        ("lat,lon\n45,-9\n", ORIGIN, r"hub\.latitude = 45\.00000, hub\.longitude = -9\.00000"),
        ("lat,lon\n-9,45\n", HUB, r"swapped.*saps\.latitude_column = 'lon'"),
        ("lat,lon\n139,35\n", HUB, r"line 2: latitude 139.*swapped"),
        ("lat,lon\n45,9\n", HUB, "west is negative"),
        ("lat,lon\n45.01,-9\n", HUB, r"\(line 2\) is 1,111 m away.*cell\.radius_m"),
        ("x,y\n500000,4000000\n", ORIGIN, r"hub\.x_m = 500000\.0"),
        ("x,y\n530100,180500\n", HUB, r"hub is in degrees. Set saps\.crs"),
        ("lat,lon,old_lat,old_lon\n45,-9,44,-8\n", HUB, "more than one candidate"),
        ("X,Y\n-9.001,45.001\n", ORIGIN, r"degrees or metres.*saps\.longitude_column = 'X'"),
        ("x_km,y_ft\n0.1,0.2\n", ORIGIN, "different units"),
        ("a,b\n0.1,0.2\n", ORIGIN, "no pair of coordinates"),
        ("lat,lon\n45,-9\n45,\n", HUB, "line 3, column 'lon'.*one coordinate"),
        ("lat,lon\n45 E,-9\n45,-9\n45,-9\n", HUB, "line 2.*not an angle"),
        ("45,-9\nlat,lon\n45,-9\n45,-9\n", HUB, "line 1.*above the header"),
        (geojson(point(45, -9)), HUB, r"swapped.*saps\.latitude_column = 1"),
        (geojson(point(-9, None)), HUB, "feature 1.*not two finite numbers"),
        ('{"type": "FeatureCollection",\n"features": [}', HUB, "line 2.*not valid JSON"),
        ('[{"lat": 45, "lon": -9}]', HUB, "not a GeoJSON feature"),
    ],
)
def test_an_ambiguous_or_faulty_file_names_the_cause_and_the_fix(read, text, hub, message):
    with pytest.raises(InputError, match=message):
        read(text, hub)


def test_the_suggested_settings_repair_swapped_coordinates(read):
    table = read("lat,lon\n-9,45.001\n-9.002,45\n", latitude_column="lon", longitude_column="lat")
    text = geojson(point(45.001, -9), point(45, -9.002))
    for sites in (table, read(text, latitude_column=1, longitude_column=2)):
        assert sites.positions == pytest.approx(EXPECTED, abs=0.01)


def test_a_declared_grid_that_is_true_to_scale_is_taken_as_it_is_about_a_hub_on_it(read):
    crs = {"type": "name", "properties": {"name": "EPSG:32632"}}
    text = geojson({"type": "MultiPoint", "coordinates": [[6e5, 5e6], [600_030, 5e6]]}, crs=crs)
    sites = read(text, Hub(x_m=6e5, y_m=5e6 - 10), x_column=1, y_column=2)
    assert sites.positions.tolist() == [[0, 10], [30, 10]]


def test_the_limit_counts_only_sites_inside_the_cell(read):
    text = "x_m,y_m\n" + "".join(f"{x},0\n" for x in range(limits.SAPS + 1))
    assert len(read(text, radius_m=limits.SAPS - 1).positions) == limits.SAPS
    with pytest.raises(InputError, match=f"the limit is {limits.SAPS:,}"):
        read(text, radius_m=limits.SAPS)


@pytest.mark.parametrize(("radius_m", "count"), [(400, 21), (500, 39)])
def test_the_published_kiosk_list_needs_no_settings(radius_m, count):
    kiosks = outside_file("sites/LinkNYC_Locations.csv")
    sites = read_sites(Saps(file=str(kiosks)), Hub(latitude=40.7484, longitude=-73.9857), radius_m)
    assert sites.notes[0] == f"{count} of 1,868 sites lie within {radius_m} m."
    assert all(name.startswith("LINK-") for name in sites.names)
