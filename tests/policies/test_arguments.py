"""Policies with arguments, and all that a `Slot` tells them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from tests.support import scenario, simulate, timeless


class Floor:
    def __init__(self, floor_db=-200.0):
        self.floor = 10 ** (floor_db / 10)

    def decide(self, slot):
        targets = slot.targets * (slot.gains > self.floor)
        return hs.admit(slot.channels, targets, slot.power_budget, slot.noise)


def rows(run, policy):
    return timeless(run.slots(policy=policy)).drop(columns="policy")


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("alg2", "margin_db", 2),
        ("alg2-static", "outage_target", 0.2),
        ("fair", "fair_solver", "exact"),
    ],
)
def test_an_argument_acts_as_its_control_key_does_on_that_policy_alone(name, key, value):
    text = f"{name}({key}={value!r})"
    paired = hs.simulate(scenario({"run.policies": [name, text]}))
    keyed = simulate({f"control.{key}": value}, policies=[name])
    pd.testing.assert_frame_equal(rows(paired, text), rows(keyed, name))
    pd.testing.assert_frame_equal(rows(paired, name), rows(simulate(policies=[name]), name))
    assert hs.load_scenario(paired.path / "scenario.toml").run.policies == [name, text]


def test_text_factories_and_partials_make_the_same_policy():
    text = f"{__name__}:Floor(floor_db=-110)"
    run = simulate(
        policies=[text, partial(Floor, floor_db=-110), {"mine": lambda: Floor(-110)}, Floor]
    )
    assert run.policies == [text, "Floor(floor_db=-110)", "mine", "Floor"]
    first, *others, default = run.summary().served_saps
    assert others == [first, first] and first < default


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ("alg2(margin_db=__import__('os').getpid())", "nothing is evaluated"),
        ("alg2(margin_db=1+1)", "nothing is evaluated"),
        ("alg2(margin_db=1)(2)", "nothing is evaluated"),
        ("alg2(**{'margin_db': 1})", "nothing is evaluated"),
        ("alg2(margin_db=2", "nothing is evaluated"),
        ("alg2(margin=2)", "Did you mean margin_db"),
        ("alg2(2)", "name each argument"),
        ("alg2(margin_db=-1)", "margin_db must be greater than or equal to 0"),
        (f"{__name__}:Floor(flor_db=1)", "unexpected keyword argument 'flor_db'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(policy, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        simulate(policies=[policy], out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_swept_argument_gives_one_curve_for_each_policy_that_takes_it(tmp_path):
    base, policies = scenario({"run.slots": 10}), [partial(Floor, floor_db=0), "alg2"]
    hs.sweep(base, {"policy.floor_db": [-200]}, tmp_path, policies=policies)
    result = hs.sweep(base, {"policy.floor_db": [-200, -100, 0]}, tmp_path, policies=policies)
    assert "at 1 of 3 points" in result.notes()[0]
    assert result.run(1).policies == ["Floor(floor_db=-100)", "alg2"]
    table = result.table().query("metric == 'served_saps'")
    curves = table.pivot(index="policy.floor_db", columns="policy", values="value")
    assert curves.Floor[-200] > curves.Floor[-100] > curves.Floor[0] == 0
    assert curves.alg2.nunique() == 1
    with pytest.raises(ValueError, match="takes that argument"):
        hs.sweep(base, {"policy.ceiling_db": [1]}, tmp_path / "other", policies=policies)


def test_a_policy_that_fixes_the_swept_argument_stays_as_a_reference(tmp_path):
    policies = ["alg2", "alg2(margin_db=1)"]
    result = hs.sweep(
        scenario({"run.slots": 2}), {"policy.margin_db": [3]}, tmp_path, policies=policies
    )
    assert result.run(0).policies == ["alg2(margin_db=3)", "alg2(margin_db=1)"]


def test_a_slot_tells_the_hop_positions_demand_backlog_and_last_deliveries():
    seen = []

    class Watcher(Floor):
        def decide(self, slot):
            seen.append(slot)
            return super().decide(slot)

    traffic = {"model": "ftp3", "hold_slots": 1, "files_per_s": 100, "file_size_mb": 0.02}
    settings = {"traffic": traffic, "users.per_sap": 2, "macro.fallback": True}
    run = simulate(settings, policies=[Watcher])
    slots, nodes = run.slots(), run.layout().set_index("kind")[["x_m", "y_m"]]
    assert [slot.hop for slot in seen[:3]] == ["backhaul", "macro", "fallback"]
    ours = slots.throughput_with_saps_bps + slots.throughput_fallback_bps
    for hop, kind, tag, sent in (
        ("backhaul", "sap", "", ours),
        ("macro", "user", "_without_saps", slots.throughput_without_saps_bps),
    ):
        told = [slot for slot in seen if slot.hop == hop]
        np.testing.assert_array_equal(told[-1].positions_m, nodes.loc[kind])
        np.testing.assert_allclose([s.delivered_bps.sum() for s in told], sent.shift(fill_value=0))
        before = slots[f"backlog{tag}_bits"] + sent * 1e-3
        np.testing.assert_allclose([s.backlog_bits.sum() for s in told], before, atol=1e-3)
        for slot in told:
            np.testing.assert_allclose(10e6 * np.log2(1 + slot.targets), slot.demand_bps)


def test_a_name_does_not_hide_a_changed_argument(tmp_path):
    simulate(out=tmp_path, policies={"mine": partial(Floor, floor_db=-110)})
    with pytest.raises(ValueError, match="policy mine has changed"):
        simulate(out=tmp_path, policies={"mine": partial(Floor, floor_db=-100)}, resume=True)
