"""`place` among buildings, and how many hubs a goal needs."""

import itertools
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import hetnet_sim as hs
from hetnet_sim import limits
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.forecast import Forecast, still
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.report.html.contents import page_of
from hetnet_sim.runner.pool import open_pool
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.studies.planning import trials
from hetnet_sim.studies.planning.budgeting import link_budget
from hetnet_sim.studies.planning.goals import parse_goal
from hetnet_sim.studies.planning.hub_counts import Attempt, HubCount
from hetnet_sim.studies.planning.place_request import Request
from hetnet_sim.studies.planning.placement import Placer
from hetnet_sim.studies.planning.roofs import roof_candidates
from hetnet_sim.studies.statistics.readings import Reading
from tests.inputs.test_buildings import geojson, in_system

# Two parallel streets, with a high block between them and no way to see into both. A link in line
# of sight carries its demand with ease, and a blocked one from the other street cannot.
BLOCKS = [
    shapely.box(-400, -290, 400, 290),
    shapely.box(-400, 310, 400, 340),
    shapely.box(-400, -340, 400, -310),
]
POLES = pd.DataFrame({"x_m": [-250, 250, -250, 250], "y_m": [300, 300, -300, -300]})
TOWN = {
    "buildings": {"layout": "none", "file": "town.json"},
    "cell.radius_m": 600,
    "run.policies": ["alg2"],
    "hub.antennas": 8,
    "backhaul.shadowing_db": 0,
    "backhaul.fading": "rayleigh",  # direct rays along one street could not be told apart
    "backhaul.antenna_gain_db": 5,
    "access.shadowing_db": 0,
    "traffic.rate_mbps": 200,
}


@pytest.fixture
def town(call):
    geojson(Path("town.json"), BLOCKS, [{"height": 30}] * 3)
    POLES.to_csv("poles.csv", index=False)
    scenario = hs.load_scenario("street-grid", TOWN | {"saps.file": "poles.csv"})
    Path("town.toml").write_text(to_toml(scenario))
    return ["place", "town.toml", "--out", "p"]


def test_two_streets_need_two_hubs_and_the_page_says_so(call, town):
    day = ["--span", "1d", "--set", "run.window=12h", "--set", "traffic.daily_profile=[0,1]"]
    goals = ["--goal", "served_share_busy_hour>=0.9", "--goal", "availability>=99.9%"]
    more = ["--candidates", "roofs", "--set", "weather.r001_mm_h=40", "--json"]
    more += ["--slots", 1, "--drops", 2]
    facts = json.loads(call(*town, "--hubs", "auto", *day, *goals, *more))
    assert facts["needed"] == 2
    assert [(row["hubs"], row["meets_goal"]) for row in facts["tried"]] == [(1, "no"), (2, "yes")]
    assert facts["tried"][0]["results"][0]["value"] == pytest.approx(0.5, abs=0.03)
    hubs = pd.DataFrame(facts["hubs"])
    assert sorted(np.sign(hubs["y_m"])) == [-1, 1]
    assert (hubs["height_m"] == 33).all() and (hubs["sites_in_sight"] == 2).all()
    run = hs.open_run("p/run")
    assert run.layout().query("kind == 'sap'")["los"].all()
    assert trials.busy_slot(run) == 1
    lead = page_of("p", None).sections[0]
    assert lead.claims[1][0] == "Answer: 2 hubs are needed."
    assert len(lead.tables) == 2


def placer(request, folder, settings=None):
    return Placer(*gather(hs.load_scenario("town.toml", settings)), request, folder)


def test_the_guide_has_the_margins_and_the_sight_of_a_scenario_with_that_hub(town, tmp_path):
    made = placer(Request(1, "roofs"), tmp_path)

    for corner in (0, 5):
        rows = link_budget(made._with(made.area, (corner,)), made.parts).rows
        assert made.coverage.margins_db[corner] == pytest.approx(rows["margin_db"], abs=1e-4)
        assert (made.coverage.los[corner] == rows["los"]).all()


def test_a_low_hub_that_is_only_tried_earns_no_warning(town, tmp_path):
    low = {"hub.height_m": 5, "run.slots": 1, "run.drops": 1}
    made = placer(Request(1, grid_m=100), tmp_path, low)
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        open_pool(1, None) as pool,
    ):
        (run,) = made._try(made.area, [(0,)], pool, lambda done, total: None)
    assert not [each for each in caught if "above the roofs" in str(each.message)]
    assert "above the roofs" in " ".join(run.notes())


