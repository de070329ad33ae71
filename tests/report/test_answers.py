"""The opening sentences say what the traces show, and no more than the intervals support."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import hetnet_sim as hs
from hetnet_sim.report import answer, sweep_answer
from hetnet_sim.report.verdicts import Verdict, quoted, verdict
from tests.support import ROOT

WITH = "throughput_with_saps_bps"
TIMID = "greedy(margin_db=3)"
QUEUES = {"model": "ftp3", "hold_slots": None, "file_size_mb": 0.02}


def said(study):
    module = answer if isinstance(study, hs.Run) else sweep_answer
    return " ".join(part for claim in module.claims(study) for part in claim)


def assert_rounds(pattern, text, values):
    for shown, value in zip(re.search(pattern, text).groups(), values, strict=True):
        assert float(shown) == round(value, len(shown.partition(".")[2]))


@pytest.mark.parametrize(
    ("low", "high", "rough", "expected"),
    [
        (1, 2, False, Verdict.SHOWN),
        (-2, -1, True, Verdict.ROUGH),
        (0, 2, False, Verdict.OPEN),
        (-1, 2, True, Verdict.OPEN),
        (0, 0, False, Verdict.SAME),
        (np.nan, np.nan, True, Verdict.WITHHELD),
    ],
)
def test_only_a_sound_interval_clear_of_zero_shows_a_difference(low, high, rough, expected):
    assert verdict(SimpleNamespace(low=low, high=high, rough=rough)) is expected


def test_a_quoted_value_keeps_its_marks():
    assert quoted(0.1234, np.nan, np.nan, 100 / 3, "%", "+") == "+4.11%*"
    assert quoted(0.02, 0.02, np.nan, 1e3, "ms") == "at least 20 ms"


def test_what_was_carried_includes_the_fallback_and_leaves_out_the_warmup(run, trace):
    means = trace(run, "slots").query("slot >= 23").groupby("policy").mean() / 1e6
    total = means[WITH] + means["throughput_fallback_bps"]
    best, offered = total.idxmax(), means["offered_bps"].iloc[0]
    pattern = rf"Under {best}, the network carried ([\d.]+) .*?, ([\d.]+)% of the ([\d.]+) Mbit"
    assert_rounds(pattern, said(run), [total[best], 100 * total[best] / offered, offered])


def test_a_win_needs_enough_drops(small, trace):
    few, many = (
        hs.simulate(small({"run.drops": drops, "run.slots": 4}), policies=[TIMID, "greedy"])
        for drops in (12, 30)
    )
    assert "greedy wins on throughput." in said(many) and "is rough" not in said(many)
    assert "greedy leads on throughput, but that is not established." in said(few)
    means = trace(few, "slots").pivot_table(WITH, "drop", "policy")
    gaps = 100 * (means[TIMID] - means["greedy"]) / means["greedy"].mean()
    expected = gaps.mean() + stats.t.ppf(0.975, 11) * gaps.sem() * np.array([0, -1, 1])
    assert_rounds(r"\) (-[\d.]+)% \[(\S+), (\S+)\]", said(few), expected)


@pytest.mark.parametrize(
    ("overrides", "words", "never"),
    [
        ({"run.policies": ["alg1"]}, "The main limit was the backhaul's capacity", "Against"),
        ({"run.drops": 1}, "No interval holds for alg2", "wins"),
        ({"run.policies": ["alg1", "alg1(margin_db=0)"]}, "The policies tie", "wins"),
        ({"saps.power_dbm": -40, "hub.antennas": 32}, "limit was the access links", "wins"),
        (
            {"traffic": {"model": "constant", "hold_slots": None, "rate_mbps": 1e-4}}
            | {"hub.antennas": 16, "cell.radius_m": 100},
            "The main limit was the load",
            "did not deliver",
        ),
        (
            {"traffic": {"model": "full-buffer", "hold_slots": None}, "service.model": "elastic"},
            "to users with full buffers",
            "offered",
        ),
        ({"traffic": QUEUES | {"files_per_s": 900}}, "on user-perceived throughput", "wins"),
        ({"traffic": QUEUES | {"files_per_s": 0}}, "No traffic was offered", "limit"),
    ],
)
def test_each_kind_of_run_gets_its_own_answer(small, overrides, words, never):
    text = said(hs.simulate(small(overrides)))
    assert words in text and not re.search(f"{never}|nan|undefined", text)


def test_warnings_hold_what_would_mislead(small, cut_short):
    collapsing = hs.simulate(small({"hub.power_dbm": -30}))
    assert "collapse" in [note.kind for note in answer.warnings(collapsing)]
    assert answer.warnings(cut_short(60))[0].kind == "incomplete"


def test_a_sweep_counts_only_the_points_that_show_a_difference(small, tmp_path):
    scenario = small({"run.slots": 2, "run.policies": ["greedy", TIMID]})
    sweep = hs.sweep(scenario, {"run.drops": [1, 30]}, tmp_path)
    gap = -100 * sweep.compare(metrics=[WITH])["relative"][1]
    assert_rounds(r"is lower at 1 of 2 points, by ([\d.]+)%", said(sweep), [gap])
    assert "No interval holds at 1 of 2 points" in said(sweep)


def test_studies_of_format_1_get_an_answer():
    old = ROOT / "tests" / "fixtures" / "format-1"
    assert "The macro fallback brought" in said(hs.open_run(old / "run"))
    assert "throughput with SAPs is 9.6 Mbit/s" in said(hs.open_sweep(old / "sweep"))
