"""TR 38.901's clusters, and the channel that is made of them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import hetnet_sim as hs
from hetnet_sim.kernels.slot.rays import RAY_OFFSETS
from hetnet_sim.radio.antennas import Arrays
from hetnet_sim.radio.cluster_tables import ENVIRONMENTS
from hetnet_sim.radio.clustered_channel import ClusteredChannel
from hetnet_sim.radio.clusters import Clusters, angular_spread_deg
from hetnet_sim.radio.fading import Fader, scattering
from hetnet_sim.radio.large_scale import LargeScale, Mounting
from hetnet_sim.radio.pathloss import MODELS
from hetnet_sim.scenario.schema import Hub, Macro
from hetnet_sim.streams import streams
from tests.support import drop, outside_file, scenario, stepped

PERCENTS = [10, 25, 50, 75, 90]
CLUSTERED = {"macro.path_loss": "tr38901-uma", "macro.fading": "tr38901"}


def clusters_at(receivers, environment="uma", **settings):
    link = Macro(
        path_loss=f"tr38901-{environment}", fading="tr38901", decorrelation_m=0, **settings
    )
    mounting = Mounting(3.5, 25 if environment == "uma" else 10, 1.5)
    site = np.zeros(1, complex)
    large = LargeScale(link, MODELS[link.path_loss], streams(0, 0), site, receivers, mounting)
    return Clusters(large, streams(0, 0))


def at_100_m(count, environment="uma", los="never", **settings):
    return clusters_at(np.full(count, 100 + 0j), environment, los=los, carrier_ghz=3.5, **settings)


def all_rays(clusters):
    count = len(clusters.large_scale.gains)
    return clusters.rays(np.arange(count), np.zeros(count, int))


def zenith_shifts_deg(rays):
    mean_elevations = np.angle((rays.powers * np.exp(1j * rays.elevations)).sum(axis=1))
    return np.degrees(rays.elevations[:, 0] - mean_elevations)


def channel_of(clusters, hub, sectors=3):
    link = clusters.large_scale.link
    rng = np.random.default_rng(1)

    def fader(paths):
        shape = (paths * len(clusters.large_scale.gains), hub.antennas)
        return Fader(scattering(link, rng, shape, 1e-3), rng, shape, 1e-3)

    arrays = Arrays(hub, sectors, directional=sectors > 1, sees_elevation=True)
    return ClusteredChannel(clusters, fader(1), arrays, fader(2) if sectors > 1 else None)


@pytest.mark.parametrize("case", ["UMa-LOS", "UMa-NLOS", "UMi-LOS", "UMi-NLOS"])
def test_one_links_spreads_are_those_measured_on_sionna(case):
    theirs = pd.read_csv(outside_file("clusters/single_link.csv")).set_index("case").loc[case]
    clusters = at_100_m(10_000, case[:3].lower(), "never" if "NLOS" in case else "always")
    rays = all_rays(clusters)
    asd = angular_spread_deg(rays.powers, rays.azimuths)
    zsd = angular_spread_deg(rays.powers, rays.elevations)
    np.testing.assert_allclose(np.percentile(asd, PERCENTS), theirs.filter(regex="^asd"), rtol=0.06)
    np.testing.assert_allclose(np.percentile(zsd, PERCENTS), theirs.filter(regex="^zsd"), rtol=0.06)
    shift = np.median(zenith_shifts_deg(rays))
    assert shift == pytest.approx(theirs.median_zenith_shift_deg, abs=0.05)
    correlation = np.corrcoef(np.log(asd), clusters.large_scale.shadow_normals[:, 0])[0, 1]
    assert correlation == pytest.approx(theirs.corr_log_asd_sf, abs=0.03)


@pytest.mark.parametrize("name", ["UMa", "UMi"])
def test_the_tables_are_the_standards(name):
    table = pd.read_csv(outside_file("clusters/table_7.5-6.csv")).set_index("parameter")
    rows = table[[f"v16_1:{name}_{state}" for state in ("LoS", "NLoS", "O2I")]].T
    ours = ENVIRONMENTS[f"tr38901-{name.lower()}"](28.0)
    plain = rows[["numClusters", "rTau", "zeta", "cASD", "CPhiNLoS", "CThetaNLoS"]].T.to_numpy()
    by_carrier = [
        rows[f"{key}a"] * np.log10(rows[f"{key}b"] + 28) + rows[f"{key}c"]
        for key in ("muASD", "sigmaASD")
    ]
    np.testing.assert_allclose(ours.by_state, [*plain, *by_carrier])
    pairs = ["SFvsK", "ASDvsSF", "ZSDvsSF", "ASDvsK", "ZSDvsK", "ZSDvsASD"]
    correlations = (ours.mixing @ ours.mixing.mT)[:, *np.triu_indices(4, 1)]
    np.testing.assert_allclose(correlations, rows[[f"corr{pair}" for pair in pairs]], atol=1e-12)
    offsets = json.loads(outside_file("clusters/tables_7.5-7_7.5-8.json").read_text())
    assert RAY_OFFSETS[::2].tolist() == offsets["7.5-3 ray offsets, each +-"]


@pytest.mark.parametrize(
    ("environment", "los", "lg_asd", "shift_deg", "correlation"),
    [
        ("uma", "always", 1.06 + 0.1114 * np.log10(6), 0.0, -0.5),
        ("uma", "never", 1.5 - 0.1144 * np.log10(6), -4.88, -0.6),
        ("umi", "always", 1.21 - 0.05 * np.log10(4.5), 0.0, -0.5),
        ("umi", "never", 1.53 - 0.23 * np.log10(4.5), -(10**0.3), 0.0),
    ],
)
def test_the_rays_have_the_spread_that_was_drawn(environment, los, lg_asd, shift_deg, correlation):
    """The standard's scaling factors are there to make this so."""
    clusters = at_100_m(3000, environment, los)
    rays = all_rays(clusters)
    np.testing.assert_allclose(rays.powers.sum(axis=1), 1)
    asd = angular_spread_deg(rays.powers, rays.azimuths)
    assert np.median(asd) == pytest.approx(10**lg_asd, rel=0.2)
    assert np.median(zenith_shifts_deg(rays)) == pytest.approx(shift_deg, abs=0.2)
    found = np.corrcoef(np.log(asd), clusters.large_scale.shadow_normals[:, 0])[0, 1]
    assert found == pytest.approx(correlation, abs=0.1)
    assert (rays.powers[:, 0] > 0).all() == (los == "always")


