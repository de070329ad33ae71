"""Runs on channels with direction: TR 38.901's, Rician ones, and a user's covariances."""

import numpy as np
import pytest

from hetnet_sim.engine.core.parts import gather
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.solvers.checks import spatial_statistics
from hetnet_sim.studies.planning.sizing import forecast
from tests.support import STATIC, drop, scenario, simulate, stepped

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")

URBAN = {"path_loss": "tr38901-uma", "fading": "tr38901", "carrier_ghz": 3.5}
CELL = STATIC | {
    "backhaul": URBAN,
    "macro": URBAN,
    "hub.antennas": 32,
    "hub.rows": 4,
    "saps.count": 20,
    "cell.radius_m": 300,
    "run.slots": 20,
}
GRID = CELL | {"network.layout": "hex", "network.sectors": 3, "hub.antennas": 16, "hub.rows": 2}
FULL = {"traffic.model": "full-buffer", "service.model": "elastic"}
PAPERS_PLAN = "alg2(refit=False, use_directions=False)"


def means(column, *settings, policies, drops=4):
    return stepped(*settings, policies=policies, drops=drops).groupby("policy")[column].mean()


def test_the_shape_of_an_array_matters_only_with_direction():
    def served(rows, fading):
        shape = {"hub.rows": rows, "backhaul.fading": fading}
        return means("served_saps", CELL, shape, policies=["greedy"]).item()

    assert served(1, "rayleigh") == served(8, "rayleigh") > 1.3 * served(8, "tr38901")
    assert served(1, "tr38901") > 1.3 * served(8, "tr38901")


@pytest.mark.parametrize(
    "channel", [{}, {"backhaul": URBAN | {"fading": "rician", "los": "always"}, "saps.count": 48}]
)
def test_the_plan_serves_nearly_what_greedy_does_where_the_papers_fails(channel):
    policies = ["greedy", "alg2", "alg2(refit=False)", PAPERS_PLAN]
    served = means("served_saps", CELL, channel, policies=policies)
    assert served["alg2"] > 0.98 * served["greedy"]
    assert served["alg2(refit=False)"] > 0.9 * served["greedy"]
    assert served[PAPERS_PLAN] < 0.95 * served["alg2(refit=False)"]


def test_alg2_static_stays_the_papers():
    literal = "alg2-static(use_directions=False)"
    alone = {"network.coordination": "none", "saps.count": 6, "run.slots": 3}
    found = means("hub_power_w", GRID, alone, policies=["alg2-static", literal], drops=1)
    assert found["alg2-static"] == found[literal] > 0


@pytest.mark.parametrize("rate_mbps", [0.003, 3, 30])
@pytest.mark.parametrize("service", ["per-user", "elastic"])
def test_alg2_carries_what_greedy_does_at_any_load(service, rate_mbps):
    settings = {
        "service": {"model": service, "rates": "nr-256qam"},
        "traffic.model": "constant",
        "traffic.rate_mbps": rate_mbps,
        "users": {"per_sap": 3, "penetration_loss_db": 0},
        "run.slots": 8,
    }
    carried = means("backhaul_bps", CELL, settings, policies=["greedy", "alg2"], drops=2)
    assert carried["alg2"] > 0.96 * carried["greedy"] > 0


@pytest.mark.parametrize("service", [{}, FULL, {"service.model": "per-user", "users.per_sap": 3}])
def test_the_forecast_of_size_and_place_follows_the_direction(service):
    def predicted(settings):
        return forecast(*gather(scenario(CELL, service, settings), ["alg2"]), "backhaul_bps", 3)

    ample = {"saps.power_dbm": 60, "access.bandwidth_mhz": 10 if not service else 1000}
    ample |= (
        {"traffic.model": "constant", "traffic.rate_mbps": 15} if "users.per_sap" in service else {}
    )
    carried = means("backhaul_bps", CELL, service, ample, policies=["alg2"], drops=3).item()
    assert predicted(ample) == pytest.approx(carried, rel=0.15)
    assert predicted(ample | {"control.use_directions": False}) > 1.25 * carried


