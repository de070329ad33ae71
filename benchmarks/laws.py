"""The laws on a thousand random scenarios, and the scheduler beside free time sharing."""

import warnings

import numpy as np
from loky import get_reusable_executor

import hetnet_sim as hs
from benchmarks.timing import header, row
from hetnet_sim.threads import one_thread
from tests.laws.checks import LAWS
from tests.laws.mix import random_settings
from tests.time_sharing import random_load, share_of_reference

SEEDS = range(1000, 2000)
LOADS = {1: 200, 4: 200, 32: 30}  # by antennas


def breaches(seed: int) -> dict[str, list[str]]:
    warnings.simplefilter("ignore", hs.ModelWarning)
    settings = random_settings(seed)
    with one_thread():
        return {name: list(law(settings)) for name, law in LAWS.items()}


def laws() -> None:
    found = list(get_reusable_executor(2).map(breaches, SEEDS))
    header("Law", f"Scenarios that obey it, of {len(SEEDS):,}")
    for name in LAWS:
        row(name.capitalize(), f"{sum(not each[name] for each in found):,}")
    row("All of them", f"{sum(not any(each.values()) for each in found):,}")
    print()
    for seed, each in zip(SEEDS, found, strict=True):
        for breach in (text for texts in each.values() for text in texts):
            print(f"Seed {seed}: {breach}")


def shares(antennas: int, seed: int) -> list[float]:
    warnings.simplefilter("ignore", hs.ModelWarning)
    with one_thread():
        return share_of_reference(random_load(antennas, seed))


def time_sharing() -> None:
    header("Antennas", "Cases", "`greedy`: mean (worst)", "`alg2`: mean (worst)")
    for antennas, count in LOADS.items():
        found = get_reusable_executor(2).map(shares, [antennas] * count, range(count))
        cells = (f"{each.mean():.1%} ({each.min():.0%})" for each in np.array(list(found)).T)
        row(str(antennas), str(count), *cells)
