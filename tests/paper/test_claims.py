import numpy as np
import pytest

from hetnet_sim.paper import claims
from hetnet_sim.paper.claims import Claim, at_least, at_most, printed
from hetnet_sim.studies.statistics.intervals import Estimate, mean


def estimate(value, error, layouts=600):
    return Estimate(value, np.array([error]), layouts)


@pytest.mark.parametrize(("text", "ends"), [("1.80", (1.795, 1.805)), ("70", (69.5, 70.5))])
def test_a_printed_number_stands_for_all_that_rounds_to_it(text, ends):
    assert printed(text)[1:3] == pytest.approx(ends)


def test_a_faithful_copy_of_a_study_of_60_layouts_agrees_19_times_in_20():
    rng = np.random.default_rng(0)
    verdicts = [
        Claim("", printed(f"{rng.normal(3, 1, 60).mean():.4f}"), mean(rng.normal(3, 1, 600)))
        for _ in range(2000)
    ]
    assert np.mean([v.verdict == "agrees" for v in verdicts]) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("value", "verdict"), [(3.36, "agrees"), (3.37, "differs"), (3.21, "differs")]
)
def test_the_allowance_adds_the_papers_sampling_error(value, verdict):
    claim = Claim("", printed("3.29"), estimate(value, 0.01))
    assert claim.allowance == pytest.approx(1.964 * 0.01 * np.sqrt(11), rel=1e-3)
    assert claim.verdict == verdict


def test_words_agree_only_if_our_whole_interval_bears_them_out():
    assert Claim("", at_least("increases", 1), estimate(1.1, 0.1)).verdict == "differs"
    assert Claim("", at_least("increases", 1), estimate(1.3, 0.1)).verdict == "agrees"
    assert Claim("", at_most("small", 5), estimate(4, 1)).verdict == "differs"


@pytest.mark.parametrize(("value", "matches"), [(8.3, True), (2.0, False), (np.nan, False)])
def test_an_unstated_setting_leaves_the_verdict_open_but_shows_the_match(value, matches):
    claim = Claim("", printed("8.3"), estimate(value, 0.01), "user links")
    row = claims.comparison({"gain": claims.Result({}, [claim])}).iloc[0]
    assert (row["verdict"], row["matches"]) == ("not determined by the paper", matches)
