"""Grids, antennas and buildings, against their definitions."""

import numpy as np
import pytest

from hetnet_sim.radio.antennas import Arrays
from hetnet_sim.radio.geometry import anywhere, in_each_cell
from hetnet_sim.radio.indoors import IndoorUsers
from hetnet_sim.scenario.layout import layout_of
from hetnet_sim.scenario.schema import Hub, Users
from hetnet_sim.streams import streams
from tests.support import drop, scenario

FIRST = np.zeros(1, np.int64)


def grid(rings, **more):
    return layout_of(scenario({"network": {"layout": "hex", "rings": rings, **more}}))


@pytest.mark.parametrize(("rings", "rest"), [(1, []), (2, [866.025] * 6 + [1000] * 6)])
def test_with_wrap_around_every_site_sees_the_same_grid(rings, rest):
    layout = grid(rings)
    distances = np.sort(np.abs(layout.offsets(layout.sites, layout.sites)))
    np.testing.assert_allclose(distances, [[0] + [500] * 6 + rest] * len(distances), atol=1e-3)
    assert np.abs(grid(rings, wrap_around=False).offsets(layout.sites, layout.sites)).max() > 999


def test_points_are_uniform_over_the_hexagons_or_over_circles_that_overlap():
    layout, rng = grid(1), np.random.default_rng(0)
    points = in_each_cell(layout, rng, 5000)
    offsets = layout.offsets(points, layout.sites)
    assert (np.abs(offsets).argmin(axis=1) == np.repeat(np.arange(7), 5000)).all()
    assert np.mean(np.abs(offsets).min(axis=1) ** 2) == pytest.approx(5 / 36 * 500**2, rel=0.01)
    assert layout.covers(np.array([[749.0, 0], [751, 0]])).tolist() == [True, False]
    pair = layout_of(scenario(), np.array([[0.0, 0], [600, 0]]))
    points = anywhere(pair, rng, 40_000, 0.0)
    lens = 2 * np.pi / 3 - np.sqrt(3) / 2
    in_both = (np.abs(points[:, None] - pair.sites) < 600).all(axis=1)
    assert in_both.mean() == pytest.approx(lens / (2 * np.pi - lens), abs=0.01)


def gain_db(arrays, bearing_deg, slope_deg):
    offset = np.array([1j * np.exp(-1j * np.radians(bearing_deg))])
    return 10 * np.log10(arrays.gains(offset, np.radians([slope_deg]), FIRST)[0])


def test_the_element_is_3_db_down_at_half_its_beamwidth_and_30_db_behind():
    arrays = Arrays(Hub(azimuth_deg=40.0), directional=True)
    found = [gain_db(arrays, *way) for way in ((40, 0), (72.5, 0), (40, -32.5), (220, 0))]
    assert found == pytest.approx([0, -3, -3, -30])
    tilted = Arrays(Hub(mechanical_tilt_deg=10.0), directional=True)
    assert [gain_db(tilted, 0, -10), gain_db(tilted, 0, 22.5)] == pytest.approx([0, -3])


def test_a_tilted_column_is_the_sum_of_its_elements():
    arrays, places = Arrays(Hub(elements=10, tilt_deg=12.0)), np.arange(10)
    for slope_deg in (-40, -12, -3, 20):
        phases = np.pi * places * (np.cos(np.radians(90 - slope_deg)) - np.cos(np.radians(102)))
        expected = 20 * np.log10(abs(np.exp(1j * phases).sum()) / np.sqrt(10))
        assert gain_db(arrays, 0, slope_deg) == pytest.approx(expected)


def test_a_planar_array_has_the_phases_of_its_antennas_places():
    arrays, slope = Arrays(Hub(antennas=6, rows=2, elements=3)), np.radians(-20)
    east, up = np.tile([0, 0.5, 1], 2), np.repeat([0, 1.5], 3)  # in wavelengths; it faces north
    expected = np.exp(2j * np.pi * (east * 0.6 * np.cos(slope) + up * np.sin(slope)))
    np.testing.assert_allclose(
        arrays.response(np.array([3 + 4j]), np.array([slope]), FIRST)[0], expected
    )
    root = arrays.colouring(0.5)
    np.testing.assert_allclose((root.T @ root)[0].real, [1, 0.5, 0.25, 0.5, 0.25, 0.125])


@pytest.mark.parametrize(
    ("high", "wall_db", "deviation_db"), [(0.0, 12.70, 4.4), (1.0, 26.85, 6.5)]
)
def test_buildings_have_the_standards_floors_and_losses(high, wall_db, deviation_db):
    built = IndoorUsers(Users(indoor_share=0.8, high_loss_share=high), 50_000, streams(0, 0))
    inside, walls = built.inside, built.loss_db(3.5) - 0.5 * built.depth_m
    assert inside.mean() == pytest.approx(0.8, abs=0.01)
    assert (walls[~inside] == 0).all() and (built.height_m[~inside] == 1.5).all()
    assert [walls[inside].mean(), walls[inside].std()] == pytest.approx(
        [wall_db, deviation_db], abs=0.1
    )
    assert built.depth_m[inside].mean() == pytest.approx(25 / 3, rel=0.01)
    assert (built.height_m.max(), built.height_m[inside].mean()) == pytest.approx(
        (22.5, 9), rel=0.01
    )


def test_spreading_some_users_moves_no_others_and_they_join_their_strongest_sap():
    settings = {"users.per_sap": 40}
    near, mixed = drop(settings).world, drop(settings, {"users.uniform_share": 0.25}).world
    moved = near.users != mixed.users
    assert 0.15 < moved.mean() < 0.35
    assert np.abs(mixed.users[moved]).min() >= 35 and np.abs(mixed.users[moved]).max() <= 600
    np.testing.assert_array_equal(
        mixed.topology.serving, mixed.channels.access.gains.argmax(axis=1)
    )
