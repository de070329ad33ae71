"""A diagnosis names the true cause, and says the same in notes, reports, sweeps and `sites`."""

import re

import pytest

import hetnet_sim as hs
from hetnet_sim.radio.rates import curve_of
from hetnet_sim.report import answer
from hetnet_sim.scenario.schema import Service
from hetnet_sim.studies.statistics.batch_sums import TOP_EFFICIENCIES
from hetnet_sim.studies.statistics.comparisons import TwoRuns
from tests.support import STATIC, scenario, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
NEAR = {"cell.radius_m": 100, "users.penetration_loss_db": 0, "saps.count": 2}
FILES = STATIC | NEAR | {"traffic.model": "ftp3", "traffic.hold_slots": 1, "run.slot_ms": 20}
HEAVY = {"traffic.model": "constant", "traffic.rate_mbps": 80, "run.slots": 8}
ELASTIC = {"service.model": "elastic"}
PER_USER = {"service.model": "per-user"}


def notes(study):
    return " ".join(study.notes())


def opening(run):
    return " ".join(part for claim in answer.claims(run) for part in claim)


def traffic_keys(text):
    return set(re.findall(r"traffic\.\w+", text))


@pytest.mark.parametrize(
    ("key", "factor", "label", "traffic"),
    [
        ("buffer_files", 10, "queue full", {"buffer_files": 1, "drain_s": 0.01}),
        ("cap_mbps", 2, "queue's own rate", {"cap_mbps": 5}),
        ("drain_s", 0.25, "queue's own rate", {"drain_s": 2, "step_mbps": 1, "buffer_files": 3}),
        ("step_mbps", 2, "queue's own rate", {"drain_s": 50, "step_mbps": 2}),
    ],
)
def test_of_a_queues_keys_only_the_one_that_limits_it_is_named(key, factor, label, traffic):
    settings = FILES | {"traffic.files_per_s": 6, "run.slots": 150, "traffic": traffic}
    run = simulate(settings)
    assert traffic_keys(notes(run)) == traffic_keys(opening(run)) == {f"traffic.{key}"}
    assert set(run.sites()["cause"]) == {label}
    changed = simulate(settings, {"traffic": traffic | {key: factor * traffic[key]}})
    assert changed.summary().served_share[0] > 1.2 * run.summary().served_share[0]


def test_no_limit_is_named_from_a_handful_of_files():
    run = simulate(FILES, {"saps.count": 6, "run.slots": 25, "run.drops": 4})
    assert "Too few files arrived to tell why" in notes(run) and "main limit" not in notes(run)


def test_files_in_transit_at_the_end_are_blamed_on_the_run_and_not_on_a_key_of_the_queue():
    run = simulate(FILES, {"saps.count": 6, "run.slots": 25, "run.drops": 16})
    assert "main limit is the length of the run" in notes(run) and not traffic_keys(notes(run))
    assert "The queues have not settled" in notes(run)


def test_perceived_throughput_that_is_only_the_request_is_not_offered_for_comparison():
    settings = FILES | {"traffic.files_per_s": 20, "traffic.cap_mbps": 10}
    capped, free = (simulate(settings, x, policies=["alg2", "greedy"]) for x in ({}, ELASTIC))
    for run in (capped, free):
        assert ("rate that their queues request" in notes(run)) == (run is capped)
        assert ("Judge by user-perceived" in notes(run)) == (run is free)
        assert ("on user-perceived throughput" in opening(run)) == (run is free)


def test_a_hubs_failure_is_not_blamed_on_its_capacity():
    failure = [{"kind": "hub-fails", "hub": 0, "at_s": 0.002, "duration_s": 0.005}]
    run = simulate(NEAR, HEAVY, {"traffic.rate_mbps": 1, "run.slots": 10, "events": failure})
    assert "50% under alg2. The main limit is the time in which no hub was up." in notes(run)
    assert "no hub was up" in opening(run) and set(run.sites()["cause"]) == {"hub down"}


def test_noise_is_not_called_the_limit_where_more_power_changes_nothing():
    light = {"run.slots": 2, "run.drops": 1, "traffic.rate_mbps": 5, "run.policies": "alg2"}
    weak, strong = (
        hs.simulate(hs.load_scenario("seven-sites", light | {"hub.power_dbm": dbm}))
        for dbm in (30, 50)
    )
    assert weak.summary().backhaul_bps[0] == pytest.approx(strong.summary().backhaul_bps[0])
    assert "interference share is" in notes(weak) and " limits " not in notes(weak)


def test_a_sweep_gives_each_point_its_own_diagnosis(tmp_path):
    base = scenario(
        HEAVY, {"saps.power_dbm": 60, "access.bandwidth_mhz": 400, "run.policies": "alg2"}
    )
    grid = {"service.model": ["whole-sap", "elastic"], "traffic.rate_mbps": [80, 90]}
    limits = [note for note in hs.sweep(base, grid, tmp_path).notes() if "main limit" in note]
    assert re.search(r"all its demand or none.*point 0; likewise at point 1\.", limits[0])
    assert re.search(r"backhaul's capacity.*point 2; likewise at point 3\.", limits[1])


@pytest.mark.parametrize(("power_dbm", "collapses"), [(30, True), (-60, False)])
def test_elastic_service_is_not_advised_for_saps_that_reach_no_mcs(power_dbm, collapses):
    settings = HEAVY | {"service.rates": "nr-64qam", "hub.power_dbm": power_dbm}
    assert ("service.model" in notes(simulate(settings))) == collapses
    assert (simulate(settings, ELASTIC).summary().served_share[0] > 0) == collapses


class WithoutNoise:
    def decide(self, slot):
        return hs.admit(slot.channels, slot.targets, slot.power_budget)


