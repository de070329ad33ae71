"""Gases and rain against the ITU-R's own values."""

import numpy as np
import pandas as pd
import pytest

from hetnet_sim.atmosphere.gases import dry_air_db_per_km, gas_db_per_km, vapour_db_per_km
from hetnet_sim.atmosphere.rain import RainFades, power_law
from tests.support import outside_file

POLARISATIONS = {0: "horizontal", 90: "vertical", "H": "horizontal", "V": "vertical"}


def examples(name):
    return pd.read_csv(outside_file(f"weather/{name}.csv")).itertuples()


def fades(carrier_ghz, r001_mm_h, length_km, polarisation="vertical"):
    return RainFades(carrier_ghz, power_law(carrier_ghz, polarisation), r001_mm_h, length_km)


def test_gases_match_the_validation_examples():
    for row in examples("p676_examples"):
        assert dry_air_db_per_km(row.f_ghz) == pytest.approx(row.oxygen_db_per_km, rel=1e-3)
        assert vapour_db_per_km(row.f_ghz) == pytest.approx(row.vapour_db_per_km, rel=2e-3)
        assert gas_db_per_km(row.f_ghz) == pytest.approx(row.db_per_km, rel=1e-3)


def test_gases_have_their_well_known_peaks():
    assert gas_db_per_km(60) == pytest.approx(15, rel=0.03)  # TR 38.901, table 7.6.1-1
    for low, high, peak_ghz in ((15, 30, 22.2), (40, 100, 60.5), (100, 130, 118.75)):
        carriers = np.arange(low, high, 0.25)
        assert max(carriers, key=gas_db_per_km) == pytest.approx(peak_ghz, abs=1)


def test_rain_matches_the_validation_examples():
    for row in examples("p838_examples"):
        law = power_law(row.f_ghz, POLARISATIONS[row.tilt_deg], np.radians(row.elevation_deg))
        assert law == pytest.approx((row.k, row.alpha), rel=1e-6)
        assert law.db_per_km(row.rain_mm_h) == pytest.approx(row.db_per_km, rel=1e-6)


@pytest.mark.parametrize(
    ("carrier_ghz", "horizontal", "vertical"),
    [
        (10, (0.01217, 1.2571), (0.01129, 1.2156)),
        (28, (0.2051, 0.9679), (0.1964, 0.9277)),
        (60, (0.8606, 0.7656), (0.8515, 0.7486)),
    ],
)
def test_rain_matches_table_5_of_p838(carrier_ghz, horizontal, vertical):
    assert power_law(carrier_ghz, "horizontal") == pytest.approx(horizontal, rel=5e-4)
    assert power_law(carrier_ghz, "vertical") == pytest.approx(vertical, rel=5e-4)


def test_fades_match_another_implementation():
    for row in examples("rain_fades"):
        ours = fades(row.f_ghz, row.r001_mm_h, row.length_km, POLARISATIONS[row.polarisation])
        assert ours.fade_db(row.percent_time) == pytest.approx(row.fade_db, rel=1e-4)


def test_a_short_path_has_the_largest_distance_factor():
    uniform_db = 0.1964 * 40**0.9277 * 0.05
    assert fades(28, 40, 0.05).fade_db(0.01) == pytest.approx(2.5 * uniform_db, rel=5e-3)


@pytest.mark.parametrize("carrier_ghz", [2, 28, 60, 100])
def test_availability_inverts_the_fade_and_stops_where_the_law_does(carrier_ghz):
    path = fades(carrier_ghz, 45, 0.8)
    percents = np.array([30, 1, 0.3, 0.01, 0.002])
    margins_db = np.array([path.fade_db(percent) for percent in percents])
    np.testing.assert_allclose(100 * (1 - path.availability(margins_db)), percents, rtol=1e-6)
    ends = path.availability(np.array([-np.inf, -3, 0, 1e3]))
    np.testing.assert_allclose(ends, [0, 0, 0, 0.99999], rtol=1e-15)
    rising = path.availability(np.geomspace(1e-9, 1e3, 500))
    assert (np.diff(rising) >= 0).all()
