"""Planners' files are read for what they mean: names, units, hours, counters and systems."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.inputs.tables.column_names import load_unit
from hetnet_sim.kernels.access.load_coupling import LOAD_RESERVE
from hetnet_sim.scenario.schema import Scenario
from tests import reference
from tests.inputs.helpers import rates_bps, warned
from tests.support import drop, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
SITES = "name,x_m,y_m\nOutside,9000,0\nMill,50,0\nGate,0,80\nDock,0,-70\n"
VIENNA = {"hub.latitude": 48.2, "hub.longitude": 16.37}


@pytest.fixture
def files(tmp_path):
    def files(sites=None, load=None, hubs=None):
        settings = {"traffic.model": "replay", "traffic.loop": True} if load else {}
        for section, text in (("saps", sites), ("traffic", load), ("hub", hubs)):
            if text:
                (tmp_path / section).write_text(text, encoding="utf-8")
                settings[f"{section}.file"] = tmp_path / section
        return settings

    return files


def read(settings, **more):
    return read_inputs(hs.load_scenario(Scenario(), settings | more), ["alg2"])


@pytest.mark.parametrize(
    "load",
    [
        "time,site,load\n"
        + "".join(f"{t},Outside,99\n{t}, GATE,20\n{t},Mill,1\n" for t in (0, 60)),
        "time,Gate (Mbps),Mill (Mbps),Outside (Mbps)\n0,20,1,99\n60,20,1,99\n",
    ],
)
def test_traffic_goes_to_sites_by_name_and_the_rest_is_reported(files, load):
    settings = files(SITES, load)
    assert (drop(settings).world.rates / 1e6).tolist() == [1, 20, 0]
    assert warned(read(settings), "no load: 'Dock'") and warned(read(settings), "out: 'Outside")
    assert drop(settings, {"traffic.match": "position"}).world.rates.sum() == 120e6


def test_position_is_announced_and_never_gives_a_known_sites_traffic_to_another(files):
    assert warned(read(files(SITES, "time,a,b\n0,1,2\n9,1,2\n")), "by position")
    with pytest.raises(InputError, match=r"has the name of a SAP.*traffic\.match"):
        read(files(SITES, "time,Outside\n0,1\n9,1\n"))


def test_merged_sectors_are_named_by_place_and_sum_their_cells_traffic(files):
    rows = [("Mill", 11, 50), ("Mill", 12, 52), ("Gate", 21, 300), ("Gate", 22, 300)]
    sites = "operator_id,location,cell_id,x_m,y_m\n" + "".join(
        f"7,{n},{c},{x},0\n" for n, c, x in rows
    )
    settings = files(sites, "time,22,21,12,011\n0,8,4,2,1\n9,8,4,2,1\n")
    assert warned(read(settings), "saps.merge_m")
    merged = read(settings, **{"saps.merge_m": 5}).sites
    assert (merged.names, merged.positions[:, 0].tolist()) == (["Mill", "Gate"], [51, 300])
    assert (drop(settings, {"saps.merge_m": 5}).world.rates / 1e6).tolist() == [3, 12]


@pytest.mark.parametrize(
    ("unit", "headers"),
    [
        (
            "kbit/s",
            ["DL (kb/s)", "load_kbps", "Rate [Kbit/s]", "rate_kbit_s", "kilobits per second"],
        ),
        ("Mbit/s", ["DL (Mbps)", "THP_MBPS", "dlMbps", "x mbit/sec"]),
        ("MB/s", ["DL (MB/s)", "DL MBps", "MByte/s"]),
        ("bit/s", ["load_bps"]),
        ("bit", ["L.Thrp.bits.DL (bit)"]),
        ("Mbit", ["Volume (Mb)", "Volume (Mbit)", "megabits"]),
        ("GB", ["Volume (GB)", "Volume (GByte)", "DL_GB", "gigabytes", "Volume (Go)"]),
        ("B", ["rx_bytes", "Volume (B)"]),
        ("MiB", ["data MiB"]),
        (None, ["B", "Site B", "Lamb", "Bitterfeld", "DL_bitrate"]),
    ],
)
def test_units_in_their_common_spellings(unit, headers):
    assert [(found := load_unit(name)) and found.name for name in headers] == [unit] * len(headers)


@pytest.mark.parametrize(
    ("header", "keys", "mbps", "warning"),
    [
        ("DL (kb/s)", {}, 9, None),
        ("DL (MB)", {}, 20, None),
        ("DL (Mb)", {}, 2.5, None),
        ("dl_mb", {}, 20, "For bits"),
        ("DL", {"unit": "Gbit"}, 2500, None),
        ("DL (kb/s)", {"unit": "Mbit/s", "scale": 2}, 18_000, "seems to be in kbit/s"),
        ("DL (kb/s)", {"scale": 2}, 18, "comes on top"),
        ("DL (kb/s)", {"scale": 1e-3}, 9, "was taken for the step"),
    ],
)
def test_a_headers_unit_is_used_unless_the_key_says_otherwise(files, header, keys, mbps, warning):
    load = f"time,{header}\n2024-05-06 10:00,9000\n2024-05-06 11:00,1\n"
    inputs = read(files(load=load), traffic=keys)
    assert rates_bps(inputs.series)[0, 0] == pytest.approx(mbps * 1e6)
    about_units = [text for text in inputs.warnings if "traffic.unit" in text]
    assert len(about_units) == bool(warning) and all(warning in text for text in about_units)


@pytest.mark.parametrize(
    ("header", "parts", "keys", "step_s"),
    [
        ("DATE_ID,HOUR_ID", ["0.0", "1.0"], {}, 3600),
        ("Date,Hour,Minute", ["5,45", "6,0"], {}, 900),
        ("Date,Period", ["95", "96"], {}, 900),
        ("Date,Period", ["3", "4"], {"period_min": 30}, 1800),
        ("Date,Interval", ["10:00-10:15", "10:15-10:30"], {}, 900),
    ],
)
@pytest.mark.parametrize("days", [("2024-05-06", "2024-05-07"), ("20240506", "20240507")])
def test_a_date_joins_the_part_of_the_day_beside_it(files, header, parts, keys, step_s, days):
    rows = [f"{day},{part},{cell},4\n" for day in days for part in parts for cell in "AB"]
    series = read(
        files(load=f"{header},EUtranCellFDD,Traffic\n{''.join(rows)}"), traffic=keys
    ).series
    assert series.times_s.tolist() == [0, step_s, 86_400, 86_400 + step_s]
    assert series.names == ["A", "B"] and (rates_bps(series) == 4e6).all()


@pytest.mark.parametrize(
    ("columns", "outcome"),
    [
        ("Period(min),DL (Mbps),users,mcs", ["DL (Mbps)"]),
        ("PRB use (%),Traffic,UL Traffic,Avg CQI", ["Traffic"]),
        ("Data Centre,Speed Street,Band Hall,User 1", 4),
        ("a_kbps,b_kbps,c_Mbps,d_Mbps", 4),
        ("Period(min),foo,users,mcs", "could be in any"),
        ("DL (Mbps),DL (MB),users,mcs", "could be in any"),
    ],
)
def test_only_what_looks_like_load_is_load(files, columns, outcome):
    settings = files(
        load=f"Start Time,{columns}\n2024-05-06 10:00,1,2,3,4\n2024-05-06 10:15,1,2,3,4\n"
    )
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read(settings)
    else:
        assert outcome in ((names := read(settings).series.names), len(names))


def test_rows_of_one_time_are_kept_apart_by_their_cell_or_else_warned_of(files):
    cells = files(load="time,cell,v\n0,A,1\n0,B,2\n9,A,1\n9,B,2\n")
    assert read(cells, **{"traffic.value_columns": ["v"]}).series.names == ["A", "B"]
    repeats = files(
        load="Timestamp,v\n"
        + "".join(
            f"2024.05.06_10.00.0{s},{v}\n" for s, v in zip("0012", (4, 4, "NIL", 4), strict=True)
        )
    )
    assert warned(read(repeats), "traffic.repeated")
    mean = read(repeats, **{"traffic.repeated": "mean"})
    assert rates_bps(mean.series).ravel().tolist() == [4e6, 0, 4e6] and mean.series.duration_s == 3


@pytest.mark.parametrize(
    ("sites", "hub", "east_m"),
    [
        ("X (ft),Y (ft)\n5100,2000\n", {"hub.x_m": 5000, "hub.y_m": 2000}, 30.48),
        ("x_km,y_km\n0.25,0\n7,0\n", {}, 250),
        # On Mercator at 60 degrees north, a metre is half a metre, and a little more on WGS 84.
        (
            "x,y\n200,8399737.89\n",
            {"saps.crs": "EPSG:3857", "hub.latitude": 60, "hub.longitude": 0},
            100.25,
        ),
        ("x,y\n200,8399737.89\n", {"saps.crs": "EPSG:3857", "hub.y_m": 8399737.89}, 100.17),
        # UTM shrinks distances by 0.9996 on its meridian.
        (
            "x_km,y_km\n500.1,0\n",
            {"saps.crs": "EPSG:32633", "hub.latitude": 0, "hub.longitude": 15},
            100.04,
        ),
        (
            "wkt\tid\nSRID=32633;POINT Z (500100 0 9)\ta\n",
            {"hub.latitude": 0, "hub.longitude": 15},
            100.04,
        ),
    ],
)
def test_units_and_systems_give_metres_on_the_ground(files, sites, hub, east_m):
    assert read(files(sites) | hub).sites.positions.tolist() == [
        pytest.approx([east_m, 0], abs=0.01)
    ]


def test_a_grid_in_feet_beside_degrees_agrees_under_its_system_and_warns_without(files):
    # EPSG:2263 has its origin at 40°10' north, 74° west, with a false easting of 984,250 feet.
    settings = files("lat,lon,X,Y\n40.1666667,-74,984250,0\n40.1694,-74,984250,996\n")
    settings |= {"hub.latitude": 40.1666667, "hub.longitude": -74}
    by_grid = read(settings, saps={"crs": "EPSG:2263", "x_column": "X"})
    np.testing.assert_allclose(by_grid.sites.positions, read(settings).sites.positions, atol=0.2)
    assert warned(read(settings), "3.28 times as long") and not warned(by_grid, "times as long")
    with pytest.raises(InputError, match="not a known map system"):
        read(settings, saps={"crs": "+proj=utm +zone=18 +nadgrids=other.gsb"})


@pytest.mark.parametrize(
    "row",
    [
        "48-12-36.0N,016-22-12.0E", "48 12 36 N,16 22 12 E", "N48 12.6,E16 22.2",
        "48:12:36,16:22:12", "48d12m36s,16d22m12sE", "481236N,0162212E", "48°12.6',16°22.2'",
    ],
)  # fmt: skip
def test_degrees_minutes_and_seconds_in_their_spellings(files, row):
    found = read(files(f"site,lat,lon\nA,{row}\n") | VIENNA, cell={"radius_m": 2000}).sites
    assert found.positions.tolist() == [pytest.approx([0, 1111.9], abs=0.1)]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("the_geom", "POINT (16.37 48.201)"),
        ("Location", '"(48.201, 16.37)"'),
        ("Lat/Long", '"48.201,16.37"'),
        ("lon lat", "16.37 48.201"),
        ("coordinates", '"[16.37, 48.201]"'),
    ],
)
def test_a_point_in_one_column(files, header, cell):
    found = read(files(f"pole,{header}\nP1,{cell}\n") | VIENNA).sites
    assert found.positions.tolist() == [pytest.approx([0, 111.2], abs=0.1)] and found.names == [
        "P1"
    ]


def test_a_faulty_first_point_is_refused_and_not_taken_for_the_header(files):
    with pytest.raises(InputError, match=r"line 2.*is not one point"):
        read(files("the_geom,pole\nunknown,P1\nPOINT (16.37 48.201),P2\n") | VIENNA)


def test_each_site_has_its_own_height_power_and_users(files):
    sites = (
        "x_m,y_m,Height (ft),Tx Power "
        "(W),users\n100,0,50,0.1,3\n0,100,,,0\n9000,0,x,x,x\n-100,0,20,2,1\n"
    )
    urban = {"backhaul": {"path_loss": "tr38901-uma", "los": "never", "shadowing_db": 0}}
    settings = files(sites) | urban | {"service.model": "elastic", "traffic.model": "full-buffer"}
    assert read(settings).users == 3 and "saps.users_column names it" in " ".join(
        read(settings).notes
    )
    settings |= {"saps": {"height_column": 3, "power_column": "Tx Power (W)", "users_column": 5}}
    world, heights = drop(settings).world, np.array([15.24, 10, 6.096])
    assert world.homes.tolist() == [0, 0, 0, 2]
    loss = (
        13.54
        + 39.08 * np.log10(np.hypot(100, 25 - heights))
        + 20 * np.log10(2)
        - 0.6 * (heights - 1.5)
    )
    np.testing.assert_allclose(10 * np.log10(world.channels.backhaul.model.gains), 5 - loss)
    run = simulate(settings, {"run.slots": 5, "backhaul.bandwidth_mhz": 1000})
    sent = run.links().query("hop == 'access' and slot == 0").groupby("sap").power_w.sum()
    # Each stays under its limit by at most the reserve that it keeps for interference.
    assert ((sent <= [0.1, 2]) & (sent * LOAD_RESERVE >= [0.1, 2])).all()
    with pytest.raises(InputError, match=r"line 2, column 'users'.*whole number"):
        read(files("x_m,y_m,users\n1,1,2.5\n"), saps={"users_column": "users"})


def test_each_hub_has_its_own_power_and_sector_rows_are_one_site(files):
    hubs = files("x_m,y_m\n100,0\n90100,0\n", hubs="x_m,y_m,power_dbm\n0,0,0\n0,0,0\n90000,0,10\n")
    ample = {"access.bandwidth_mhz": 1e4, "saps.power_dbm": 80, "backhaul.shadowing_db": 0}
    hubs["hub.power_column"] = "power_dbm"
    run = simulate(hubs, ample, {"service.model": "elastic", "traffic.model": "full-buffer"})
    links = run.links().query("hop == 'backhaul' and slot == 0")
    assert links.power_w.tolist() == pytest.approx([0.001, 0.01], rel=1e-6)
    assert links.gain_db.tolist() == pytest.approx([5 - 128 + 37.6] * 2)


def test_normalised_channels_are_warned_of_and_can_take_the_models_path_loss(tmp_path):
    fading = reference.rayleigh(np.random.default_rng(0), 60 * 6, 8).reshape(60, 6, 8)
    np.save(tmp_path / "h.npy", fading)
    settings = {
        "backhaul.file": tmp_path / "h.npy",
        "saps.count": 6,
        "hub.antennas": 8,
        "run.slots": 60,
    }
    assert warned(read(settings), "backhaul.file_gain_db")
    assert not read(settings, backhaul={"apply_path_loss": True}).warnings
    made = drop(settings, {"backhaul.apply_path_loss": True})
    modelled = drop().world.channels.backhaul.model
    made.advance(1)
    np.testing.assert_allclose(
        made.world.channels.backhaul.true[0], fading[0] * np.sqrt(modelled.gains)[:, None]
    )


def test_check_shows_what_was_understood_and_a_run_only_the_warnings(files, call):
    settings = files(SITES, "time,Gate (kbps),Mill (kbps)\n0,2500,1000\n60,4000,1\n")
    words = [
        f"--set={key}={str(value).lower() if value is True else value}"
        for key, value in settings.items()
    ]
    shown = call("check", "quickstart", *words)
    assert "SAP 1 'Gate': 0.0 m east, 80.0 m north." in shown and " in kbit/s" in shown
    assert "SAP 1 takes 'Gate (kbps)': 2.5 Mbit/s at first, and up to 4." in shown
    notes = " ".join(simulate(settings, {"run.slots": 5}).notes())
    assert "no load: 'Dock'" in notes and "Positions come from" not in notes
