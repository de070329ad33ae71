"""Line of sight among buildings, against clipped polygons, sampled zones and outside answers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely

import hetnet_sim as hs
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.radio.geometry import as_points
from hetnet_sim.radio.line_of_sight import Antennas, line_of_sight
from tests.cities import clipped_line_of_sight, random_city, random_links
from tests.support import outside_file

WAVELENGTH_M = 0.1
CARRIER_GHZ = 2.99792458


def test_straight_lines_agree_with_clipping_each_against_the_polygons():
    city = random_city(150)
    one, other = random_links(city, 1500)
    clear = line_of_sight(city, one, other, 28, 0)
    assert 0.1 < clear.mean() < 0.9
    assert (clear == clipped_line_of_sight(city, one, other)).all()
    assert (clear == line_of_sight(pickle.loads(pickle.dumps(city)), other, one, 28, 0)).all()


def zone_is_sampled_clear(city, start, end, clearance):
    """Points on the surface of the zone, from the radius √(λ d1 d2 / d)."""
    length = np.linalg.norm(end - start)
    across = np.linalg.svd((end - start)[None])[2][1:]
    shares = np.linspace(0, 1, 500)[:, None, None]
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]
    radii = clearance * np.sqrt(WAVELENGTH_M * length * shares * (1 - shares))
    rims = np.cos(turns) * across[0] + np.sin(turns) * across[1]
    x, y, z = (start + shares * (end - start) + radii * rims).reshape(-1, 3).T
    return not any(
        shapely.contains_xy(footprint, x[z < height], y[z < height]).any()
        for footprint, height in zip(city.footprints, city.heights_m, strict=True)
    )


def test_the_fresnel_zone_agrees_with_points_sampled_on_it():
    city = random_city(6)
    one, other = random_links(city, 600)
    by_line = line_of_sight(city, one, other, CARRIER_GHZ, 0)
    by_zone = line_of_sight(city, one, other, CARRIER_GHZ, 2)
    assert not (by_zone & ~by_line).any()
    grazing = np.flatnonzero(by_line & ~by_zone)[:30]
    assert len(grazing) == 30
    for link in [*grazing, *np.flatnonzero(by_zone)[:30]]:
        ends = (
            np.array([end.places[link].real, end.places[link].imag, end.heights_m[link]])
            for end in (one, other)
        )
        # Samples can only miss an obstacle, so the zone is widened where one is expected.
        clearance = 2 if by_zone[link] else 2.2
        assert zone_is_sampled_clear(city, *ends, clearance) == by_zone[link]


@pytest.mark.parametrize("share, is_clear", [(0.999, False), (1.001, True)])
def test_a_roof_or_a_corner_must_be_six_tenths_of_the_radius_away(share, is_clear):
    gap_m = share * 0.6 * np.sqrt(WAVELENGTH_M * 100 * 300 / 400)
    ends = (Antennas(np.array([0j]), 20.0), Antennas(np.array([400 + 0j]), 20.0))
    for footprint, height_m in (
        (shapely.box(90, -50, 100, 50), 20 - gap_m),
        (shapely.box(90, gap_m, 100, 50), 90),
    ):
        city = City(np.array([footprint]), np.array([height_m]))
        assert line_of_sight(city, *ends, CARRIER_GHZ, 0.6) == is_clear
        assert line_of_sight(city, *ends, CARRIER_GHZ, 0)


def test_a_roof_blocks_what_is_under_it_unless_that_is_an_indoor_user():
    city = City(np.array([shapely.box(0, 0, 50, 50), shapely.box(60, 0, 70, 50)]), np.full(2, 9.0))
    masts = Antennas(np.array([30 + 25j, -40 + 25j, 100 + 25j]), np.array([100.0, 10, 10]))
    assert not line_of_sight(city, Antennas(25 + 25j, 1.5), masts, 28, 0.6).any()
    indoors = Antennas(25 + 25j, 1.5, indoors=True)
    assert line_of_sight(city, indoors, masts, 28, 0.6).tolist() == [True, True, False]


def test_a_long_link_is_blocked_by_a_building_far_from_its_ends():
    city = City(np.array([shapely.box(5e5, -9, 5e5 + 9, 9)]), np.array([30.0]))
    far = Antennas(np.array([1e6 + 0j, 1e6 + 400j, 0j]), 10.0)
    assert line_of_sight(city, Antennas(0j, 10.0), far, 28, 0.6).tolist() == [False, True, True]


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
def test_manhattan_agrees_with_a_ray_tracer():
    links = pd.read_csv(outside_file("city/line_of_sight.csv"))
    keys = {
        "buildings": {"file": outside_file("city/buildings.geojson"), "default_height_m": 17.6},
        "hub": {"latitude": 40.778, "longitude": -73.956},
    }
    inputs = read_inputs(hs.load_scenario("quickstart", keys), ["alg2"])
    ends = [
        Antennas(
            as_points(inputs.frame.positions(links[[f"{end}_lon", f"{end}_lat"]].to_numpy())),
            links[f"{end}_height_m"].to_numpy(),
        )
        for end in ("hub", "pole")
    ]
    assert (line_of_sight(inputs.city, *ends, 28, 0) == links["los"]).mean() >= 0.99
