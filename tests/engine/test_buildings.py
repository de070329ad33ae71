"""What buildings do to a drop: its places, its links, and its map."""

import numpy as np
import pytest
import shapely

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.network.world import World
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.radio.line_of_sight import Antennas
from hetnet_sim.report.plots.maps import map_data, plot_map
from hetnet_sim.streams import streams
from tests.cities import clipped_line_of_sight

PITCH_M = 100.0
HALF_STREET_M = 10.0


def world(settings, drop=0):
    scenario = hs.load_scenario("street-grid", settings)
    inputs = read_inputs(scenario, ["alg2"])
    return World(scenario, inputs, Parts([]), streams(0, drop)), inputs.city


def from_street_middle_m(points):
    """By the grid's definition, without the city's own geometry."""
    rows = np.column_stack([points.real, points.imag])
    return np.abs((rows + PITCH_M / 2) % PITCH_M - PITCH_M / 2).min(axis=1)


def test_saps_stand_in_the_streets_and_indoor_users_in_buildings():
    made, city = world({"saps.count": 100, "users.per_sap": 4, "users.indoor_share": 0.6})
    assert from_street_middle_m(made.saps).max() < HALF_STREET_M - 1.5
    indoors = made.channels.indoors
    inside = indoors.inside[:, 0]
    assert (inside == (from_street_middle_m(made.users) > HALF_STREET_M)).all()
    assert inside.mean() == pytest.approx(0.6, abs=0.07)
    assert (indoors.height_m[inside, 0] < city.roofs_m(made.users[inside])).all()
    assert indoors.height_m.max() > 15
    distances_m = np.abs(made.users - made.saps[made.homes])
    assert distances_m.min() >= 10 and distances_m.max() <= 30
    assert (world({"saps.count": 10})[0].saps == made.saps[:10]).all()


def test_a_courtyard_is_no_street():
    block = shapely.box(0, 0, 50, 50).difference(shapely.box(10, 10, 40, 40))
    city = City(np.array([block]), np.array([9.0]))
    assert city.in_street(np.array([25 + 25j, 5 + 5j, -1 + 5j, -2 + 5j])).tolist() == [0, 0, 0, 1]


def test_walkers_keep_to_the_streets_or_to_their_building():
    walking = {"speed_mps": 50, "update_slots": 100}
    made, city = world({"mobility": walking, "users.indoor_share": 0.5, "saps.count": 10})
    start = made.users
    for slot in range(30):
        made.move_users(slot)
        assert (city.roofs_m(made.users) == city.roofs_m(start)).all()
    assert np.median(np.abs(made.users - start)) > 5


def test_the_buildings_decide_every_kind_of_link_and_a_blocked_one_is_weak():
    plain = {"buildings.fresnel_clearance": 0, "backhaul.shadowing_db": 0}
    made, city = world(plain | {"backhaul.rician_k_db": 10, "saps.count": 40})
    channels = made.channels
    for channel, receivers, low_m, transmitters, high_m in (
        (channels.to_saps, made.saps, 6, made.layout.sites, 35),
        (channels.to_users, made.users, 1.5, made.layout.sites, 35),
        (channels.access, made.users, 1.5, made.saps, 6),
    ):
        low, high = (ends.ravel() for ends in np.broadcast_arrays(receivers[:, None], transmitters))
        ends = (Antennas(low, np.full(len(low), low_m)), Antennas(high, np.full(len(low), high_m)))
        expected = clipped_line_of_sight(city, *ends)
        assert 0 < expected.mean() < 1
        assert (channel.large_scale.los.ravel() == expected).all()
    large = channels.to_saps.large_scale
    los = large.los[:, 0]
    decades = np.log10(np.hypot(np.abs(made.saps), 29))
    loss_db = 20 * np.log10(28) + np.where(los, 28 + 22 * decades, 10.84 + 39.08 * decades)
    assert 10 * np.log10(large.gains[:, 0]) == pytest.approx(15 - loss_db)
    assert (large.k_factors[:, 0] == 10 * los).all()


def test_the_grid_keeps_its_heights_in_a_larger_area_and_under_another_seed():
    small = world({})[1]
    middles = shapely.get_coordinates(shapely.centroid(small.footprints)) @ [1, 1j]
    large = world({"cell.radius_m": 600, "run.seed": 5})[1]
    assert (large.roofs_m(middles) == small.heights_m).all()
    assert (world({"buildings.seed": 1})[1].heights_m != small.heights_m).any()


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"backhaul.los": "always"}, "do not decide line of sight"),
        ({"access.path_loss": "tr36814-pico"}, "has no line-of-sight state"),
        ({"buildings.storey_m": 4}, "no effect without buildings.file"),
        ({"network.layout": "hex", "network.wrap_around": False, "hub.height_m": 5}, "4 hubs ins"),
    ],
)
def test_what_buildings_cannot_do_earns_a_warning(settings, words):
    assert words in " ".join(read_inputs(hs.load_scenario("street-grid", settings), []).warnings)


def test_a_users_own_table_of_buildings_in_a_run_is_never_lost(tmp_path):
    scenario = hs.load_scenario("street-grid", {"run.slots": 1, "run.drops": 1, "saps.count": 2})
    plain = hs.load_scenario(scenario, {"buildings.layout": "none"})
    options = {"policies": ["alg2"], "out": tmp_path / "run", "overwrite": True}
    file = tmp_path / "run" / "buildings.parquet"
    hs.simulate(scenario, **options)
    hs.simulate(plain, **options).layout().to_parquet(file.with_name("mine"))
    assert not file.exists()
    mine = file.with_name("mine").rename(file).read_bytes()
    hs.simulate(plain, **options)
    with pytest.raises(ValueError, match="did not write there"):
        hs.simulate(scenario, **options)
    assert file.read_bytes() == mine


def test_a_run_keeps_its_buildings_and_its_map_shows_the_blocked_links(tmp_path):
    scenario = hs.load_scenario("street-grid", {"run.slots": 5, "run.drops": 1})
    run = hs.simulate(scenario, policies=["alg2"], out=tmp_path / "run")
    made, city = world({})
    los = made.channels.to_saps.large_scale.los[:, 0]
    assert run.layout().query("kind == 'sap'")["los"].tolist() == los.tolist()
    data = map_data(run)
    assert sum(len(shade["outlines"]) for shade in data["buildings"]) == len(city.heights_m)
    assert [len(links["lines"]) for links in data["links"]] == [(~los).sum(), los.sum()]
    legend = [text.get_text() for text in plot_map(run).get_legend().get_texts()]
    assert f"Line of sight ({los.sum()})" in legend
