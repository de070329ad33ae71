"""The link budget, against the simulation and against sums done by hand."""

import io
import json
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.cli import main
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.errors import InputError
from hetnet_sim.report.html.budget_section import budget_sections
from hetnet_sim.report.html.sections import detail_sections
from hetnet_sim.scenario.schema import PathLossName
from hetnet_sim.studies import formats
from hetnet_sim.studies.planning.budgeting import link_budget
from hetnet_sim.studies.planning.goals import parse_goal
from hetnet_sim.studies.planning.sizing import size
from hetnet_sim.units import to_db
from tests.support import scenario, simulate, stepped

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")

WEATHER = {
    "backhaul.carrier_ghz": 60,
    "weather": {"gases": True, "rain_mm_h": 20, "r001_mm_h": 42},
    "saps": {"antenna_gain_db": 25, "beamwidth_deg": 10},
    "run.slots": 1,
}
UMA = {"backhaul.path_loss": "tr38901-uma"}
NETWORK = {
    "network": {"layout": "hex", "sectors": 3},
    "hub": {"rows": 2, "elements": 4, "tilt_deg": 6},
    "saps.count": 2,
}
CASES = {name: {"backhaul.path_loss": name} for name in get_args(PathLossName)} | {
    "sectors": UMA | {"network.sectors": 3, "hub.mechanical_tilt_deg": 10},
    "network": UMA | NETWORK | {"events": [{"kind": "hub-fails", "at_s": 0, "hub": 0}]},
    "clusters": UMA | NETWORK | {"backhaul.fading": "tr38901"},
    "buildings": UMA | {"buildings.layout": "grid", "cell.radius_m": 150},
    "shower": UMA | {"events": [{"kind": "rain", "at_s": 0, "rain_mm_h": 90}]},
}


def budget(*settings, drop=0, **own):
    return link_budget(*gather(scenario(*settings), **own), drop)


def assert_adds_up(run):
    rows = run.budget()
    used_db = run.links().query("hop == 'backhaul' and slot == 0")["gain_db"].to_numpy()
    path = "- path_loss_db - gas_db - rain_db + shadowing_db + receive_gain_db"
    np.testing.assert_allclose(rows.eval(f"antenna_gain_db + pattern_db {path}"), used_db, 1e-12)
    np.testing.assert_allclose(rows["gain_db"], used_db, 1e-12)
    np.testing.assert_allclose(rows.eval(f"eirp_dbm {path} - noise_dbm"), rows["snr_db"], 0, 1e-9)
    np.testing.assert_allclose(rows.eval("snr_db - required_snr_db"), rows["margin_db"])


@pytest.mark.parametrize("case", CASES)
def test_the_terms_add_up_to_the_gain_in_the_traces(case):
    run = simulate(WEATHER, CASES[case], {"run.drops": 2}, policies=["sus"])
    assert_adds_up(run)
    assert (run.budget()[["gas_db", "rain_db"]] > 0).all(axis=None)
    pd.testing.assert_frame_equal(budget(WEATHER, CASES[case], drop=1).rows, run.budget(drop=1))


def test_line_of_sight_follows_the_buildings():
    street = (WEATHER, CASES["buildings"], {"saps.count": 20, "hub.height_m": 60})
    run = simulate(*street, policies=["sus"])
    seen = run.layout().query("kind == 'sap'")["los"].tolist()
    assert run.budget()["los"].tolist() == seen
    assert set(seen) == {True, False}
    assert budget(*street, {"buildings.layout": None}).rows["los"].tolist() != seen


def test_the_terms_add_up_with_a_path_loss_model_of_ones_own():
    def steep(paths):
        return 40 * np.log10(paths.distance_m) + 10

    run = simulate(WEATHER, policies=["sus"], models={"backhaul.path_loss": steep})
    assert_adds_up(run)
    rows = run.budget()
    np.testing.assert_allclose(rows["path_loss_db"], 40 * np.log10(rows["distance_m"]) + 10)


@pytest.fixture
def one_link(tmp_path):
    """500 m, level and in line of sight, at 28 GHz. It does not fade."""
    (sites := tmp_path / "sites.csv").write_text("name,x_m,y_m\n=pole,300,400\n")
    return {
        "saps": {"file": str(sites), "height_m": 20, "antenna_gain_db": 10, "power_dbm": 90},
        "hub": {"antennas": 16, "power_dbm": 10, "height_m": 20},
        "backhaul": {
            "path_loss": "tr38901-uma",
            "carrier_ghz": 28,
            "bandwidth_mhz": 100,
            "los": "always",
            "shadowing_db": 0,
            "fading": "rician",
            "rician_k_db": 100,
        },
        "access.bandwidth_mhz": 1000,
        "traffic": {"model": "constant", "rate_mbps": 200},
        "weather.r001_mm_h": 45,
        "run.slots": 1,
    }


