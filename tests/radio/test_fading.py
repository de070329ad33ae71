from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from hetnet_sim.kernels.slot.draws import complex_normal
from hetnet_sim.radio.antennas import Arrays
from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.radio.estimate import Estimator
from hetnet_sim.radio.fading import Fader, ScalarChannel, scattering
from hetnet_sim.scenario.schema import Access, Backhaul, Csi, Hub
from hetnet_sim.streams import streams

GAIN, COUNT = 4.0, 4000


def large_scale(k=0.0):
    """Receivers 30 degrees clockwise from north."""
    offsets = np.full((COUNT, 1), 100 * np.exp(1j * np.radians(60)))
    return SimpleNamespace(
        gains=np.full((COUNT, 1), GAIN),
        k_factors=np.full((COUNT, 1), k),
        offsets=offsets,
        slopes=np.zeros((COUNT, 1)),
    )


def fader(link, antennas):
    rng, shape = np.random.default_rng(0), (COUNT, antennas)
    return Fader(scattering(link, rng, shape, 1e-3), rng, shape, 1e-3)


def array_channel(k=0.0, azimuth_deg=0.0, **settings):
    link = Backhaul(**settings)
    return ArrayChannel(link, large_scale(k), fader(link, 4), Arrays(Hub(azimuth_deg=azimuth_deg)))


def correlation(one, other):
    return np.mean(one * other.conj()) / GAIN


@pytest.mark.parametrize("doppler_hz", [None, 50.0])
def test_rayleigh_entries_are_uncorrelated_with_exponential_power(doppler_hz):
    channels = array_channel(doppler_hz=doppler_hz).draw(0, 1)[0]
    assert stats.kstest(np.abs(channels.ravel()) ** 2 / GAIN, "expon").statistic < 0.015
    np.testing.assert_allclose(channels.conj().T @ channels / COUNT / GAIN, np.eye(4), atol=0.05)
    assert abs(np.mean(channels**2)) < 0.03 * GAIN


def test_without_doppler_slots_are_independent():
    channel = array_channel()
    assert abs(correlation(*channel.draw(0, 2))) < 0.03


def test_with_doppler_the_correlation_is_j0_at_every_lag():
    channel = array_channel(doppler_hz=50.0)
    slots = channel.draw(0, 30)
    expected = special.j0(2 * np.pi * 50e-3 * np.arange(30))
    np.testing.assert_allclose([correlation(slots[0], h) for h in slots], expected, atol=0.03)


def test_antennas_have_exponential_correlation():
    channels, apart = array_channel(antenna_correlation=0.7).draw(0, 1)[0], np.arange(4)
    expected = 0.7 ** np.abs(apart[:, None] - apart)
    np.testing.assert_allclose(channels.conj().T @ channels / COUNT / GAIN, expected, atol=0.05)


@pytest.mark.parametrize(("azimuth_deg", "sine"), [(0, 0.5), (30, 0.0)])
def test_rician_mean_is_the_steering_vector(azimuth_deg, sine):
    channels = array_channel(3.0, azimuth_deg, fading="rician").draw(0, 1)[0]
    expected = np.sqrt(GAIN * 3 / 4) * np.exp(1j * np.pi * sine * np.arange(4))
    np.testing.assert_allclose(channels.mean(axis=0), expected, atol=0.05)
    assert channels.var(axis=0) == pytest.approx(GAIN / 4, rel=0.06)


@pytest.mark.parametrize("doppler_hz", [None, 50.0])
@pytest.mark.parametrize(("fading", "k"), [("rayleigh", 0.0), ("rician", 3.0)])
def test_access_power_gains_are_noncentral_chi_squared(fading, k, doppler_hz):
    link = Access(fading=fading, doppler_hz=doppler_hz)
    powers = ScalarChannel(link, large_scale(k), fader(link, 1)).draw(0, 1).ravel()
    law = stats.ncx2(2, 2 * k + 1e-12, scale=GAIN / (2 * (k + 1)))
    assert stats.kstest(powers, law.cdf).statistic < 0.025


def test_estimates_are_late_by_the_delay():
    estimator = Estimator(Csi(delay_slots=2), np.random.default_rng(0), (1, 1))
    channels = np.arange(6).reshape(6, 1, 1) + 1j
    seen = [estimator.observe(t, channels[t : t + 3], np.ones(1)) for t in (0, 3)]
    assert np.ravel(seen).real.tolist() == [0, 0, 0, 1, 2, 3]


def test_estimation_error_has_its_stated_power_and_leaves_the_gain_alone():
    truth = array_channel().draw(0, 1)[0]
    estimator = Estimator(Csi(error_db=-10), np.random.default_rng(1), truth.shape)
    known = estimator.observe(0, truth[None], np.full(COUNT, GAIN))
    assert np.var(known - np.sqrt(0.9) * truth) == pytest.approx(0.1 * GAIN, rel=0.03)
    assert np.var(known) == pytest.approx(GAIN, rel=0.03)


def test_the_compiled_draw_is_numpys_own_sequence():
    ours, numpys = streams(0, 0)("a"), streams(0, 0)("a")
    expected = numpys.standard_normal((50, 400)).view(complex) * np.sqrt(0.5)
    np.testing.assert_allclose(complex_normal(ours, 50, 200), expected, rtol=1e-12)
    assert ours.random() == numpys.random()
