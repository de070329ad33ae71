import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.forecast import Forecast, still
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.studies.planning import choices
from tests import support

PLAIN = {"traffic.model": "constant", "run.policies": ["alg2"], "saps.power_dbm": 50}
QUICK = ("--drops", 4, "--slots", 4)
CLUSTERS = np.array([[-900, 0], [900, 300]]).repeat(3, axis=0) + [[0, 0], [150, 0], [0, 150]] * 2


def written(folder, table, *settings):
    table.to_csv(folder / "saps.csv", index=False)
    keys = {"saps.file": folder / "saps.csv", "cell.radius_m": 1300}
    (folder / "s.toml").write_text(to_toml(support.scenario(PLAIN, keys, *settings)))
    return "s.toml"


def in_degrees(metres):
    east, north = np.transpose(metres)
    starts = np.full(len(east), 16.37), np.full(len(east), 48.2)
    ends = Geod(ellps="WGS84").fwd(
        *starts, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    )
    return pd.DataFrame({"lat": ends[1], "lon": ends[0]})


@pytest.mark.parametrize("seed", range(3))
def test_swaps_find_the_best_choice_of_a_known_score(seed):
    rng = np.random.default_rng(seed)
    places, sites = rng.normal(size=(2, 40)) + 1j * rng.normal(size=(2, 40))

    def score(choice, drops):
        return np.exp(-np.abs(sites[:, None] - places[list(choice)]).min(axis=1)).sum()

    best = max(score(each, 1) for each in itertools.combinations(range(40), 3))
    assert score(choices.search(places, (0, 1, 2), score, print)[0], 1) >= 0.98 * best


def test_moving_hubs_gives_the_forecast_of_a_scenario_with_them_there(tmp_path):
    def forecast(rows):
        pd.DataFrame(rows, columns=["x_m", "y_m", "h", "p"]).to_csv(tmp_path / "h.csv", index=False)
        keys = {"file": tmp_path / "h.csv", "height_column": "h", "power_column": "p"}
        more = {"hub": keys, "cell.x_m": 0.0, "cell.y_m": 0.0, "service.model": "elastic"}
        source = written(tmp_path, pd.DataFrame(CLUSTERS, columns=["x_m", "y_m"]), more)
        urban = {"backhaul.path_loss": "tr38901-uma", "traffic.rate_mbps": 200}
        made, parts = still(*gather(hs.load_scenario(tmp_path / source, urban)))
        return Forecast(made, read_inputs(made, ["alg2"]), parts, 3)

    moved = forecast([[0, 0, 25, 30], [50, 50, 25, 30]])
    before = moved.carried_bps()
    moved.move_hubs(np.array([-700 + 90j, 600]), np.array([40.0, 20.0]), np.array([10.0, 1.0]))
    there = forecast([[-700, 90, 40, 40], [600, 0, 20, 30]]).carried_bps()
    assert moved.carried_bps() == pytest.approx(there)
    assert there != pytest.approx(before, rel=0.01)


def test_a_small_case_is_within_two_per_cent_of_trying_every_choice(call, tmp_path):
    source = written(
        tmp_path, pd.DataFrame(CLUSTERS, columns=["x_m", "y_m"]), {"hub.power_dbm": 15}
    )
    roofs = pd.DataFrame(
        {"name": list("abcd"), "x_m": [0, -800, 700, 100], "y_m": [0, 100, 200, 900]}
    )
    roofs.to_csv("roofs.csv", index=False)
    words = ["place", source, "--out", "p", "--hubs", 2, "--candidates", "roofs.csv", *QUICK]
    chosen = tuple(sorted(hub["name"] for hub in json.loads(call(*words, "--json"))["hubs"]))
    served = {}
    for names in itertools.combinations("abcd", 2):
        roofs[roofs["name"].isin(names)].to_csv("two.csv", index=False)
        fresh = {"hub.file": "two.csv", "run.seed": 7, "run.drops": 12, "run.slots": 4}
        served[names] = (
            hs.simulate(hs.load_scenario("p/scenario.toml", fresh)).summary().served_share[0]
        )
    assert served[chosen] >= 0.98 * max(served.values()) > min(served.values())
    assert "--overwrite" in call(*words, status=2)


