"""How near `check`'s estimate of run time comes, on random variants of the presets."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import hetnet_sim as hs
from benchmarks.timing import header, row, seconds
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.scenario import duration
from hetnet_sim.scenario.loader import presets
from hetnet_sim.scenario.schema import Scenario

CASES, SEED, AIM_S = 60, 1, 0.7  # the prices were fitted on seed 0
CHOICES: dict[str, list[Any]] = {
    "hub.antennas": [4, 8, 16, 32, 64, 128],
    "saps.count": [6, 12, 24, 60, 150],
    "users.per_sap": [1, 2, 5, 12],
    "service.model": ["whole-sap", "per-user", "elastic"],
    "traffic.model": ["random", "constant", "on-off", "ftp3"],
    "cell.radius_m": [300, 1000],
}
POLICIES = ["alg2"] * 6 + ["alg1", "greedy"] * 2 + ["fair", "sus", "hrua", "wmmse", "alg2-static"]


def counts(scenario: Scenario) -> tuple[int, int, int]:
    inputs = read_inputs(scenario, scenario.run.policies)
    return inputs.saps, inputs.users, inputs.hub_count


def variants(seed: int) -> Iterator[Scenario]:
    """Each is about as long as `AIM_S`, by the estimate."""
    rng = np.random.default_rng(seed)
    while True:
        changes = {
            key: each[rng.integers(len(each))]
            for key, each in CHOICES.items()
            if rng.random() < 0.35
        }
        changes |= {"run.policies": [str(rng.choice(POLICIES))], "run.drops": 1, "run.slots": 1000}
        changes["run.span"] = None
        try:
            made = hs.load_scenario(str(rng.choice(list(presets()))), changes)
            slots = int(1000 * AIM_S / duration.work_s(made, *counts(made)))
        except ValueError:  # beyond the limits
            continue
        if slots >= 3:
            yield hs.load_scenario(made, {"run.slots": slots})


def measured_s(scenario: Scenario) -> float:
    hs.simulate(hs.load_scenario(scenario, {"run.slots": 1}))  # to compile
    return seconds(lambda: hs.simulate(scenario))


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    ratios = np.array(
        [
            duration.slowness() * duration.work_s(made, *counts(made)) / measured_s(made)
            for _, made in zip(range(CASES), variants(SEED), strict=False)
        ]
    )
    errors = np.maximum(ratios, 1 / ratios)
    header("Scenarios", "Within 2×", "Within 3×", "Estimate over time: least", "Median", "Most")
    shares = (f"{(errors <= factor).mean():.0%}" for factor in (2, 3))
    row(CASES, *shares, *(f"{x:.2f}" for x in np.quantile(ratios, [0, 0.5, 1])))
