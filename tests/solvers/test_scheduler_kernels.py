"""The sub-band scheduler's kernels, beside plain arithmetic on the channels of all pairs."""

import numpy as np
import pytest

from hetnet_sim.engine.mac.requests import ElasticRequest, LevelRequest
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.scheduler.link_gains import KnownChannels
from hetnet_sim.kernels.scheduler.plans import Blocks, SubbandPlans, make_blocks
from hetnet_sim.kernels.scheduler.scoring import score_blocks
from hetnet_sim.kernels.scheduler.tdma import tdma_turns
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Service
from tests import reference

SHANNON = RateTable(Service(), hertz=1.0)


class Network:
    """Receivers who hear every sector through fading, with matched beams."""

    def __init__(self, receivers, sectors, antennas=4):
        self.rng = np.random.default_rng(receivers)
        self.sectors = self.rng.integers(sectors, size=receivers)
        spread = 10 ** self.rng.uniform(-2, 0, (receivers, sectors, 1))
        self.channels = spread * (self.rng.normal(size=(receivers, sectors, antennas, 2)) @ [1, 1j])
        paths = (self.sectors[:, None] + np.arange(sectors)) % sectors
        heard = np.take_along_axis(self.channels, paths[..., None], 1)
        cross = heard[:, 1:].reshape(1, -1, antennas).copy()
        self.known = bare(
            KnownChannels(heard[None, :, 0].copy(), cross, paths, np.zeros(paths.shape))
        )
        self.beams = heard[:, 0].conj() / np.linalg.norm(heard[:, 0], axis=1, keepdims=True)

    def sinr(self, powers):
        return reference.network_sinr(self.channels, self.sectors, self.beams, powers, 1.0)[0]

    def lowered(self, powers, targets, budget):
        """The powers that are sent for these targets, after a plan with the given ones."""
        count = len(powers)
        ones = np.ones((1, count))
        rates = np.log2(1 + targets)
        beams = self.beams[None]
        plans = SubbandPlans(np.ones(1), rates[None], powers[None], beams, ones, ones)
        blocks = Blocks(np.empty(1), 0 * ones, beams, ones > 0, np.empty(count), np.empty(count))
        request = ElasticRequest(SHANNON, rates).bare
        make_blocks(
            self.known,
            request,
            bare(plans),
            rates,
            rates,
            budget,
            True,
            True,
            bare(blocks),
            np.empty(0),
        )
        return blocks.powers[0]


@pytest.mark.parametrize(("receivers", "sectors", "error"), [(7, 3, 1e-7), (300, 21, 2e-3)])
@pytest.mark.parametrize("watts", [1.0, 1e6])  # noise is the limit, or interference is
def test_least_powers_meet_the_targets_and_match_elimination(receivers, sectors, error, watts):
    network = Network(receivers, sectors)
    powers = watts * network.rng.random(receivers)
    targets = network.sinr(powers) / 1.02
    lowered = network.lowered(powers, targets, np.inf)
    least = reference.least_network_powers(
        network.channels, network.sectors, network.beams, targets, 1.0
    )
    np.testing.assert_allclose(lowered, least, rtol=error)
    assert (network.sinr(lowered) >= targets * (1 - 1e-9)).all()


def test_targets_that_cannot_be_met_leave_the_powers_as_planned():
    network = Network(7, 3)
    powers = network.rng.random(7)
    np.testing.assert_allclose(network.lowered(powers, np.full(7, 1e3), 10.0), powers)


def test_a_block_is_scored_by_the_capacity_of_its_subbands():
    network = Network(9, 3)
    shares = np.array([0.5, 0.3, 0.2])
    powers = network.rng.random((3, 9)) * (network.rng.random((3, 9)) < 0.6)
    beams = np.array([np.roll(network.beams, shift, axis=1) for shift in range(3)])
    expected = reference.block_sinr(network.channels, network.sectors, shares, beams, powers, 1.0)
    targets = np.maximum(expected, 1e-9) * np.resize([0.99, 1.01], 9)
    blocks = bare(Blocks(shares, powers, beams, powers > 0, np.ones(9), targets))
    mean_powers, sinr, snr = np.zeros((3, 1, 9))
    served = np.zeros((1, 9), bool)
    score_blocks(network.known, blocks, 1.0, np.ones(9), 1.0, mean_powers, sinr, snr, served)
    np.testing.assert_allclose(sinr[0], expected)
    np.testing.assert_allclose(mean_powers[0], shares @ powers)
    assert served[0].tolist() == (expected >= targets).tolist()


def test_tdma_gives_the_fastest_links_what_they_need_and_only_whole_levels():
    link_bps = np.array([4.0, 10.0, 8.0])
    wanted = np.array([3.0, 5.0, 2.0])
    for request, expected in (
        (ElasticRequest(SHANNON, wanted), [0.25, 0.5, 0.25]),
        (LevelRequest.single(SHANNON, wanted), [0.0, 0.5, 0.25]),
    ):
        turns = np.zeros(3)
        carried = tdma_turns(request.bare, link_bps, np.ones(3), 3, turns)
        assert turns == pytest.approx(expected, rel=1e-4)
        assert carried == pytest.approx(link_bps @ expected, rel=1e-4)


def test_a_level_that_is_begun_costs_only_its_rest_in_the_last_subband():
    request = LevelRequest(SHANNON, np.array([[0.0, 1.0, 3.0], [0.0, 2.0, 2.0]]))
    rest = request.rest_in(np.array([1.5, 2.0]), 4, 1, np.full(2, 9.0))
    assert rest.level_rates.tolist() == [[0, 6, 6], [0, 0, 0]]
    assert rest.level_values.tolist() == [[0, 8, 8], [0, 0, 0]]
    assert request.rest_in(np.array([3.0, 2.0]), 4, 1, np.full(2, 9.0)) is None