class OnlyFirst:
    def decide(self, slot):
        return slot.admit([number == 0 for number in range(len(slot.targets))])


class OnlyFirstInEachSubband(OnlyFirst):
    per_subband = True


@pytest.mark.parametrize("service", ["whole-sap", "elastic"])
def test_a_policy_that_admits_nothing_is_told_so_and_nothing_else(service):
    run = simulate({"run.slots": 4, "service.model": service}, policies=[WithoutNoise])
    (note,) = answer.warnings(run)
    assert "WithoutNoise admitted no SAP" in note.text and "slot.noise" in note.text
    assert "capacity" not in notes(run) + opening(run)


def test_what_a_users_policy_leaves_out_is_not_blamed_on_capacity():
    run = simulate(NEAR, {"saps.count": 8, "run.slots": 4}, policies=[OnlyFirst])
    assert "policy did not admit" in notes(run) and "policy did not admit" in opening(run)
    assert not re.search("collapsing|admitted no SAP", notes(run))
    assert set(run.sites().query("sap > 0")["cause"]) == {"not admitted"}


@pytest.mark.parametrize(
    ("settings", "policies", "noted"),
    [
        ({}, [OnlyFirst, "alg2"], True),
        ({}, [lambda: OnlyFirst(), "alg2"], True),
        ({"control.baseline_policy": "alg2"}, [OnlyFirst], True),
        ({}, [OnlyFirst], False),
        ({}, [OnlyFirstInEachSubband, "alg2"], False),
        ({}, [lambda: OnlyFirstInEachSubband(), "alg2"], False),
        ({"service.subbands": 1}, [OnlyFirst, "alg2"], False),
        ({"service.model": "whole-sap"}, [OnlyFirst, "alg2"], False),
        ({"hub.antennas": 16}, [OnlyFirst, "alg2"], False),  # which leaves every SAP a beam
    ],
)
def test_one_band_against_several_is_noted(settings, policies, noted):
    run = simulate(ELASTIC, {"run.slots": 2}, settings, policies=policies)
    assert ("per_subband = True" in notes(hs.open_run(run.path))) == noted


def test_one_band_against_several_is_noted_across_two_runs():
    own, built_in = (simulate(ELASTIC, {"run.slots": 2}, policies=[p]) for p in (OnlyFirst, "alg2"))
    for ours, theirs, noted in ((own, built_in, True), (built_in, own, True), (own, own, False)):
        printed = " ".join(TwoRuns(ours, theirs, None).notes(ours.compare(against=theirs)))
        assert ("OnlyFirst decided once a slot" in printed) == noted


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (PER_USER | {"csi.error_db": -10}, "500 slots for the outer loop"),
        (ELASTIC | {"csi.delay_slots": 1, "macro.doppler_hz": 5}, "500 slots for the outer loop"),
        (ELASTIC | {"network.sectors": 3, "network.coordination": "none"}, "the outer loop"),
        (ELASTIC | {"service.sharing": "proportional-fair"}, "200 slots for the proportional"),
        ({"control.baseline_policy": "fair(fair_window_slots=30)"}, "60 slots for the fair"),
        (ELASTIC | {"csi.error_db": -100}, None),
        (ELASTIC | {"network.sectors": 3}, None),
        ({"csi.error_db": -10}, None),  # whose back-off is fixed
    ],
)
def test_what_has_not_settled_is_named(settings, words):
    text = notes(simulate(HEAVY, {"run.slots": 4}, settings))
    assert words in text if words else "run.warmup_slots" not in text


def test_a_warm_up_or_a_long_run_ends_the_note_on_settling():
    short_memory = HEAVY | {"control.baseline_policy": "fair(fair_window_slots=2)"}
    assert "Set run.warmup_slots to 4," in notes(simulate(short_memory))
    for cure in ({"run.warmup_slots": 4}, {"run.slots": 40}):
        assert "settled" not in notes(simulate(short_memory, cure))


def test_the_block_error_ceiling_holds_under_per_user_service_too():
    blind = {"csi.error_db": -10, "control.trust_estimate": True, "run.slots": 10}
    text = notes(simulate(PER_USER, blind))
    assert re.search(r"above its target: .* for 10.00% on the backhaul.*trust_estimate", text)
    assert "run.warmup_slots" not in text


def test_both_hops_are_named_where_each_is_at_the_top_of_the_rate_table():
    full = NEAR | HEAVY | ELASTIC | {"service.rates": "nr-64qam", "access.shadowing_db": 0}
    full |= {"saps.count": 1, "saps.power_dbm": 40}
    run = simulate(full)
    assert "the backhaul and the access links together" in notes(run)
    wider_access = simulate(full, {"access.bandwidth_mhz": 40}).summary().served_share[0]
    assert wider_access < 1.1 * run.summary().served_share[0]
    assert "main limit is the access links" in notes(simulate(full, {"backhaul.bandwidth_mhz": 40}))


def test_both_hops_are_named_where_neither_could_carry_one_users_rate():
    run = simulate(NEAR, HEAVY, PER_USER, {"service.rates": "nr-64qam"})
    assert "carried 0% under alg2. The main limit is the backhaul and the access" in notes(run)


@pytest.mark.parametrize("rates", TOP_EFFICIENCIES)
def test_the_top_rates_that_notes_assume_are_those_of_the_tables(rates):
    assert TOP_EFFICIENCIES[rates] == curve_of(Service(rates=rates)).most


def test_a_saturated_elastic_baseline_is_not_said_to_carry_almost_nothing():
    overload = {"traffic.model": "constant", "traffic.rate_mbps": 1e4, "cell.radius_m": 100}
    assert "almost nothing" in notes(simulate(overload, {"service.model": "per-user"}))
    assert "almost nothing" not in notes(simulate(overload, {"service.model": "elastic"}))