def test_the_forecast_of_interference_follows_the_neighbours_beams():
    """Against what the beams of a run put through the true cross channels.

    Both forecasts assume the whole budget, which sectors need not spend, so only scatter counts.
    """

    def errors_db(use_directions):
        settings = {"saps.count": 12, "control.use_directions": use_directions}
        settings |= {"network.interferers": 20, "saps.power_dbm": 60, "access.bandwidth_mhz": 1000}
        made = drop(GRID, FULL, settings, policies=["fair"])
        hop = made.policy_runs[0].backhaul
        channel = hop.channel
        heard = []
        feedback = hop.feedback

        def listen(sent, received):
            from_sectors = channel.model.sector_paths.paths[:, 1:].reshape(-1, 1) == channel.sectors
            watts = 0.0
            blocks = sent.blocks
            for share, powers, beams in zip(
                blocks.shares, blocks.powers, blocks.beams, strict=True
            ):
                gains = np.abs(channel.cross_true[0] @ beams.T) ** 2 * from_sectors
                watts += share * gains @ powers
            heard.append(watts.reshape(channel.receivers, -1).sum(axis=1))
            feedback(sent, received)

        hop.feedback = listen
        made.advance(20)
        expected = hop.scheduler.driver.interference.expected
        return 10 * np.log10((1 + expected) / (1 + np.mean(heard, axis=0) / hop.noise))

    assert errors_db(True).std() < 0.6 * errors_db(False).std()


class OneRing:
    """Scatterers lie evenly within 5 degrees of the straight line."""

    state_fields = ()

    def covariances(self, links):
        azimuths = np.radians(links.azimuth_deg[:, None] + np.linspace(-5, 5, 21))
        waves = np.exp(2j * np.pi * links.antennas[:, :1] * np.sin(azimuths)[:, None])
        return waves @ waves.conj().mT


def test_a_users_covariances_shape_the_fading_and_the_plan():
    settings = STATIC | {"hub.antennas": 32, "saps.count": 20, "cell.radius_m": 300}
    models = {"backhaul.fading": OneRing}
    world = drop(settings, models=models).world
    channel = world.channels.to_saps
    drawn = channel.draw(0, 500) / np.sqrt(channel.gains)[:, None]
    neighbours = np.mean(drawn[..., 1:] * drawn[..., :-1].conj(), axis=(0, 2))
    np.testing.assert_allclose(
        neighbours, np.exp(1j * np.pi * world.saps.real / np.abs(world.saps)), atol=0.12
    )
    policies = ["greedy", "alg2(refit=False)", PAPERS_PLAN]
    run = simulate(settings, {"run.slots": 20, "run.drops": 3}, policies=policies, models=models)
    served = run.slots().groupby("policy").served_saps.mean()
    assert served["alg2(refit=False)"] > 0.8 * served["greedy"] > served[PAPERS_PLAN]


class Negative:
    def covariances(self, links):
        return np.tile(-np.eye(len(links.antennas)), (len(links.receivers), 1, 1))


class Flat:
    def covariances(self, links):
        return np.eye(len(links.antennas))


@pytest.mark.parametrize(
    ("settings", "models", "message"),
    [
        ({}, {"backhaul.fading": Negative}, "receiver 0 is not Hermitian and positive"),
        ({}, {"backhaul.fading": Flat}, r"expected complex of shape \(6, 8, 8\)"),
        ({}, {"access.fading": OneRing}, "takes no covariances"),
        (CELL, {"fading": OneRing}, "backhaul.fading and your fading model both"),
    ],
)
def test_unusable_covariances_are_refused(settings, models, message):
    with pytest.raises(ValueError, match=message):
        simulate(settings, models=models)


@pytest.mark.parametrize("k_db", [30, 100])
@pytest.mark.parametrize("snr_db", [30, 90])
def test_a_plan_for_more_direct_rays_than_antennas_settles_within_the_budget(k_db, snr_db):
    rng = np.random.default_rng(0)
    k = 10 ** (k_db / 10)
    rays = np.exp(1j * np.pi * np.outer(rng.choice([-0.5, 0.1, 0.6], 12), np.arange(4)))
    statistics, _ = spatial_statistics(np.ones(12), 4, None, np.sqrt(k / (1 + k)) * rays)
    gains = 10 ** ((snr_db + rng.normal(0, 5, 12)) / 10)
    targets = np.full(12, 10.0)
    slot = PolicyInput(0, rays, gains, targets, 1.0, 1.0, targets < 0, rng, statistics=statistics)
    chosen = make_plan(slot).chosen
    assert chosen.converged
    assert 3 <= len(chosen.members) <= 4
    assert chosen.uplink.sum() <= 1


def test_an_elastic_plan_for_a_failed_hub_is_empty():
    failed = {"events": [{"kind": "hub-fails", "at_s": 0.0, "hub": 0}], "run.slots": 2}
    assert not stepped(CELL, FULL, failed).backhaul_bps.gt(1e-3).any()