def test_the_guides_best_start_is_the_best_of_all_pairs(tmp_path):
    scenario = hs.load_scenario("street-grid", {"cell.radius_m": 120, "saps.count": 12})
    coverage = Placer(*gather(scenario), Request(2, "roofs"), tmp_path).coverage
    values = coverage._weakest_values()

    def total(choice):
        return values[list(choice)].max(axis=0).sum()

    best = max(map(total, itertools.combinations(range(len(values)), 2)))
    assert max(map(total, coverage.starts(2))) == pytest.approx(best, rel=0.02)


def test_a_moved_hub_takes_its_known_sight_with_it(town):
    scenario, parts = still(*gather(hs.load_scenario("town.toml")))
    moment = Forecast(scenario, read_inputs(scenario, ["alg2"]), parts, 0)
    there = (np.array([300j]), np.array([20.0]), np.ones(1))
    moment.move_hubs(*there)
    assert (moment.carried_bps() > 0).tolist() == [True, True, False, False]
    moment.move_hubs(*there, np.array([[False], [False], [True], [True]]))
    assert (moment.carried_bps() > 0).tolist()[2:] == [True, True]


def test_roof_corners_are_inset_uncovered_and_thinned_to_the_highest(monkeypatch):
    footprints = [shapely.box(0, 0, 20, 20), shapely.box(15, 15, 40, 40), shapely.box(0, 0, 20, 20)]
    city = City(np.array(footprints), np.array([10.0, 30, 10]))
    area = hs.load_scenario("street-grid", {"cell.radius_m": 50})
    found = roof_candidates(area, city, 1, 2.0)
    low = dict.fromkeys([0.5 + 0.5j, 19.5 + 0.5j, 0.5 + 19.5j], 12)
    high = dict.fromkeys([15.5 + 15.5j, 39.5 + 15.5j, 15.5 + 39.5j], 32)
    assert len(found.places) == 6
    assert dict(zip(found.places, found.heights_m, strict=True)) == low | high
    monkeypatch.setattr(limits, "ROOF_CANDIDATES", 3)
    assert (roof_candidates(area, city, 1, 2.0).heights_m == 32).all()


def test_random_saps_keep_their_streets_on_the_earth_and_buried_candidates_go(town, tmp_path):
    geojson(Path("town.json"), in_system(BLOCKS, "EPSG:4326"), [{"height": 30}] * 3)
    here = {"hub.latitude": 40.75, "hub.longitude": -73.98, "hub.height_m": 20}
    made = placer(Request(1, grid_m=100), tmp_path, here | {"saps.file": None, "saps.count": 9})
    city = made.inputs.city
    assert made.frame.on_earth and city.in_street(made.sites).all()
    assert not city.roofs_m(made.candidates.places).any()
    assert "inside buildings were left out" in made.notes[-1]


@pytest.mark.parametrize(
    "values, words",
    [
        ([0.5, 0.895, 0.95], "3 hubs are needed.*for 2 hubs gives.*2 hubs might be enough"),
        ([0.5, 0.7, 0.8], "No number.*The greatest, 3, gives served_share = 80.*--max-hubs"),
        ([0.6, 0.61, 0.61], "No number.*stopped helping"),
    ],
)
def test_the_answer_tells_a_doubt_from_a_failure_and_a_ceiling(values, words):
    goals = [parse_goal("served_share>=0.9")]
    tried = [
        Attempt(hubs, goals, [Reading(value, value - 0.01, value + 0.01)])
        for hubs, value in enumerate(values, start=1)
    ]
    assert re.match(words, " ".join(HubCount(tried[-1], tried).sentences()))


@pytest.mark.parametrize(
    "words, message",
    [
        (["--hubs", "auto"], "needs a --goal"),
        (["--hubs", "some"], "a whole number, or auto"),
        (["--hubs", "auto", "--goal", "gain>=2"], "macro-only baseline"),
        (["--hubs", "auto", "--goal", "availability>=99.9%"], "weather.r001_mm_h"),
        (["--hubs", "auto", "--goal", "served_share_busy_hour>=0.9"], "run.span"),
        (["--hubs", 2, "--max-hubs", 4], "is for --hubs auto"),
        (["--hubs", 2, "--mast-m", 4], "is for --candidates roofs"),
        (["--hubs", 2, "--candidates", "roofs", "--mast-m", "nan"], "from 1 to 100"),
        (["--hubs", 2, "--candidates", "roofs", "--set", "buildings.file=none"], "needs buildings"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(call, town, words, message):
    assert message in call(*town, *words, status=2)
    assert not Path("p").exists()


def test_a_wide_interval_does_not_round_an_availability_up_to_all():
    assert parse_goal("availability>=99.9%").shown(0.9997, 0.75, 0.99999) == "99.97% [75, 100]"