def test_one_link_by_hand(one_link):
    row = budget(one_link).rows.iloc[0]
    eirp_dbm = 10 + 12.041 + 5
    path_loss_db = 28 + 22 * np.log10(500) + 20 * np.log10(28)
    snr_db = eirp_dbm - path_loss_db + 10 - (-173.98 + 80 + 10)
    assert (row["name"], row["parent"], row["los"], row["distance_m"]) == ("=pole", "Hub 0", 1, 500)
    found = row[["eirp_dbm", "path_loss_db", "snr_db", "margin_db"]].tolist()
    assert found == pytest.approx([eirp_dbm, path_loss_db, snr_db, snr_db - to_db(3)], abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"service": {"rates": "nr-64qam", "overhead": 0.2}, "control.margin_db": 2},
        {"service": {"model": "per-user", "rates": "nr-256qam"}},
        {"service": {"model": "per-user", "rates": "nr-64qam"}, "traffic.rate_mbps": 2},
        {"service.model": "elastic"},
        {"backhaul.band": "shared", "backhaul.time_share": 0.4},
    ],
)
def test_the_margin_is_the_power_that_the_simulated_link_can_spare(one_link, settings):
    row = budget(one_link, settings).rows.iloc[0]
    for spare_db, is_carried in ((0.1, True), (-0.1, False)):
        power = {"hub.power_dbm": 10 - row["margin_db"] + spare_db}
        carried = stepped(one_link, settings, power, policies=["greedy"])["backhaul_bps"].item()
        assert (carried > 0.9999 * row["demand_bps"]) == is_carried


def test_a_margin_equal_to_the_fade_gives_four_nines_whatever_falls_now(one_link):
    row = budget(one_link).rows.iloc[0]
    power = {"hub.power_dbm": 10 - row["margin_db"] + row["rain_fade_db"]}
    for rain_mm_h in (0, 100):
        rows = budget(one_link, power, {"weather.rain_mm_h": rain_mm_h}).rows
        assert rows["availability"].item() == pytest.approx(0.9999, abs=1e-9)


def test_the_notes_say_what_decided_line_of_sight(one_link):
    def notes(*settings):
        return " ".join(budget(one_link, *settings).notes())

    by_chance = {"backhaul.los": "random"}
    assert "by chance" not in notes()
    assert "Other drops differ in line of sight, which is drawn by chance" in notes(by_chance)
    in_a_town = notes(by_chance, {"buildings": {"layout": "grid", "min_height_m": 30}})
    assert "Buildings block 1 of 1 link" in in_a_town and "by chance" not in in_a_town


def test_the_findings_name_a_site_only_if_it_is_the_worst():
    clear = [WEATHER, UMA, {"backhaul.los": "always"}]
    assert "Every link's availability" in budget(*clear, {"hub.power_dbm": 60}).findings()[-1]
    weak = budget(*clear, {"hub.power_dbm": 12})
    assert weak.findings()[-1].endswith(f"at SAP {weak.rows['availability'].argmin()}.")


def test_a_demand_above_the_highest_mcs_has_no_margin(one_link):
    found = budget(one_link, {"service.rates": "nr-64qam", "traffic.rate_mbps": 600})
    (row,) = json.loads(formats.to_json(formats.records(found.table())))
    assert (row["margin_db"], row["availability"]) == (None, 0)
    assert "above the highest MCS" in " ".join(found.notes())


@pytest.mark.parametrize(
    "traffic",
    [
        {"model": "random"},
        {"model": "on-off", "on_s": 0.002, "off_s": 0.006},
        {"model": "ftp3", "files_per_s": 500, "file_size_mb": 0.001},
        {"model": "constant", "daily_profile": [3]},
    ],
)
def test_the_demand_is_the_mean_that_a_run_offers(traffic):
    settings = {"traffic": traffic, "users.per_sap": 4, "run.slots": 300}
    offered_bps = stepped(settings, policies=["sus"])["offered_bps"].mean()
    assert budget(settings).rows["demand_bps"].sum() == pytest.approx(offered_bps, rel=0.06)


def test_a_measured_series_counts_with_its_peak(tmp_path):
    (file := tmp_path / "load.csv").write_text("time_s,a,b\n0,1,7\n1,5,2\n2,3,3\n")
    settings = {"traffic": {"model": "replay", "file": str(file)}, "saps.count": 2}
    assert budget(settings).rows["demand_bps"].tolist() == [5e6, 7e6]


