"""Relays in the link budget, the table of sites, the map and the forecast."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.report.plots.maps import site_map
from hetnet_sim.report.setup import paragraph
from hetnet_sim.studies.planning.budgeting import link_budget
from hetnet_sim.studies.planning.coverage import HOP_COST_DB, _with_another_hop
from hetnet_sim.studies.planning.goals import parse_goal
from hetnet_sim.studies.planning.remedies import plausible
from hetnet_sim.studies.planning.sizing import forecast, size
from hetnet_sim.studies.sites import site_grid
from hetnet_sim.studies.sweeps.sweep_notes import key_effects
from tests import trees
from tests.support import FromRelease1

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
PARENTS = [-1, 0, 1, -1]
SNR_DB = [30, 8, 20, 15]
LOAD = {"traffic.model": "constant", "traffic.rate_mbps": 5}


def chain(folder, more=LOAD):
    scenario = trees.tree_scenario(folder, PARENTS, [0, 1, 1, 1], more)
    return scenario, trees.isolated_links(PARENTS, SNR_DB)


def test_the_budget_has_each_saps_own_link_with_all_that_it_carries(tmp_path):
    scenario, models = chain(tmp_path, LOAD | {"relay.antennas": 2, "relay.power_dbm": 26})
    rows = link_budget(*gather(scenario, models=models)).rows
    assert rows["parent"].tolist() == ["Hub 0", "s0", "s1", "Hub 0"]
    assert rows["distance_m"].tolist() == [100, 100, 100, 400]
    assert rows["snr_db"].tolist() == pytest.approx([30, 8 - 0.99, 20 - 0.99, 15], abs=0.01)
    assert rows["demand_bps"].tolist() == [10e6, 10e6, 5e6, 5e6]
    # s0 splits its time between links 0 and 1, and s1 between 1 and 2. The busier end decides.
    capacities = trees.shannon_bps(rows["snr_db"])
    times = rows["demand_bps"].to_numpy() / capacities
    first, second = times[0] + times[1], times[1] + times[2]
    rates = capacities * [first, max(first, second), second, times[3]]
    needed = 10 * np.log10(2 ** (rates / trees.HERTZ) - 1)
    assert max(first, second) < 1
    assert rows["required_snr_db"].tolist() == pytest.approx(needed)
    assert rows["limiting_hop"].tolist() == [1, 2, 2, 1]


def test_a_relay_that_has_time_for_its_links_has_a_margin_on_each(tmp_path):
    """The first link needs two thirds of the time, at the highest MCS."""
    more = LOAD | {"service.rates": "nr-256qam"}
    scenario = trees.tree_scenario(tmp_path, [-1, 0], [9, 1], more)
    rows = link_budget(*gather(scenario, models=trees.isolated_links([-1, 0], [40, 30]))).rows
    assert (rows["margin_db"] > 5).all()
    assert rows["limiting_hop"].tolist() == [1, 1]


def test_a_hopeless_link_does_not_take_the_margin_of_its_relay(tmp_path):
    scenario = trees.tree_scenario(tmp_path, [-1, 0, 0], [1, 1, 1], LOAD)
    models = trees.isolated_links([-1, 0, 0], [30, -20, 30])
    rows = link_budget(*gather(scenario, models=models)).rows
    assert (rows["margin_db"] > 0).tolist() == [True, False, True]
    assert rows["limiting_hop"][1] == 2


def test_sites_the_map_and_the_report_show_the_tree(tmp_path):
    scenario, models = chain(tmp_path)
    run = hs.simulate(scenario, models=models)
    sites = run.sites().sort_values("sap")
    assert sites["parent"].tolist() == PARENTS
    assert sites["hops"].tolist() == [1, 2, 3, 1]
    assert sites["limiting_hop"].tolist() == [1, 2, 2, 1]
    assert run.summary()["mean_hops"].item() == 1.75
    of_hub, of_relays = site_map(run).town.links
    assert [line[:, 0].tolist() for line in of_hub.lines] == [[100, 0], [400, 0]]
    assert [line[:, 0].tolist() for line in of_relays.lines] == [[200, 100], [300, 200]]
    assert "up to 8 hops" in paragraph([run])


def test_the_forecast_of_a_chain_is_its_harmonic_sum(tmp_path):
    scenario = trees.tree_scenario(tmp_path, [-1, 0], [0, 1])
    made = gather(scenario, models=trees.isolated_links([-1, 0], [20, 8]))
    expected = 1 / (1 / trees.shannon_bps([20, 8])).sum()
    assert forecast(*made, "throughput_with_saps_bps", 1) == pytest.approx(expected, rel=1e-3)


def test_a_candidate_reaches_a_site_by_the_weaker_link_of_its_best_path():
    from_candidate = np.array([[30.0, 10.0, -50.0]])
    between = np.array([[0.0, 0.0, 0.0], [5.0, 0.0, 0.0], [12.0, 40.0, 0.0]])
    assert _with_another_hop(from_candidate, between).tolist() == [[30, 10, 12 - HOP_COST_DB]]


@pytest.mark.parametrize("service", ["per-user", "elastic"])
def test_a_users_policy_serves_a_tree(tmp_path, service):
    more = {"traffic.model": "constant", "traffic.rate_mbps": 0.5, "service.model": service}
    scenario, models = chain(tmp_path, more | {"relay.antennas": 2})
    slots = hs.Simulation(scenario, [FromRelease1], models=models).step(4)
    assert slots["throughput_with_saps_bps"].tolist() == pytest.approx([1.5e6] * 4)


def said(run, words):
    return any(words in note for note in run.notes())


@pytest.mark.parametrize("column", [None, "parent"])
def test_what_is_lost_behind_a_failed_relay_is_lost_to_that_failure(tmp_path, column):
    more = LOAD | {"events": [{"kind": "sap-fails", "sap": 0, "at_s": 0.001}]}
    scenario = trees.tree_scenario(tmp_path, [-1, 0], [0, 1], more | {"saps.parent_column": column})
    run = hs.simulate(scenario, models=trees.isolated_links([-1, 0], [20, 20]))
    assert run.slots()["unserved_sap_down_bps"].tolist() == pytest.approx([0, 5e6, 5e6, 5e6])
    assert said(run, "The main limit is failed SAPs")
    assert run.sites().set_index("sap")["cause"][1] == "SAP down"


def test_a_failure_is_not_blamed_where_the_new_path_is_as_good(tmp_path):
    """Two relays reach the last SAP equally well, and neither can carry its demand."""
    between = np.full((3, 3), 400.0)
    between[2, :2] = 30 - trees.NOISE_DBM - 10
    models = trees.isolated_links([-1, -1, 0], [20, 20, 10]) | {
        "relay.path_loss": lambda _: between
    }
    more = LOAD | {"traffic.rate_mbps": 50}
    more["events"] = [{"kind": "sap-fails", "sap": 0, "at_s": 0.001}]
    run = hs.simulate(trees.tree_scenario(tmp_path, [-1, -1, 0], [0, 0, 1], more), models=models)
    assert not run.slots()["unserved_sap_down_bps"].any()
    assert said(run, "the backhaul's capacity")


@pytest.mark.parametrize(("snr_db", "time_share"), [((30, 0), "auto"), ((0, 30), 0.5)])
def test_notes_name_the_relay_keys_that_limit(tmp_path, snr_db, time_share):
    more = LOAD | {"traffic.rate_mbps": 50, "relay.time_share": time_share}
    scenario = trees.tree_scenario(tmp_path, [-1, 0], [0, 1], more)
    run = hs.simulate(scenario, models=trees.isolated_links([-1, 0], snr_db))
    assert said(run, "relay.power_dbm") == (snr_db[1] < snr_db[0])
    assert said(run, "relay.time_share") == (time_share != "auto")


@pytest.mark.parametrize("policy", ["greedy", "alg2-static"])
def test_a_note_tells_of_a_policy_that_gives_each_depth_a_phase(tmp_path, policy):
    scenario = trees.tree_scenario(tmp_path, [-1, 0], [0, 1], LOAD | {"traffic.rate_mbps": 50})
    run = hs.simulate(scenario, policies=[policy], models=trees.isolated_links([-1, 0], (20, 10)))
    assert said(run, "fewer hops may carry more") == (policy == "alg2-static")


@pytest.mark.parametrize("shadowing_db", [0, 12])
def test_a_note_tells_of_relays_that_rest_on_lucky_shadowing(shadowing_db):
    keys = {"run.drops": 1, "run.slots": 1, "relay.shadowing_db": shadowing_db}
    run = hs.simulate(hs.load_scenario("street-relays", keys), policies=["greedy"])
    assert said(run, "lucky shadowing") == bool(shadowing_db)


def test_sites_names_the_sap_that_serves_a_sites_users():
    keys = {"run.drops": 1, "run.slots": 1}
    run = hs.simulate(hs.load_scenario("street-relays", keys), policies=["greedy"])
    serving = run.layout().query("kind == 'user'").sort_values("sap")["serving"].tolist()
    assert serving != list(range(24))
    assert run.sites().sort_values("sap")["served_by"].tolist() == serving
    assert "Users on" in site_grid(run.sites())[0]


def test_size_finds_the_hops_that_a_chain_needs(tmp_path):
    scenario, parts = gather(trees.poles(tmp_path, [0, 0, 0, 2], {"traffic.rate_mbps": 33}))
    grid = {"relay.max_hops": [1, 2, 3, 4]}
    goal = parse_goal("served_share>=90%")
    assert size(scenario, parts, grid, goal, tmp_path / "sized", max_drops=4).low == 4
    assert "relay.antennas" in [each.key for each in plausible(scenario, goal.metric, "", False)]


def test_a_key_is_said_to_have_no_effect_only_among_the_values_tried(tmp_path):
    scenario = trees.poles(tmp_path, [1, 0], {"run.slots": 1})
    points = [({"relay.max_hops": hops}, hs.simulate(scenario)._samples) for hops in (3, 4)]
    (note,) = key_effects(points, ["relay.max_hops"])
    assert "among the values tried: 3 and 4" in note
