import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import hetnet_sim as hs
from hetnet_sim.scenario.time_axis import batch_edges
from hetnet_sim.studies import formats
from hetnet_sim.studies.diagnostics.caveats import FILES_NOTE
from hetnet_sim.studies.statistics import intervals
from tests.support import STATIC, simulate, timeless

TRIALS = 1000


def correlated(rng, shape):
    """Unit-variance noise with a correlation of 0.95 from slot to slot, about a mean of 5."""
    noise = signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.standard_normal(shape))
    return 5 + noise[..., 200:]


def coverage(estimates, truth):
    return np.mean([abs(e.value - truth) <= e.half_width for e in estimates])


def test_batch_means_cover_the_mean_of_correlated_slots_95_percent_of_the_time():
    slots = correlated(np.random.default_rng(0), (TRIALS, 8200))
    edges = batch_edges(8000, 0)
    batches = np.add.reduceat(slots, edges[:-1], axis=1)
    assert coverage([intervals.ratio(b, np.diff(edges)) for b in batches], 5) == pytest.approx(
        0.95, abs=0.02
    )
    assert coverage(map(intervals.mean, slots), 5) < 0.4


def test_intervals_across_drops_cover_means_and_ratios_95_percent_of_the_time():
    rng = np.random.default_rng(1)
    layouts = rng.standard_normal((TRIALS, 8))
    tops = correlated(rng, (TRIALS, 8, 300)).mean(axis=2) + layouts
    bottoms = 2 + 0.2 * layouts + 0.2 * rng.standard_normal((TRIALS, 8))
    assert coverage(map(intervals.mean, tops), 5) == pytest.approx(0.95, abs=0.02)
    assert coverage(map(intervals.ratio, tops, bottoms), 2.5) == pytest.approx(0.95, abs=0.02)


def test_the_bootstrap_covers_a_percentile_of_users_who_share_their_drop():
    rng = np.random.default_rng(2)
    runs = 0.6 * rng.standard_normal((150, 20, 1)) + 0.8 * rng.standard_normal((150, 20, 30))
    estimates = [intervals.bootstrap(lambda d, r=r: np.quantile(r[d], 0.05), 20) for r in runs]
    assert coverage(estimates, stats.norm.ppf(0.05)) == pytest.approx(0.95, abs=0.04)


SETTINGS = {"run.slots": 130, "run.warmup_slots": 30, "traffic.hold_slots": 5, "run.drops": 5}
POLICIES = ["alg1", "alg2-static"]


@pytest.fixture(scope="module")
def run():
    return simulate(SETTINGS, {"backhaul.bandwidth_mhz": 30}, policies=POLICIES)


def test_summary_results_are_those_of_the_traces_after_the_warm_up(run):
    row, slots = run.summary().iloc[1], run.slots(policy="alg2-static").query("slot >= 30")
    total, links = slots.sum(numeric_only=True), run.links(policy="alg2-static")
    access = links.query("hop == 'access' and slot >= 30")
    rates = 10e6 * np.log2(1 + access.target_sinr) * (access.reason == "served")
    users = rates.groupby([access["drop"], access.node]).mean()
    backhaul = links.query("hop == 'backhaul'")
    admitted = (backhaul.reason != "rejected").to_numpy().reshape(5, 130, 6)
    gain = total.throughput_with_saps_bps / total.throughput_without_saps_bps
    expected = {
        "gain": gain,
        "gain_per_hz": gain * 10 / 40,
        "outage": 1 - total.served_saps / total.admitted_saps,
        "energy_per_bit_j": (total.hub_power_w + total.sap_power_w)
        / total.throughput_with_saps_bps,
        "solves": total.solved / 5,
        "churn": (admitted[:, 30:] != admitted[:, 29:-1]).sum() / 500,
        "user_mean_bps": users.mean(),
        "user_p5_bps": users.quantile(0.05),
        "jain": users.groupby("drop").apply(lambda x: x.sum() ** 2 / (6 * (x**2).sum())).mean(),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    drops = slots.groupby("drop").served_saps.mean()
    student = stats.ttest_1samp(drops, 0).confidence_interval()
    assert (row.low_served_saps, row.high_served_saps) == pytest.approx(tuple(student))


def test_comparisons_are_paired_by_drop(run):
    drops = run.slots().query("slot >= 30").groupby(["policy", "drop"]).served_saps.mean()
    paired = stats.ttest_rel(drops["alg1"], drops["alg2-static"]).confidence_interval()
    row = run.compare("alg2-static", ["served_saps"]).iloc[0]
    assert (row.policy, row.low, row.high) == ("alg1", *map(pytest.approx, paired))


@pytest.mark.parametrize("every", [0, 17])
def test_thinning_links_changes_no_result(run, every):
    thinned = simulate(
        SETTINGS, {"backhaul.bandwidth_mhz": 30, "traces.links_every": every}, policies=POLICIES
    )
    assert set(thinned.links().slot) == set(range(0, 130, every) if every else ())
    pd.testing.assert_frame_equal(timeless(thinned.summary()), timeless(run.summary()))


def test_one_drop_uses_batch_means_and_says_so():
    run = simulate(STATIC, {"run.slots": 400, "traffic.hold_slots": 1})
    batches = run.slots().throughput_with_saps_bps.to_numpy().reshape(20, 20).mean(axis=1)
    student = stats.ttest_1samp(batches, 0).confidence_interval()
    assert run.summary().high_throughput_with_saps_bps[0] == pytest.approx(student.high)
    assert "hold for this one layout only" in run.notes()[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("slots", [1, 60])
def test_a_ratio_over_zero_is_undefined(slots):
    summary = simulate({"macro.power_dbm": -100, "run.slots": slots}).summary()
    assert summary.throughput_without_saps_bps[0] == 0
    assert formats.records(summary)[0]["gain"] is None
    assert ["Gain: with / without", "undefined"] in formats.summary_grid(summary)


def test_names_stay_text_in_csv_and_latex():
    table = pd.DataFrame({"policy": ["=cmd()", "@a", "plain"], "value": [-1.0, 2, 3]})
    assert formats.to_csv(table) == "policy,value\n'=cmd(),-1.0\n'@a,2.0\nplain,3.0\n"
    latex = formats.to_latex([["a_b & 5%", r"\input{x}"]], ["one\n\\evil"])
    assert r"a\_b \& 5\% & \textbackslash{}input\{x\} \\" in latex
    assert latex.startswith("% one \\evil\n")


def test_only_a_scenario_with_files_points_to_how_they_were_read(tmp_path):
    tiny = {"run.slots": 1, "run.drops": 1, "saps.count": 2, "run.policies": ["alg2"]}
    assert FILES_NOTE not in hs.simulate(hs.load_scenario("street-grid", tiny)).notes()
    (tmp_path / "sites.csv").write_text("x,y\n100,0\n")
    with_file = hs.load_scenario("quickstart", tiny | {"saps.file": tmp_path / "sites.csv"})
    assert FILES_NOTE in hs.simulate(with_file).notes()
