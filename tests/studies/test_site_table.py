import io
import json

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from tests import support

NAMES = ["near", "=far", "down", "dim"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    rows = {
        "name": NAMES,
        "lat": [48.201, 48.4, 48.199, 48.2],
        "lon": [16.37, 16.37, 16.37, 16.375],
    }
    pd.DataFrame(rows | {"dbm": [50, 50, 50, -60]}).to_csv(folder / "s.csv", index=False)
    settings = {
        "saps": {"file": folder / "s.csv", "power_column": "dbm"},
        "hub": {"latitude": 48.2, "longitude": 16.37},
        "cell.radius_m": 30_000,
        "traffic.model": "constant",
        "events": [{"kind": "sap-fails", "at_s": 0.012, "sap": 2}],
        "run": {"drops": 3, "slots": 20, "warmup_slots": 4},
    }
    return support.simulate(settings, policies=["alg1", "alg2"], out=folder / "run")


def test_each_site_has_its_own_cause_and_the_worst_come_first(run):
    table = run.sites("alg2").set_index("name")
    causes = {"near": "", "=far": "backhaul capacity", "down": "SAP down", "dim": "access link"}
    assert table["cause"].to_dict() == causes
    assert table["served_share"].is_monotonic_increasing
    assert 0.45 < table.loc["down", "served_share"] <= 0.5
    assert table.loc["=far", ["latitude", "longitude"]].tolist() == pytest.approx([48.4, 16.37])


@pytest.mark.parametrize("service", ["whole-sap", "per-user", "elastic"])
def test_the_results_are_those_of_the_links_over_all_drops(run, service):
    changes = {"service.model": service, "saps.power_column": None, "traffic.rate_mbps": 70}
    other = hs.simulate(hs.load_scenario(run.scenario, changes), policies=["alg2"])
    links, table = other.links().query("slot >= 4"), other.sites().sort_values("sap")
    ours, theirs = (
        links[links["hop"] == hop].groupby("sap")["rate_bps"].mean().to_numpy()
        for hop in ("access", "macro")
    )
    assert table["served_share"].to_numpy() == pytest.approx(ours / 70e6)
    assert table["throughput_without_saps_bps"].to_numpy() == pytest.approx(theirs)
    assert table["throughput_bps"].sum() == pytest.approx(
        other.summary().throughput_with_saps_bps[0]
    )


def test_the_command_gives_a_table_csv_and_geojson(run, call):
    text = call("sites", run.path, "--policy", "alg2")
    assert text.index("=far") < text.index("down") < text.index("near") and "over 3 drops" in text
    table = pd.read_csv(io.StringIO(call("sites", run.path, "--format", "csv")))
    assert len(table) == 8 and "'=far" in set(table["name"])
    features = json.loads(call("sites", run.path, "--format", "geojson"))["features"]
    far = next(each for each in features if each["properties"]["name"] == "=far")
    assert far["geometry"]["coordinates"] == pytest.approx([16.37, 48.4])


def test_random_saps_have_a_row_for_each_drop_and_full_buffers_no_demand():
    full = {
        "run.drops": 2,
        "run.slots": 5,
        "traffic.model": "full-buffer",
        "service.model": "elastic",
    }
    table = support.simulate(full).sites()
    assert len(table.groupby(["drop", "sap"])) == len(table) == 12
    assert np.isnan(table["served_share"]).all() and table["throughput_bps"].is_monotonic_increasing
