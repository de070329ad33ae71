import numpy as np
import pandas as pd
import pytest

from hetnet_sim.models import Paths, Walk
from hetnet_sim.radio.geometry import Waypoints, as_points, as_rows, associate, scatter
from hetnet_sim.radio.large_scale import LargeScale, Mounting
from hetnet_sim.radio.pathloss import MODELS
from hetnet_sim.radio.shadowing import ShadowingField
from hetnet_sim.scenario.schema import Link
from hetnet_sim.streams import streams
from tests.support import outside_file

MOUNTING = Mounting(3.5, 25, 1.5)
log = np.log10


def loss(model, metres, los, mounting=MOUNTING):
    paths = Paths(np.array([metres * 1.0]), np.array([los]), np.zeros(1), *mounting[:3], None, None)
    return MODELS[model].loss_db(paths)[0]


def links(metres, count=40_000, **settings):
    link, ends = Link(**settings), (np.zeros(1, complex), np.full(count, metres + 0j))
    return LargeScale(link, MODELS[link.path_loss], streams(0, 0), *ends, MOUNTING)


def test_tr38901_matches_the_known_values():
    for row in pd.read_csv(outside_file("tr38901_vectors.csv")).itertuples():
        mounting = Mounting(row.fc_ghz, row.h_bs_m, row.h_ut_m)
        ours = loss(f"tr38901-{row.scenario.lower()}", row.d2d_m, bool(row.los), mounting)
        assert ours == pytest.approx(row.loss_db, abs=0.01)


NEAR, FAR, BREAK = np.hypot(100, 23.5), np.hypot(2000, 23.5), 4 * 24 * 0.5 * 3.5e9 / 299_792_458


@pytest.mark.parametrize(
    ("model", "metres", "los", "expected"),
    [
        ("paper", 100, False, 128 - 37.6),
        ("tr36814-macro", 100, False, 128.1 - 37.6),
        ("tr36814-pico", 10, False, 140.7 - 2 * 36.7),
        ("tr36814-relay", 100, True, 100.7 - 23.5),
        ("tr36814-relay", 100, False, 125.2 - 36.3),
        ("tr38901-uma", 100, True, 28 + 22 * log(NEAR) + 20 * log(3.5)),
        ("tr38901-uma", 2000, True, 28 + log(FAR**40 * 3.5**20) - 9 * log(BREAK**2 + 23.5**2)),
        ("tr38901-uma", 100, False, 13.54 + 39.08 * log(NEAR) + 20 * log(3.5)),
        ("tr38901-umi", 100, True, 32.4 + 21 * log(NEAR) + 20 * log(3.5)),
        ("tr38901-umi", 2000, True, 32.4 + log(FAR**40 * 3.5**20) - 9.5 * log(BREAK**2 + 23.5**2)),
        ("tr38901-umi", 100, False, 22.4 + 35.3 * log(NEAR) + 21.3 * log(3.5)),
    ],
)
def test_path_loss_follows_its_formula(model, metres, los, expected):
    assert loss(model, metres, los) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "scale_m"), [("tr38901-uma", 63), ("tr38901-umi", 36), ("tr36814-relay", 72)]
)
def test_line_of_sight_has_the_models_probability(model, scale_m):
    expected = 18 / 90 + np.exp(-90 / scale_m) * (1 - 18 / 90)
    assert links(90, path_loss=model, decorrelation_m=0).los.mean() == pytest.approx(
        expected, abs=0.01
    )
    assert links(15, 100, path_loss=model).los.all()


def test_tall_uma_receivers_draw_their_environment_height():
    c = 0.7**1.5 * 1.25 * 2**3 * np.exp(-200 / 150)
    chance = np.random.default_rng(0).random(40_000)
    heights = pd.Series(MODELS["tr38901-uma"].clutter_m(np.full(40_000, 200.0), 20, chance))
    expected = {1: 1 / (1 + c)} | dict.fromkeys((12, 15, 18), c / (1 + c) / 3)
    assert heights.value_counts(normalize=True).to_dict() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("hub_m", "sap_m"), [(10, 20), (12, 20), (16, 22), (25, 60)])
