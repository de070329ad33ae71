"""However a register spells a site, it stands in the right place, or the reading stops."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest

import hetnet_sim as hs
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.inputs.sites.coordinates import parse_crs, to_degrees
from hetnet_sim.studies.planning.areas import with_hubs
from tests.inputs.helpers import read_files, warned

HUB = {"hub.latitude": 45.0, "hub.longitude": -9.0}
# At 45 degrees on WGS 84, a degree is 78,846.8 m of longitude and 111,131.8 m of latitude.
EXPECTED = pytest.approx(np.array([[0, 111.132], [-157.694, 0]]), abs=0.01)
LATITUDE_FIRST = 'where,id\n"45.001, -9.0",A\n"45.0, -9.002",B\n'
LONGITUDE_FIRST = "where,id\n-9.0 45.001,A\n-9.002 45.0,B\n"


@pytest.mark.parametrize(
    ("text", "order"), [(LATITUDE_FIRST, "latitude-first"), (LONGITUDE_FIRST, "longitude-first")]
)
def test_bare_pairs_with_nothing_to_settle_their_order_need_the_key(tmp_path, text, order):
    with pytest.raises(InputError, match=r"column 'where'.*either order.*hub\.pair_order"):
        read_files(tmp_path, hub=text)
    hubs = read_files(tmp_path, {"hub.pair_order": order}, hub=text).hubs
    assert hubs.positions[1] == pytest.approx([-157.694, -111.132], abs=0.01)


@pytest.mark.parametrize("section", ["hub", "saps"])
def test_the_hubs_position_confirms_the_customary_order_and_no_other(tmp_path, section):
    inputs = read_files(tmp_path, HUB, **{section: LATITUDE_FIRST})
    assert (inputs.hubs or inputs.sites).positions == EXPECTED
    with pytest.raises(InputError, match=rf"{section}\.pair_order"):
        read_files(tmp_path, HUB, **{section: LONGITUDE_FIRST})


def test_the_saps_confirm_the_order_of_hubs_that_have_no_position(tmp_path):
    saps = "lat,lon\n45.002,-9\n"
    assert read_files(tmp_path, hub=LATITUDE_FIRST, saps=saps).hubs.frame[:2] == (-9, 45.001)
    with pytest.raises(InputError, match=r"hub\.pair_order"):
        read_files(tmp_path, hub=LONGITUDE_FIRST, saps=saps)
    with pytest.raises(InputError, match="pair_order"):
        read_files(tmp_path, hub=LONGITUDE_FIRST, saps=LONGITUDE_FIRST)


def test_a_longitude_beyond_90_degrees_settles_the_order(tmp_path):
    assert read_files(tmp_path, hub="where,id\n35.5 139.5,A\n").hubs.frame[:2] == (139.5, 35.5)


def test_keys_may_name_the_halves_of_a_pair(tmp_path):
    keys = {"saps": {"latitude_column": "where: east", "longitude_column": "where: north"}}
    assert read_files(tmp_path, HUB, keys, saps=LONGITUDE_FIRST).sites.positions == EXPECTED


@pytest.mark.parametrize(
    "cell",
    [
        "{{'lon': {x}, 'lat': {y}}}",
        '{{"lat": {y}, "lng": {x}}}',
        "{{'latitude': '{y}', 'needs_recoding': False, 'longitude': '{x}'}}",
        '{{"type": "Point", "coordinates": [{x}, {y}]}}',
        '{{"coordinates": [{x}, {y}, 12.5], "type": "Point"}}',
    ],
)
def test_a_record_or_a_geojson_point_in_a_cell(tmp_path, cell):
    places = [cell.format(x=-9.0, y=45.001), cell.format(x=-9.002, y=45.0)]
    text = pd.DataFrame({"pole": ["A", "B"], "geo": places}).to_csv(index=False)
    sites = read_files(tmp_path, HUB, saps=text).sites
    assert sites.positions == EXPECTED and sites.names == ["A", "B"]


@pytest.mark.parametrize(
    "text",
    [
        "id;DG_LAT;MN_LAT;SC_LAT;NS_LAT;DG_LON;MN_LON;SC_LON;EW_LON\n"
        "1;45;0;3,6;N;9;0;0;W\n2;45;0;0;N;9;0;7,2;W\n",
        "lat_degrees,lat_minutes,lon_degrees,lon_minutes\n45.0,0.06,-9.0,0\n45.0,0,-9.0,0.12\n",
        "lat,NS,lon,EW\n45.001,N,9,W\n45,N,-9.002,W\n",
        "lat;lon\n45N00'03.6'';09W00'00''\n45N0000;9W00'07.2\"\n",
    ],
)
def test_an_angle_may_be_split_or_have_its_hemisphere_inside(tmp_path, text):
    assert read_files(tmp_path, HUB, saps=text).sites.positions == EXPECTED


def test_keys_that_name_the_degrees_bring_their_minutes_and_no_part_may_be_missing(tmp_path):
    text = "lat_d,lat_m,lon_d,lon_m,lon_dir\n45,0.06,9,0,W\n45,0,9,0.12,W\n"
    keys = {"saps": {"latitude_column": "lat_d", "longitude_column": "lon_d"}}
    assert read_files(tmp_path, HUB, keys, saps=text).sites.positions == EXPECTED
    with pytest.raises(InputError, match=r"line 4, column 'lon_dir'.*a part of the angle"):
        read_files(tmp_path, HUB, saps=text + "45,0,9,0,\n")


@pytest.mark.parametrize(
    ("others", "cells"), [("lat_min,lat_max", "44,46"), ("lat_deg,lat_min,lat_sec", "45,,")]
)
def test_columns_beside_the_degrees_that_the_keys_name_are_left_alone(tmp_path, others, cells):
    keys = {"saps": {"latitude_column": "lat", "longitude_column": "lon"}}
    for header in (others, others.removesuffix(",lat_max") + ",note"):
        sites = read_files(tmp_path, HUB, keys, saps=f"lat,lon,{header}\n45,-9,{cells}\n").sites
        assert sites.positions.tolist() == [[0, 0]]


def test_the_letter_for_east_is_not_an_exponent(tmp_path):
    hubs = read_files(tmp_path, hub="lat,lon\n50N3000,19E0036\n").hubs
    assert hubs.frame[:2] == pytest.approx((19.01, 50.5))


@pytest.mark.parametrize("cell", ["{x} {y}", "{y} {x}", "POINT ({x} {y})", "map"])
@pytest.mark.parametrize(("units_per_m", "warns"), [(1, False), (1 / 0.3048, True)])
def test_a_grid_is_checked_against_the_points_beside_it(tmp_path, cell, units_per_m, warns):
    rows = [(-9.0, 45.0, 0, 0), (-9.0, 45.001, 0, 111.1), (-9.002, 45.0, -157.7, 0)]
    rows = [(x, y, 5000 + e * units_per_m, 7000 + n * units_per_m) for x, y, e, n in rows]
    text = "geom,e,n\n" + "".join(f"{cell.format(x=x, y=y)},{e},{n}\n" for x, y, e, n in rows)
    if cell == "map":
        features = [
            {"geometry": {"type": "Point", "coordinates": [x, y]}, "properties": {"e": e, "n": n}}
            for x, y, e, n in rows
        ]
        text = json.dumps({"features": features})
    keys = {"saps": {"x_column": "e", "y_column": "n"}, "hub": {"x_m": 5000, "y_m": 7000}}
    assert warned(read_files(tmp_path, keys, saps=text), "times as long") == warns


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude"),
    [
        ("EPSG:2053", 28.0, -26.2),  # counts west and south
        ("EPSG:5513", 14.4, 50.1),  # counts south and west
        ("EPSG:4087", 8.0, 50.0),  # is stretched from west to east
        ("EPSG:3031", 166.7, -77.8),  # is turned
    ],
)
def test_a_turned_mirrored_or_stretched_grid_gives_true_east_and_north(
    tmp_path, crs, longitude, latitude
):
    ends = pyproj.Geod(ellps="WGS84").fwd(
        [longitude] * 3, [latitude] * 3, [0, 90, 0], [0, 300, 200]
    )
    grid = np.column_stack(
        pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*ends[:2])
    )
    text = pd.DataFrame(grid[1:], columns=["x", "y"]).to_csv(index=False)
    keys = {"saps.crs": crs, "hub.x_m": grid[0, 0], "hub.y_m": grid[0, 1]}
    sites = read_files(tmp_path, keys, saps=text).sites
    assert sites.positions == pytest.approx(np.array([[300, 0], [0, 200]]), abs=0.01)
    assert sites.frame.coordinates(sites.positions) == pytest.approx(grid[1:], abs=0.05)
    on_map = sites.frame.on_map(sites.positions)
    assert on_map == pytest.approx(np.column_stack(ends[:2])[1:], abs=1e-6)


def test_proj_works_with_its_network_off_and_the_users_setting_is_put_back(monkeypatch):
    calls = []

    def only_offline(name):
        original = getattr(pyproj.Transformer, name)

        def spy(*arguments, **options):
            # Checked before the call, so that even a failing test fetches nothing.
            assert not pyproj.network.is_network_enabled()
            calls.append(name)
            return original(*arguments, **options)

        monkeypatch.setattr(pyproj.Transformer, name, spy)

    only_offline("from_crs")
    only_offline("transform")
    british = parse_crs("EPSG:27700", "")  # its best transformation needs a grid file
    pyproj.network.set_network_enabled(True)
    try:
        degrees = to_degrees(np.array([[400_000.0, 300_000.0]]), british)
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(None)
    assert calls == ["from_crs", "transform"]
    assert degrees[0] == pytest.approx([-2.0, 52.6], abs=0.01)


def test_an_unusable_height_takes_the_scenarios_with_a_warning(tmp_path):
    rows = ["50,1.0", "50,6", "90,0", "130,unknown", "170,8.5 m", "210,50 ft", "250,9999"]
    keys = {"saps": {"height_column": "h", "merge_m": 0}}
    inputs = read_files(tmp_path, keys, saps="x_m,h,y_m\n" + "".join(f"{r},0\n" for r in rows))
    assert inputs.sites.extra("height", 10.0) == pytest.approx([6, 10, 10, 8.5, 15.24, 10])
    assert warned(inputs, "4 rows: line 2, line 4, line 5, line 8")
    with pytest.raises(InputError, match=r"'Mill' is not a height.*saps\.height_column"):
        read_files(tmp_path, keys, saps="x_m,y_m,h\n50,0,Mill\n")


def test_a_unit_in_a_cell_outranks_one_in_the_header_or_under_it(tmp_path):
    text = "x_km,y,h,p\nkm,km,ft,W\n0.05,0,50,2\n0.09,0,12 m,24 dBm\n"
    keys = {"saps": {"height_column": "h", "power_column": "p"}}
    sites = read_files(tmp_path, keys, saps=text).sites
    assert sites.positions[:, 0] == pytest.approx([50, 90])
    assert sites.extras["height"] == pytest.approx([15.24, 12])
    assert sites.extras["power"] == pytest.approx([33.01, 24], abs=0.01)


def test_a_height_with_its_unit_is_not_taken_for_the_sites_name(tmp_path):
    sites = read_files(tmp_path, {"saps.height_column": "h"}, saps="x_m,y_m,h\n50,0,8 m\n").sites
    assert sites.names == [""]


def test_placed_hubs_keep_their_names_which_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "'=1+1", "-North", "@home", "'t Hoekje"]
    hubs = pd.DataFrame({"name": names, "x_m": range(0, 500, 100), "y_m": 0.0})
    area = hs.load_scenario("quickstart")
    frame = read_files(tmp_path, saps="x_m,y_m\n50,0\n").sites.frame
    hubs = hubs.assign(height_m=area.hub.height_m, power_dbm=area.hub.power_dbm)
    placed = with_hubs(area, frame, hubs, tmp_path / "hubs.csv")
    assert read_inputs(placed, ["alg2"]).hubs.names == names
    assert pd.read_csv(tmp_path / "hubs.csv")["name"].str.startswith("'").all()