@pytest.mark.parametrize("k_db", [-100, -10, 3, 100])
def test_any_rician_factor_gives_the_direct_ray_its_share(k_db):
    rays = all_rays(at_100_m(50, "umi", "always", rician_k_db=k_db))
    np.testing.assert_allclose(rays.powers[:, 0], 1 / (1 + 10 ** (-k_db / 10)))
    assert np.median(angular_spread_deg(rays.powers, rays.elevations)) < 10


@pytest.mark.parametrize(
    "hub",
    [
        Hub(antennas=6, rows=2, elements=3, tilt_deg=10, azimuth_deg=20),
        Hub(antennas=6, rows=3, elements=2, mechanical_tilt_deg=15),
        Hub(antennas=3),
    ],
)
def test_the_channel_has_the_mean_and_covariance_of_its_rays(hub):
    places = np.geomspace(40, 200, 8) * np.exp(1j * np.arange(8))
    clusters = clusters_at(places)
    channel = channel_of(clusters, hub)
    rays = all_rays(clusters)
    assert 0 < np.count_nonzero(rays.powers[:, 0]) < len(places)
    cross = channel.draw_cross(0, 3000).reshape(3000, len(places), 2, -1)
    drawn = np.concatenate([channel.draw(0, 3000)[:, :, None], cross], axis=2)
    beams = np.random.default_rng(0).normal(size=(hub.antennas, 4)).view(complex)
    beam_gains = channel.cross_beam_gains(np.arange(2 * len(places)), beams).reshape(-1, 2)
    for (link, path), sector in np.ndenumerate(channel.sector_paths.paths):
        towards = (1j * np.exp(-1j * rays.azimuths[link]), rays.elevations[link], sector)
        powers = rays.powers[link] * channel.arrays.gains(*towards)
        powers *= clusters.large_scale.gains[link, 0]
        waves = np.sqrt(powers)[:, None] * channel.arrays.response(*towards)
        gain = powers.sum()
        covariance = waves[1:].T @ waves[1:].conj()
        assert channel.all_gains[link, sector] == pytest.approx(gain, rel=1e-9, abs=0)
        samples = drawn[:, link, path]
        np.testing.assert_allclose(samples.mean(axis=0), waves[0], atol=0.07 * gain**0.5)
        np.testing.assert_allclose(np.cov(samples.T), covariance, atol=0.08 * gain)
        if path:
            received = np.square(np.abs(waves @ beams.conj())).sum()
            assert beam_gains[link, path - 1] == pytest.approx(received / gain, rel=1e-4)
        else:
            known = channel.statistics
            ours = known.scattered_shares[link] * known.covariances[link]
            np.testing.assert_allclose(ours, covariance / gain, atol=1e-9)
            np.testing.assert_allclose(known.direct_rays[link], waves[0] / gain**0.5, atol=1e-9)