def test_a_transmitter_below_its_receiver_does_not_beat_free_space(hub_m, sap_m):
    metres = np.repeat([100.0, 200, 400], 100)
    chance = np.tile(np.arange(100) / 100, 3)
    paths = Paths(metres, metres > 0, chance, 28, hub_m, sap_m, None, None)
    free_space_db = 20 * log(4 * np.pi * np.hypot(metres, sap_m - hub_m) * 28e9 / 299_792_458)
    assert MODELS["tr38901-uma"].loss_db(paths) == pytest.approx(free_space_db, abs=1)


@pytest.mark.parametrize(
    ("settings", "deviation"),
    [
        ({}, 10),
        ({"shadowing_db": 3}, 3),
        ({"path_loss": "tr38901-umi", "los": "never", "decorrelation_m": 0}, 7.82),
        ({"path_loss": "tr38901-uma", "los": "always", "decorrelation_m": 0}, 4),
    ],
)
def test_shadowing_is_log_normal_and_drifts_with_the_stated_correlation(settings, deviation):
    large = links(300, **settings)
    before = 10 * log(large.gains[:, 0])
    for _ in range(3):
        large.drift(0.9)
    large.update(np.full(40_000, 300 + 0j))
    after = 10 * log(large.gains[:, 0])
    assert after.mean() == pytest.approx(
        5 - loss(large.link.path_loss, 300, large.los[0, 0]), abs=0.15
    )
    assert (before.std(), after.std()) == pytest.approx((deviation, deviation), rel=0.02)
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(0.9**3, abs=0.01)


def test_spatial_shadowing_decorrelates_exponentially():
    rng, places = np.random.default_rng(0), np.array([0, 10, 50j, 100 + 100j])
    values = np.hstack([ShadowingField(rng, 200, 50.0).at(places) for _ in range(500)])
    np.testing.assert_allclose(
        np.cov(values), np.exp(-np.abs(places[:, None] - places) / 50), atol=0.03
    )


def test_rician_k_is_log_normal_in_line_of_sight_and_zero_out_of_it():
    large = links(60, path_loss="tr38901-umi", decorrelation_m=0)
    k_db = 10 * log(large.k_factors[large.los])
    assert (k_db.mean(), k_db.std()) == pytest.approx((9, 5), abs=0.15)
    assert not large.k_factors[~large.los].any()


def test_points_are_uniform_over_their_ring():
    points = scatter(np.random.default_rng(0), 50_000, 30, 10)
    assert 10 <= np.abs(points).min() <= np.abs(points).max() <= 30
    assert np.mean(np.abs(points) < 20) == pytest.approx(300 / 800, abs=0.01)
    assert abs(points.mean()) < 0.3


def test_walkers_keep_their_speed_and_settle_to_the_random_waypoint_density():
    centres = np.full(5000, 500 + 0j)
    rng, homes = np.random.default_rng(0), as_rows(centres)
    walkers = Waypoints(2000, 100, rng, centres)
    before = walkers.move(Walk(1, 1, homes, homes, rng))
    walkers.step_m = 0.5
    after = as_points(walkers.move(Walk(2, 1, before, homes, rng)))
    steps, reach = np.abs(after - as_points(before)), np.abs(after - centres)
    assert (np.median(steps), steps.max()) == pytest.approx((0.5, 0.5))
    assert reach.max() <= 100
    # A point on a leg, weighted by the leg's length, by plain sampling.
    a, b = scatter(np.random.default_rng(1), 400_000, 100).reshape(2, -1)
    along = a + (b - a) * np.random.default_rng(2).random(len(a))
    assert reach.mean() == pytest.approx(np.average(np.abs(along), weights=np.abs(b - a)), rel=0.02)


def test_a_user_changes_sap_only_beyond_the_hysteresis_or_when_its_own_is_down():
    gains, first = np.array([[1, 1.9], [1, 2.1], [1, 0.1]]), np.zeros(3, int)
    assert associate(gains, first, np.array([True, True]), 2.0).tolist() == [0, 1, 0]
    assert associate(gains, first, np.array([False, True]), 2.0).tolist() == [1, 1, 1]
    assert associate(gains, first + 1, np.array([False, False]), 2.0).tolist() == [1, 1, 1]