@pytest.mark.parametrize(
    "table, settings",
    [
        (in_degrees(CLUSTERS), {"hub.latitude": 48.2, "hub.longitude": 16.37}),
        (
            pd.DataFrame(CLUSTERS / 1000 + 5, columns=["x_km", "y_km"]),
            {"hub.x_m": 5, "hub.y_m": 5},
        ),
        (
            pd.DataFrame(CLUSTERS / 0.3048 + [988_000, 212_000], columns=["x", "y"]),
            {"saps.crs": "EPSG:2263", "hub.x_m": 988_000, "hub.y_m": 212_000},
        ),
    ],
    ids=["degrees", "kilometres", "state plane feet"],
)
def test_the_written_scenario_has_the_hubs_where_the_answer_says(call, tmp_path, table, settings):
    words = ["place", written(tmp_path, table, settings), "--out", "p", "--hubs", 2, *QUICK]
    hubs = pd.DataFrame(json.loads(call(*words, "--grid-m", 800, "--json"))["hubs"])
    shutil.move("p", "moved")
    layout = hs.simulate(hs.load_scenario("moved/scenario.toml", {"run.slots": 1})).layout()
    places = {kind: rows[["x_m", "y_m"]].to_numpy() for kind, rows in layout.groupby("kind")}
    assert places["hub"] == pytest.approx(hubs[["x_m", "y_m"]].to_numpy(), abs=0.01)
    assert places["sap"] == pytest.approx(CLUSTERS, abs=0.5)
    assert sorted(np.sign(hubs["x_m"])) == [-1, 1]
    features = json.loads((tmp_path / "moved" / "hubs.geojson").read_text())["features"]
    assert len(features) == 2 and (tmp_path / "moved" / "map.png").exists()
    if "longitude" in hubs:
        east = features[0]["geometry"]["coordinates"][0]
        assert east == pytest.approx(16.37 if "lat" in table else -73.986, abs=0.02)


def test_random_saps_are_fixed_as_in_the_first_drop(call, tmp_path):
    (tmp_path / "s.toml").write_text(to_toml(support.scenario(PLAIN)))
    assert "those of drop 0" in call("place", "s.toml", "--out", "p", "--hubs", 1, *QUICK)
    # A placement of release 1.1 is known by these very words to have written its sites.csv.
    stored_note = "The SAPs are those of drop 0, which sites.csv now holds fixed."
    assert stored_note in (tmp_path / "p" / "placement.json").read_text()
    placed, drawn = (
        hs.simulate(hs.load_scenario(source, {"run.slots": 1})).layout().query("kind == 'sap'")
        for source in ("p/scenario.toml", "s.toml")
    )
    assert placed["x_m"].to_numpy() == pytest.approx(drawn["x_m"].to_numpy(), abs=0.01)


@pytest.mark.parametrize(
    "words, message",
    [
        (["--hubs", 0], "from 1 to 128"),
        (["--hubs", 2, "--candidates", "none.csv"], "no such file"),
        (["--hubs", 9, "--candidates", "saps.csv"], "only 6 candidates"),
        (["--hubs", 2, "--grid-m", 2], "or more"),
        (["--hubs", 2, "--set", "hub.file=saps.csv"], "centre of its own"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(call, tmp_path, words, message):
    source = written(tmp_path, pd.DataFrame(CLUSTERS, columns=["x_m", "y_m"]))
    assert message in call("place", source, "--out", "p", *words, status=2)
    assert not (tmp_path / "p").exists()


def test_a_folder_of_other_files_is_left_alone(call, tmp_path):
    source = written(tmp_path, pd.DataFrame(CLUSTERS, columns=["x_m", "y_m"]))
    assert "other files" in call(
        "place", source, "--out", ".", "--hubs", 1, "--overwrite", status=2
    )


def test_an_area_of_its_own_keeps_its_sites_when_the_hub_moves(tmp_path):
    table = in_degrees([[0, 0], [450, 0], [-450, 0], [700, 0]]).assign(name=list("abcd"))
    area = {"cell": {"latitude": 48.2, "longitude": 16.37, "radius_m": 500}, "run.slots": 1}
    for shift in (0, 400):
        north, east = in_degrees([[shift, 0]]).iloc[0]
        source = written(tmp_path, table, area, {"hub.latitude": north, "hub.longitude": east})
        saps = hs.simulate(tmp_path / source).layout().query("kind == 'sap'")
        assert list(saps["name"]) == list("abc")
        assert list(saps["x_m"] + shift) == pytest.approx([0, 450, -450], abs=0.1)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"cell.latitude": 48.2}, "a centre is"),
        ({"cell.x_m": 0, "cell.y_m": 0}, "needs saps.file"),
    ],
)
def test_half_a_centre_or_one_without_sites_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        support.scenario(keys)
