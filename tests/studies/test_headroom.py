"""Diagnoses that rest on what each hop could carry alone, and those that are withheld."""

import pytest

import hetnet_sim as hs
from hetnet_sim.studies.diagnostics.notes import share
from tests.studies.test_diagnoses import ELASTIC, FILES, HEAVY, NEAR, PER_USER, notes
from tests.support import simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
BOTH = "the backhaul and the access links together"
AMPLE_ACCESS = {"saps.power_dbm": 60, "access.bandwidth_mhz": 400}
ON_MACRO = {"macro.serves_users": True, "saps.power_dbm": -40}


def served(*settings):
    return simulate(*settings).summary().served_share[0]


@pytest.mark.parametrize("settings", [{}, {"hub.antennas": 1}, {"csi.error_db": -10}])
def test_the_estimate_for_the_backhaul_is_near_what_it_carries_when_it_is_the_limit(settings):
    run = simulate(HEAVY, ELASTIC, AMPLE_ACCESS, {"run.drops": 3}, settings)
    estimate = share(run._samples["alg2"], "backhaul_bps", "backhaul_alone_bps")
    assert 0.7 < estimate < 1.4


def test_the_backhaul_is_named_where_a_poor_estimate_leaves_it_no_room():
    settings = NEAR | HEAVY | ELASTIC | {"hub.antennas": 1, "traffic.rate_mbps": 500}
    settings |= {"access.bandwidth_mhz": 3}
    assert "main limit is the access links" in notes(simulate(settings))
    settings["csi.error_db"] = -10
    run = simulate(settings)
    assert "main limit is the backhaul's capacity" in notes(run)
    wider = simulate(settings | {"backhaul.bandwidth_mhz": 20})
    carried = [each.summary(["served_share"]).served_share.item() for each in (run, wider)]
    assert carried[1] > 1.5 * carried[0]
    assert served(settings, {"access.bandwidth_mhz": 24}) < 1.25 * served(settings)


def test_whole_sap_names_both_hops_where_no_user_could_take_what_the_backhaul_refused():
    settings = HEAVY | {"hub.power_dbm": -20}
    assert "backhaul admission" in notes(simulate(settings, AMPLE_ACCESS))
    settings["saps.power_dbm"] = -40
    assert BOTH in notes(simulate(settings))
    assert served(settings, {"hub.power_dbm": 60}) == 0


def test_whole_sap_names_its_own_rule_where_a_demand_is_above_the_rate_table():
    settings = NEAR | HEAVY | {"service.rates": "tr36942"}
    assert "backhaul admission" in notes(simulate(settings))
    assert served(settings) == 0 < served(settings, ELASTIC)


@pytest.mark.parametrize(("tiers", "array"), [({}, "backhaul"), (ON_MACRO, "macro station")])
def test_the_single_band_is_named_only_where_taking_turns_would_help(tiers, array):
    crowd = NEAR | HEAVY | PER_USER | tiers | {"hub.antennas": 1, "saps.count": 8}
    crowd |= {"traffic.rate_mbps": 2, "service.rates": "nr-256qam"}
    one_band = crowd | {"service.subbands": 1}
    assert f"single band of the {array}. With service.subbands = 1" in notes(simulate(one_band))
    assert served(crowd) > 1.25 * served(one_band)
    assert "service.subbands" not in notes(simulate(one_band, {"traffic.rate_mbps": 60}))


def test_what_the_macro_station_loses_to_a_failure_or_to_outage_is_not_blamed_on_its_links():
    light = NEAR | HEAVY | ELASTIC | ON_MACRO | {"traffic.rate_mbps": 1}
    failure = [{"kind": "hub-fails", "hub": 0, "at_s": 0.002, "duration_s": 0.004}]
    assert "main limit is the time in which no hub" in notes(simulate(light, {"events": failure}))
    blind = {"csi.error_db": -3, "control.trust_estimate": True}
    assert "macro station that missed their targets" in notes(simulate(light, blind))


@pytest.mark.parametrize(("rate_mbps", "advised"), [(0.1, False), (500, True)])
def test_unused_blank_subframes_are_given_up_only_by_a_macro_that_needs_time(rate_mbps, advised):
    settings = NEAR | HEAVY | ELASTIC | ON_MACRO | {"traffic.rate_mbps": rate_mbps}
    settings |= {"access.carrier": "macro", "macro.blank_share": 0.3}
    text = notes(simulate(settings))
    assert "blank subframes went unused" in text and ("macro.blank_share" in text) == advised
    assert (served(settings, {"macro.blank_share": 0}) > 1.01 * served(settings)) == advised


def test_one_file_in_transit_is_too_little_to_name_a_limit():
    one_file = {"saps.count": 1, "run.slots": 10, "run.seed": 2, "traffic.files_per_s": 6}
    text = notes(simulate(FILES, one_file, {"traffic.buffer_files": 1}))
    assert "the case with SAPs carried 75%" in text and "main limit" not in text


def test_the_warm_up_that_is_advised_allows_for_the_walk_that_it_brings():
    walking = HEAVY | {"mobility.speed_mps": 3, "run.slot_ms": 20, "run.slots": 2}
    assert "walk" not in notes(simulate(walking))
    assert "the users' walk" in notes(simulate(walking, {"control.baseline_policy": "fair"}))


def test_a_small_error_in_the_estimate_is_not_said_to_fail_most_links():
    run = hs.simulate(
        hs.load_scenario("urban-street", {"run.slots": 2, "run.drops": 1}), policies=["alg2-static"]
    )
    assert run.summary().outage[0] < 0.5
    assert "may miss their targets" in notes(run) and "most links" not in notes(run)
