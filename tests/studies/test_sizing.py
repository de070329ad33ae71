import json

import numpy as np
import pytest
from scipy import stats

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.studies.planning import goals, ranges, remedies, sizing, trials
from hetnet_sim.studies.statistics.readings import Doubt, Reading
from tests import support

FLAT = {"traffic.model": "constant", "run.policies": ["alg2"]}


def written(folder, *settings):
    (folder / "s.toml").write_text(to_toml(support.scenario(FLAT, *settings)))
    return "s.toml"


@pytest.mark.parametrize("count", [1, 2, 7, 40])
def test_the_search_finds_the_first_place_from_any_start(count):
    for answer in range(count + 1):
        for start in range(count):
            asked = []

            def holds(place, answer=answer, asked=asked):
                asked.append(place)
                return place >= answer

            assert sizing.least(holds, start, (-1, count), lambda *_: False) == answer
            assert min(asked) >= 0 and max(asked) < count and len(asked) <= 12


@pytest.mark.parametrize(
    "text, goal",
    [
        ("served_share>=0.9", ("served_share", 1, 0.9)),
        (" served_share ≥ 90 % ", ("served_share", 1, 0.9)),
        ("outage<1%", ("outage", -1, 0.01)),
        ("upt_bps>=2e7", ("upt_bps", 1, 2e7)),
        ("upt_bps >= 20 Mbit/s", ("upt_bps", 1, 2e7)),
    ],
)
def test_goals_are_read_in_si_units(text, goal):
    assert goals.parse_goal(text) == pytest.approx(goal)


def test_a_goal_is_judged_by_the_whole_interval():
    least, most = goals.parse_goal("gain>=2"), goals.parse_goal("gain<=2")
    for reading, verdicts in [
        (Reading(2.5, 2.1, 2.9), (2, 0)),
        (Reading(2.5, 1.9, 3.1), (1, 1)),
        (Reading(2.5, np.nan, np.nan, Doubt.RARE), (1, 1)),
        (Reading(1.5, np.nan, np.nan, Doubt.CONSTANT), (0, 2)),
        (Reading(1.5, 1.5, np.nan, Doubt.LOWER_BOUND), (1, 1)),
        (Reading(np.nan, np.nan, np.nan), (0, 0)),
    ]:
        assert (least.judge(reading), most.judge(reading)) == verdicts


def test_a_range_has_steps_that_suit_its_key():
    made = support.scenario({"hub.rows": 4})
    assert ranges.parse_range("hub.antennas", "4:17", made) == [4, 8, 12, 16]
    assert ranges.parse_range("hub.power_dbm", "29.2:31", made) == [29.2, 29.5, 30, 30.5, 31]
    assert ranges.parse_range("backhaul.bandwidth_mhz", "5:20", made)[:2] == [5, 5.1]
    assert ranges.parse_range("saps.count", "16,4,8", made) == [4, 8, 16]


def test_the_answer_is_the_closed_form_for_one_rayleigh_link(call, tmp_path):
    """M antennas at a mean SNR of 1 serve a target of 7 when a Gamma(M) variable exceeds 7."""
    one = support.one_link(0), {"traffic.rate_mbps": 30, "run.slots": 40}
    words = ["size", written(tmp_path, *one), "--out", "a", "--vary", "hub.antennas=4:16"]
    found = json.loads(
        call(
            *words, "--goal", "served_share>=0.87", "--policy", "alg1", "--max-drops", 30, "--json"
        )
    )
    exact = next(m for m in range(1, 33) if stats.gamma.sf(7, m) >= 0.87)
    assert found["low"] <= exact <= found["value"] <= exact + 1
    assert found["predicted"] in (7, 8)  # without fading, M · SNR must reach the target
    assert found == json.loads((tmp_path / "a" / "size.json").read_text())
    sweep = hs.open_sweep("a")
    assert sweep.grid["hub.antennas"] == [row["hub.antennas"] for row in found["tried"]]
    assert not sweep.failures


def test_the_answer_holds_on_a_fresh_seed_and_a_smaller_value_fails(call, tmp_path):
    source = written(tmp_path, {"saps.power_dbm": 50, "traffic.rate_mbps": 30})
    words = ["--vary", "hub.power_dbm=0:60:6", "--goal", "served_share>=60%", "--max-drops", 30]
    value = json.loads(call("size", source, "--out", "a", *words, "--json"))["value"]
    fresh = {"run.seed": 99, "run.drops": 40, "run.slots": 5}
    shares = [
        hs.simulate(hs.load_scenario(source, fresh | {"hub.power_dbm": power})).summary()
        for power in (value, value - 12)
    ]
    assert shares[0].served_share[0] >= 0.6 > shares[1].served_share[0]


def test_too_few_drops_for_an_interval_are_not_taken_for_a_bottleneck(call, tmp_path):
    one = support.one_link(0), {"traffic.rate_mbps": 30, "run.slots": 40}
    words = ["size", written(tmp_path, *one), "--out", "a", "--vary", "hub.antennas=4,13"]
    goal = ["--goal", "served_share>=0.85", "--policy", "alg1", "--max-drops", 6]
    found = json.loads(call(*words, *goal, "--json"))
    assert found["tried"][-1]["value"] > 0.9
    assert (found["value"], found["low"], found["binds"], found["remedies"]) == (None, 13, None, [])
    answer = " ".join(found["answer"])
    assert "from 13 up meet the goal" in answer
    assert "Set --max-drops to 30" in answer
    assert "widen" not in answer