def printed(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["budget", *words])
    assert not stop.value.code
    return capsys.readouterr().out


def test_the_command_gives_named_sites_in_every_format(tmp_path, capsys):
    (hubs := tmp_path / "h.csv").write_text("name,lat,lon,power\nA,40,-74,20\nB,40.01,-74,33\n")
    (sites := tmp_path / "s.csv").write_text("name,lat,lon\n=x,40.009,-74\ny,40.001,-74\n")
    keys = {"hub.file": hubs, "saps.file": sites, "hub.power_column": "power"}
    keys |= {"backhaul.shadowing_db": 0}
    assert_adds_up(
        hs.simulate(
            hs.load_scenario("mmwave-los", keys | {"run.slots": 1, "run.drops": 1}),
            policies=["sus"],
        )
    )
    words = ["mmwave-los", *(f"--set={key}={value}" for key, value in keys.items())]
    text = printed(capsys, *words, "--format", "csv")
    table = pd.read_csv(io.StringIO(text), dtype={"los": str})
    assert table[["name", "parent", "los"]].values.tolist() == [
        ["'=x", "B", "true"],
        ["y", "A", "true"],
    ]
    assert table["power_dbm"].tolist() == pytest.approx([33, 20])
    assert table["distance_m"].tolist() == pytest.approx([111, 111], abs=0.5)
    assert table["availability"].isna().all()
    first, _ = json.loads(printed(capsys, *words, "--format", "geojson"))["features"]
    assert first["geometry"]["coordinates"] == pytest.approx([-74, 40.009])
    assert first["properties"]["snr_db"] == pytest.approx(table["snr_db"][0])
    assert f"{table['margin_db'][1]:.1f}" in printed(capsys, *words)


def test_replayed_gains_have_no_budget(tmp_path):
    np.save(file := tmp_path / "h.npy", np.full((60, 6, 8), 1e-5 + 0j))
    replay = {"backhaul.file": str(file)}
    with pytest.raises(InputError, match="no terms to list"):
        budget(replay)
    with pytest.raises(InputError, match="needs the backhaul's paths"):
        scenario(replay, {"weather.r001_mm_h": 40})
    assert not budget_sections(simulate(replay, {"run.slots": 1}, policies=["sus"]))
    assert len(budget(replay, {"backhaul.apply_path_loss": True}).rows) == 6


def test_availability_is_that_of_the_median_drop_and_reaches_the_report():
    clear = {"backhaul.los": "always", "hub.power_dbm": 12, "run.drops": 3}
    run = simulate(WEATHER, UMA, clear, policies=["sus"])
    by_drop = run.budget().groupby("drop")["availability"]
    summary = run.summary().iloc[0]
    assert by_drop.min().nunique() == 3
    assert summary["availability"] == pytest.approx(by_drop.min().median(), rel=1e-12)
    assert summary["availability_mean"] == pytest.approx(by_drop.mean().median(), rel=1e-12)
    assert np.isnan(summary["low_availability"])
    assert "on each link by itself" in " ".join(run.notes())
    assert "budget" in [section.name for section in detail_sections(run)]  # as for a placement
    (section,) = budget_sections(run)
    margins = [float(row[3]) for row in section.tables[-1].grid[1:]]
    assert margins == sorted(run.budget(drop=0)["margin_db"].round(1))


def test_size_finds_the_power_that_covers_the_fade(one_link, tmp_path):
    row = budget(one_link).rows.iloc[0]
    least_dbm = np.ceil(10 - row["margin_db"] + row["rain_fade_db"])
    grid = {"hub.power_dbm": [least_dbm - 1, least_dbm]}
    goal = parse_goal("availability>=99.99%")
    found = size(*gather(scenario(one_link), ["sus"]), grid, goal, tmp_path / "sized", max_drops=30)
    assert found.value == found.low == least_dbm
    with pytest.raises(InputError, match=r"set weather\.r001_mm_h"):
        size(*gather(scenario()), grid, goal, tmp_path / "other")
    with pytest.raises(InputError, match=r"only up to 99\.999%"):
        parse_goal("availability>=0.999999")


def test_nines_are_not_rounded_away():
    shown = [formats.marked(share, np.nan, np.nan, 100) for share in (0.9951, 0.99968, 0.99999, 1)]
    assert shown == ["99.5*", "99.968*", "99.999*", "100*"]
    assert str(parse_goal("availability>=99.995%")) == "availability >= 99.995%"
