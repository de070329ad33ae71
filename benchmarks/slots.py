"""Slots beside Sionna's, and the costlier kinds of slot beside the plain ones."""

import tempfile
import warnings
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import hetnet_sim as hs
from benchmarks.timing import Work, command, ratio_header, ratio_row, row, side_by_side
from hetnet_sim.engine.network.carriers import TOLERANCE
from hetnet_sim.kernels.slot.sinr import mark_served, measure
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.policies.cached import CachedAlgorithm2
from hetnet_sim.radio.fading import Fader, Independent
from hetnet_sim.scenario.schema import Control
from hetnet_sim.streams import streams

LINKS, ANTENNAS, SLOTS, STRETCH = 22, 64, 2048, 16
NETWORK_SLOTS = 1000  # or starting the 57 drops would count for much of their time
SIONNA_BATCHES = (16, 64, 256)


def cached_slots() -> Work:
    rng, ones = streams(0, 0)("benchmark"), np.ones(LINKS)
    gains = np.geomspace(5, 500, LINKS)
    fader, amplitudes = Fader(Independent(), rng, (LINKS, ANTENNAS), 1e-3), np.sqrt(gains)
    policy, targets = CachedAlgorithm2(Control()), (10 * ones)
    slot = PolicyInput(0, fader.draw(0, 1)[0], gains, targets, 1.0, 1.0, ones > 0, rng)

    def work() -> None:
        for first in range(0, SLOTS, STRETCH):
            channels = fader.scaled(first, STRETCH, amplitudes)
            sent = policy.decide_stretch(slot, channels)
            sinr = measure(channels, sent.beams, sent.powers, 1.0).sinr
            served = mark_served(sent.admitted, sinr, targets, 1 - TOLERANCE)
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


def run_of(preset: str, settings: dict[str, Any]) -> Work:
    return partial(hs.simulate, hs.load_scenario(preset, {"run.policies": "alg2"} | settings))


def network() -> None:
    """The cells are as large as a sector, and each is a drop."""
    common = {"hub.antennas": 32, "run.slots": NETWORK_SLOTS}
    grid = {"network.rings": 2, "network.sectors": 3, "saps.count": 30, "run.drops": 1}
    cells = {"network.layout": "single", "cell.radius_m": 152, "saps.count": 10, "run.drops": 57}
    times = side_by_side(
        *(run_of("seven-sites", common | each) for each in (grid, cells)), rounds=1
    )
    ours, theirs = (time / NETWORK_SLOTS for time in times)
    ratio_row("57 coordinated sectors, 570 SAPs, a slot", ours, "57 isolated cells", theirs, 1 / 3)
    with tempfile.TemporaryDirectory() as out:
        words = (f"--set={key}={value}" for key, value in (common | grid).items())
        memory = command("run", "seven-sites", "--policy", "alg2", "--out", out, *words)[1]
    row(
        "Its peak memory",
        f"{memory:.0f} MB",
        "",
        "",
        "",
        "2 GB",
        "yes" if memory < 2000 else "**no**",
    )


def elastic() -> None:
    day = {"run.slots": 6000, "traffic.day_s": 60, "run.drops": 1}
    works = (run_of("bursty-day", day | {"service.model": m}) for m in ("elastic", "whole-sap"))
    ours, theirs = (time / day["run.slots"] for time in side_by_side(*works, rounds=3))
    ratio_row("`bursty-day`, `elastic`, a slot", ours, "`whole-sap`", theirs, 1 / 2)


def learning(preset: str, slots: int = 2000) -> None:
    from hetnet_sim.gym import FEATURES, AdmissionEnv

    settings, headroom = {"run.slots": slots, "run.drops": 1}, FEATURES.index("headroom")
    env = AdmissionEnv(hs.load_scenario(preset, settings))

    def episode() -> None:
        seen, _ = env.reset(seed=0)
        for _ in range(slots):
            seen = env.step(seen[:, headroom] > 0.2)[0]

    ours, theirs = (t / slots for t in side_by_side(episode, run_of(preset, settings), rounds=3))
    ratio_row(f"A Gymnasium step of `{preset}`", ours, "a simulated slot", theirs, 1 / 3)


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    ratio_header()
    if find_spec("sionna"):
        ours, *theirs = side_by_side(cached_slots(), *map(sionna_slots, SIONNA_BATCHES))
        work = f"A cached backhaul slot, {LINKS} links, M={ANTENNAS}"
        ratio_row(work, ours / SLOTS, "Sionna, best batch size", min(theirs) / SLOTS, 4)
    network()
    elastic()
    for preset in ("paper-small", "paper-large") if find_spec("gymnasium") else ():
        learning(preset)
    works = (
        run_of("paper-large", {"run.policies": p, "run.slots": 2000}) for p in ("alg2", "alg1")
    )
    ours, theirs = (time / 2000 for time in side_by_side(*works, rounds=3))
    ratio_row("`paper-large`, a slot", ours, "`alg1`", theirs, None)
    if not find_spec("sionna"):
        print("\nSionna is not installed, so its row is left out.")