def test_an_unreachable_goal_names_the_bottleneck(call, tmp_path):
    weak = {"saps.power_dbm": -5, "cell.radius_m": 200, "run.drops": 30}
    words = ["size", written(tmp_path, weak), "--out", "a", "--vary", "hub.antennas=16,32,64"]
    found = json.loads(call(*words, "--goal", "served_share>=0.9", "--json"))
    assert (found["value"], found["low"], found["binds"]) == (None, None, "access link")
    text = call(*words, "--goal", "served_share>=0.9")
    assert "levels off near" in text and "saps.power_dbm" in text and "cut to 10 slots" in text


@pytest.mark.parametrize(
    "vary, goal, message",
    [
        ("hub.antennas=4:8", "served_share=0.9", "write a metric, >= or <="),
        ("hub.antennas=4:8", "served_share>=90", "from 0 to 1"),
        ("hub.antennas=4:8", "served_shar>=0.9", "served_share"),
        ("hub.antennas=4:8", "upt_bps>=1e6", "does not apply"),
        ("hub.antennas=4:8", "gain>=2 W", "bare number"),
        ("hub.antennas=8:4", "gain>=2", "must rise"),
        ("hub.antenas=4:8", "gain>=2", "hub.antennas"),
        ("service.model=elastic,per-user", "gain>=2", "needs numbers"),
        ("run.seed=1:5", "gain>=2", "nothing to size"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_written(call, tmp_path, vary, goal, message):
    assert message in call(
        "size", "quickstart", "--out", "a", "--vary", vary, "--goal", goal, status=2
    )
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    "settings",
    [
        {"traffic.model": "ftp3"},
        {"traffic.daily_profile": [0.1, 1]},
        {"service.model": "per-user"},
        {"control.outage_target": 0.1},
        {"mobility.speed_mps": 1},
        {"csi.delay_slots": 1},
        {"run.policies": ["fair"]},
        {"run.policies": ["alg2(gain_threshold_db=3)"]},
    ],
)
def test_drops_with_a_correlation_time_are_not_shortened(settings):
    assert trials.starts_settled(*gather(support.scenario()))
    assert not trials.starts_settled(*gather(support.scenario(settings)))


@pytest.mark.parametrize("service", ["whole-sap", "per-user", "elastic"])
def test_the_forecast_is_near_the_simulated_backhaul(service):
    ample = {"saps.power_dbm": 60, "hub.antennas": 32, "cell.radius_m": 1000, "users.per_sap": 2}
    made = support.scenario(
        FLAT, ample, {"service.model": service, "run.drops": 6, "run.slots": 20}
    )
    simulated = hs.simulate(made).summary().backhaul_bps[0]
    assert sizing.forecast(*gather(made), "backhaul_bps", 6) == pytest.approx(simulated, rel=0.1)


def test_the_bottleneck_is_found_by_trying_each_remedy(call, tmp_path):
    """SAPs lie so close that they interfere, so more power is no cure and a better choice is."""
    dense = {"saps.count": 12, "cell.radius_m": 150, "traffic.rate_mbps": 10, "run.slots": 3}
    source = written(tmp_path, dense)
    words = ["--vary", "hub.antennas=32", "--goal", "served_share>=0.99", "--max-drops", 12]
    found = json.loads(call("size", source, "--out", "a", *words, "--json"))
    tried = {(each["key"], each["setting"]): each for each in found["remedies"]}
    best = found["remedies"][0]
    assert (best["key"], best["helps"], found["binds"]) == (
        "users.association",
        "yes",
        "access link",
    )
    assert tried["saps.power_dbm", 40]["helps"] == "no"
    assert ("service.model", "elastic") in tried
    assert "users.association" in str(found["answer"]) and "power" not in str(found["answer"])
    same = {"run.drops": 12, "hub.antennas": 32, "users.association": "strongest"}
    share = hs.simulate(hs.load_scenario(source, same)).summary().served_share[0]
    assert best["value"] == pytest.approx(share)
    assert best["change"] == pytest.approx(share - found["tried"][0]["value"])


@pytest.mark.parametrize(
    "settings, metric, wanted, unwanted",
    [
        ({"service.model": "elastic"}, "served_share", "service.sharing", "service.model"),
        ({}, "served_share", "service.model", "access.bandwidth_mhz"),  # which moves the demand
        ({"saps.power_dbm": 95}, "served_share", "hub.power_dbm", "saps.power_dbm"),
        ({}, "served_share_without_saps", "macro.power_dbm", "hub.power_dbm"),
        ({}, "outage", "control.margin_db", "hub.antennas"),  # which is the key that is varied
    ],
)
def test_only_remedies_that_could_matter_are_tried(settings, metric, wanted, unwanted):
    found = remedies.plausible(support.scenario(settings), metric, "hub.antennas", False)
    keys = {remedy.key for remedy in found}
    assert wanted in keys and unwanted not in keys
