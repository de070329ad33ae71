"""The choice of parents and of time shares, beside given trees and beside fewer hops."""

from itertools import pairwise

import numpy as np
import pytest

import hetnet_sim as hs
from tests import trees

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")


class AllOrNothing:
    def decide(self, slot):
        return hs.admit(slot.channels, slot.targets, slot.power_budget, slot.noise)


def carried_mbps(scenario, slots=8, policy="greedy"):
    """In each slot."""
    rows = hs.Simulation(scenario, [policy]).step(slots)
    return rows["throughput_with_saps_bps"].to_numpy() / 1e6


def street(more):
    return hs.load_scenario("street-relays", {"run.drops": 1, "run.slots": 200} | more)


@pytest.mark.parametrize("service", ["elastic", "per-user"])
def test_a_chain_of_poles_without_users_is_found(tmp_path, service):
    more = {"service.model": service, "traffic.rate_mbps": 30}
    given = trees.poles(tmp_path, [0, 0, 0, 2], more | {"saps.parent_column": "parent"})
    chosen = trees.poles(tmp_path, [0, 0, 0, 2], more)
    assert carried_mbps(chosen).tolist() == carried_mbps(given).tolist()
    assert carried_mbps(chosen).mean() > 50


@pytest.mark.parametrize(
    ("key", "values"), [("relay.max_hops", [1, 2, 3, 4]), ("relay.power_dbm", [27, 33, 36, 40])]
)
def test_more_hops_and_more_power_carry_more_along_the_poles(tmp_path, key, values):
    scenarios = [trees.poles(tmp_path, [0, 0, 0, 2], {key: value}) for value in values]
    carried = [carried_mbps(scenario).mean() for scenario in scenarios]
    assert all(more > 1.05 * less for less, more in pairwise(carried))


@pytest.mark.parametrize("mbps", [5, 10, 15, 20, 25])
def test_a_load_that_the_chain_can_carry_is_served(tmp_path, mbps):
    scenario = trees.poles(tmp_path, [1, 1, 1, 1], {"traffic.rate_mbps": mbps})
    assert carried_mbps(scenario, 20).mean() > 0.98 * 4 * mbps


@pytest.mark.parametrize(
    "load", [{"traffic.rate_mbps": 20}, {"traffic.rate_mbps": 80}, {"traffic.model": "full-buffer"}]
)
def test_with_a_fixed_share_another_hop_costs_nothing(load):
    scenarios = [
        street(load | {"relay.time_share": 0.5, "relay.max_hops": hops}) for hops in (1, 2, 3, 8)
    ]
    carried = np.array([carried_mbps(scenario).mean() for scenario in scenarios])
    assert (carried >= 0.98 * np.maximum.accumulate(carried)).all()


def test_a_light_load_stays_on_direct_links_that_can_carry_it():
    slots = hs.Simulation(street({"traffic.rate_mbps": 0.08}), ["greedy"]).step(4)
    assert slots["mean_hops"].tolist() == [1] * 4
    assert slots["throughput_with_saps_bps"].tolist() == pytest.approx([24 * 0.08e6] * 4)


def test_the_shares_of_a_users_policy_do_not_drift_to_worse_ones():
    carried = carried_mbps(street({"relay.max_hops": 2}), 80, AllOrNothing)
    fixed = carried_mbps(street({"relay.max_hops": 2, "relay.time_share": 0.5}), 20, AllOrNothing)
    assert carried[40:].mean() >= 0.98 * max(carried[:10].mean(), fixed.mean())


def test_static_powers_are_not_spent_on_what_relays_cannot_pass_on():
    heavy = {"traffic.rate_mbps": 400, "run.seed": 2}
    one, two = (
        carried_mbps(street(heavy | {"relay.max_hops": hops}), 12, "alg2-static").mean()
        for hops in (1, 2)
    )
    assert two >= 0.98 * one


def parents_of(scenario):
    short = hs.load_scenario(scenario, {"run.slots": 1})
    return hs.simulate(short).layout().query("kind == 'sap'")["parent"].tolist()


def sites(folder, places, more):
    """As `trees.poles`, for these rows of x, y and users."""
    file = folder / "sites.csv"
    np.savetxt(file, places, "%d", ",", header="x_m,y_m,users", comments="")
    return trees.poles(folder, [1], more | {"saps.file": str(file)})


@pytest.mark.parametrize("files_per_s", [0.01, 8])
def test_a_queue_takes_the_faster_path_although_a_slower_one_carries_its_load(
    tmp_path, files_per_s
):
    files = {"model": "ftp3", "file_size_mb": 0.1, "files_per_s": files_per_s}
    assert parents_of(trees.poles(tmp_path, [0, 0, 0, 2], {"traffic": files})) == [-1, 0, 1, 2]


def test_two_weak_sites_each_take_the_relay_that_is_nearest(tmp_path):
    more = {"traffic.rate_mbps": 5, "service.rates": "nr-256qam", "weather.rain_mm_h": 50}
    places = [(250, 80, 0), (250, -80, 0), (500, 120, 2), (500, -120, 2)]
    assert parents_of(sites(tmp_path, places, more)) == [-1, -1, 0, 1]


def test_a_site_moves_from_a_full_hub_to_a_relay_of_an_idle_one(tmp_path):
    hubs = tmp_path / "hubs.csv"
    hubs.write_text("x_m,y_m\n0,0\n1000,0\n")
    places = [(200, 0, 4), (420, 0, 2), (700, 0, 0)]
    assert parents_of(sites(tmp_path, places, {"hub.file": str(hubs)})) == [-1, 2, -1]
