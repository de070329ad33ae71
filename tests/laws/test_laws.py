"""A quick sample of the laws. `python -m benchmarks laws` runs a thousand scenarios."""

import pytest

from hetnet_sim.engine.mac.adaptive_scheduler import AdaptiveScheduler
from tests.laws import checks, observation
from tests.laws.mix import random_settings

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
SEEDS = range(20, 34)
CROWD = {
    "run.policies": ["greedy"],
    "service.model": "elastic",
    "hub.antennas": 1,
    "cell.radius_m": 200,
    "macro.power_dbm": 46,
    "traffic.model": "constant",
    "traffic.rate_mbps": 3,
}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_scenario_obeys_the_laws(seed):
    settings = random_settings(seed)
    # Law 7 is slower, so `test_advice` has a smaller sample of its own.
    laws = [law for law in checks.LAWS.values() if law is not checks.advice_works]
    assert [breach for law in laws for breach in law(settings)] == []


def test_a_light_load_is_served_on_clusters_that_fade_under_the_estimates_error():
    settings = random_settings(1332)
    assert settings["macro.fading"] == "tr38901" and settings["csi.error_db"] == -10
    assert not list(checks.light_load_is_served(settings))


@pytest.fixture
def fresh_runs():
    observation.forget()
    yield
    observation.forget()


def test_the_laws_catch_a_scheduler_that_shares_no_time():
    one_band = CROWD | {"service.subbands": 1}
    assert any("TDMA" in breach for breach in checks.bounds_hold(one_band))
    assert not list(checks.bounds_hold(CROWD))


def test_the_laws_catch_power_that_follows_the_budget(monkeypatch, fresh_runs):
    monkeypatch.setattr(AdaptiveScheduler, "saves_power", False)
    light = CROWD | {"traffic.rate_mbps": 0.01, "csi.error_db": -20.0, "macro.power_dbm": 60}
    assert list(checks.unused_budget_is_not_spent(light | {"hub.antennas": 16}))