def test_with_doppler_the_correlation_in_time_is_j0():
    channel = channel_of(at_100_m(3000, doppler_hz=50.0), Hub(antennas=4, rows=2), sectors=1)
    slots = channel.draw(0, 20) / np.sqrt(channel.gains)[:, None]
    found = [np.mean(slots[0] * later.conj()) for later in slots]
    np.testing.assert_allclose(found, special.j0(2 * np.pi * 0.05 * np.arange(20)), atol=0.06)


def test_a_short_step_hardly_changes_a_walkers_channel_and_a_long_walk_turns_it():
    places = np.full(300, 100j)
    clusters = clusters_at(places, los="never", doppler_hz=0.0)
    channel = channel_of(clusters, Hub(antennas=16, rows=2), sectors=1)
    start = channel.draw(0, 1)[0]

    def likeness_after(step_m):
        channel.follow(places + step_m)
        now = channel.draw(0, 1)[0]
        norms = np.linalg.norm(start, axis=1) * np.linalg.norm(now, axis=1)
        return np.median(np.abs((start * now.conj()).sum(axis=1)) / norms)

    assert likeness_after(0.1) > 0.99
    assert likeness_after(100) < 0.6


def test_indoors_there_is_no_direct_ray_and_shadowing_decorrelates_over_7_m():
    users = {"users": {"per_sap": 100, "indoor_share": 0.5}, "macro.los": "always"}
    channels = [drop(CLUSTERED, users, number=n).world.channels.to_users for n in range(3)]
    products = {True: [], False: []}
    for channel in channels:
        large = channel.large_scale
        np.testing.assert_array_equal(channel.scattered_shares == 1, large.indoors)
        places = np.random.default_rng(0).uniform(0, 3000, (600, 2)).view(complex)[:, 0]
        large.update(places)
        before = large.shadow_normals[:, 0]
        large.update(places + 7)
        for inside, found in products.items():
            found.extend((before * large.shadow_normals[:, 0])[large.indoors == inside])
    assert np.mean(products[True]) == pytest.approx(np.exp(-1), abs=0.12)
    assert np.mean(products[False]) == pytest.approx(np.exp(-7 / 37), abs=0.12)


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
def test_a_planar_array_serves_as_many_saps_as_on_sionnas_channels():
    sector = {
        "run.slots": 4,
        "saps.file": outside_file("clusters/sector_sites.csv"),
        "cell.radius_m": 289,
        "hub.antennas": 64,
        "hub.rows": 8,
        "hub.pattern": "tr38901",
        "backhaul": {"path_loss": "tr38901-uma", "fading": "tr38901", "carrier_ghz": 3.5},
        "backhaul.antenna_gain_db": 8,
        "backhaul.min_distance_m": 35,
    }
    slots = stepped(sector, {"control.baseline_policy": "alg2"}, policies=["greedy"], drops=100)
    assert slots.served_saps.mean() == pytest.approx(22.3, abs=0.6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backhaul.fading": "tr38901"}, "needs backhaul.path_loss"),
        (CLUSTERED | {"macro.antenna_correlation": 0.5}, "sets the correlation"),
        ({"access.path_loss": "tr38901-umi", "access.fading": "tr38901"}, "access.fading"),
    ],
)
def test_what_cannot_have_clusters_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        scenario(settings)


def test_a_planar_array_with_independent_fading_earns_a_warning():
    with pytest.warns(hs.ModelWarning) as caught:
        hs.Simulation(scenario(CLUSTERED, {"hub.rows": 2}), ["alg2"])
    about_rows = [str(each.message) for each in caught if "hub.rows" in str(each.message)]
    assert [text.split()[0] for text in about_rows] == ["backhaul"]
