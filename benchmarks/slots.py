"""Whole slots and runs, beside Sionna, the floor that NumPy and LAPACK set, and alg1."""

from importlib.util import find_spec

import numpy as np
from scipy.linalg import blas, lapack

import hetnet_sim as hs
from benchmarks.timing import Work, ratio_header, ratio_row, side_by_side
from hetnet_sim.engine.scoring import score_beams
from hetnet_sim.policies.base import Turn
from hetnet_sim.policies.cached import Cached
from hetnet_sim.radio.fading import Fader, Independent
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.kernels.draws import scaled_rows
from hetnet_sim.streams import streams

LINKS, ANTENNAS, SLOTS, STRETCH = 22, 64, 2048, 16
RUN_SLOTS = 20_000
SIONNA_BATCHES = (16, 64, 256)


def cached_slots() -> Work:
    rng, ones = streams(0, 0)("benchmark"), np.ones(LINKS)
    gains = np.geomspace(5, 500, LINKS)
    fader, amplitudes = Fader(Independent(), rng, (LINKS, ANTENNAS), 1e-3), np.sqrt(gains)
    policy, targets = Cached(Control()), (10 * ones)
    slot = Turn(0, fader.draw(0, 1)[0], gains, targets, 1.0, 1.0, ones > 0, rng)

    def work() -> None:
        for first in range(0, SLOTS, STRETCH):
            channels = scaled_rows(fader.draw(first, STRETCH), amplitudes)
            sent = policy.decide_stretch(slot, channels)
            served = score_beams(sent, channels, 1.0, 1.0, targets)[2]
        assert served.all()

    policy.plan(slot)
    return work


def sionna_slots(batch: int) -> Work:
    import torch
    from sionna.phy.mimo import rzf_precoding_matrix
    from sionna.phy.utils import complex_normal

    torch.set_num_threads(1)

    def work() -> None:
        for _ in range(SLOTS // batch):
            channels = complex_normal([batch, LINKS, ANTENNAS], precision="double")
            received = channels @ rzf_precoding_matrix(channels, 0.1, precision="double")
            power = received.real**2 + received.imag**2
            signal = torch.diagonal(power, dim1=-2, dim2=-1)
            sinr = signal / (power.sum(-1) - signal + 1)
        assert sinr.dtype == torch.float64

    return work


def floor(links_per_arm: list[int]) -> Work:
    """Each slot's draws, and a Gram matrix and Cholesky inverse of each arm's served links."""
    rng = streams(0, 0)("benchmark")

    def work() -> None:
        for _ in range(RUN_SLOTS):
            rng.standard_exponential((32, 32))
            for links in links_per_arm:
                channels = rng.standard_normal((32, 2 * ANTENNAS)).view(complex)
                gram = blas.zherk(1.0, channels[:links].T, trans=2)
                lapack.zpotri(lapack.zpotrf(gram, overwrite_a=True)[0], overwrite_c=True)

    return work


def main() -> None:
    ratio_header()
    if find_spec("sionna"):
        ours, *theirs = side_by_side(cached_slots(), *map(sionna_slots, SIONNA_BATCHES))
        work = f"cached backhaul slot, {LINKS} links, M={ANTENNAS}"
        ratio_row(work, ours / SLOTS, "Sionna, best batch size", min(theirs) / SLOTS, 2)
    long = hs.load_scenario("paper-large", {"run.slots": RUN_SLOTS, "run.policies": "alg2"})
    means = hs.simulate(long).summary().iloc[0]
    links = [round(means.served_saps), round(means.served_users_without_saps)]
    ours, theirs = side_by_side(lambda: hs.simulate(long), floor(links), rounds=3)
    ratio_row(
        "whole `paper-large` slot, alg2", ours / RUN_SLOTS, "the floor", theirs / RUN_SLOTS, 0.4
    )
    ours, theirs = side_by_side(
        lambda: hs.simulate("paper-large", policies=["alg2"]),
        lambda: hs.simulate("paper-large", policies=["alg1"]),
        rounds=3,
    )
    ratio_row("whole `paper-large` run, alg2", ours, "alg1", theirs, 15)
    if not find_spec("sionna"):
        print("\nSionna is not installed, so its row is left out.")
