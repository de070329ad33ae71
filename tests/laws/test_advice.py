"""Law 7 on a few scenarios. `python -m benchmarks laws` runs it on many."""

import pytest

from hetnet_sim.studies.diagnostics import bottleneck
from tests.laws.advice import advice_works, notes_are_true
from tests.laws.mix import random_settings

SEEDS = range(30, 38)


@pytest.mark.parametrize("seed", SEEDS)
def test_advice_works(seed):
    assert list(advice_works(random_settings(seed))) == []


@pytest.mark.parametrize(
    ("words", "breach"),
    [
        ("the access links", "relieving the other hop"),
        ("the noise. Raise saps.power_dbm", "no check follows this note"),
    ],
)
def test_the_law_catches_a_false_diagnosis(monkeypatch, words, breach):
    weak_hub = {"run.slots": 4, "run.drops": 1, "run.policies": ["alg2"], "hub.power_dbm": -10.0}
    weak_hub |= {"service.model": "elastic", "traffic.model": "constant", "saps.count": 4}
    assert list(notes_are_true(weak_hub)) == []
    false = bottleneck.Limit(bottleneck.ACCESS, words, lost_share=1.0)
    monkeypatch.setattr(bottleneck, "main_limit", lambda policy, samples: false)
    assert breach in " ".join(notes_are_true(weak_hub))
