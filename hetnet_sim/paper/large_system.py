"""Algorithm 2's set against the channels that it never sees, in a cell: M = 64, N = 32."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.network.world import World
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.paper.claims import CLOSE, PERCENTAGE, Claim, Result, at_least, at_most
from hetnet_sim.paper.drawing import (
    TARGET_AXIS,
    first_layout,
)
from hetnet_sim.paper.plan import Plan
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.policies.cached import CachedAlgorithm2
from hetnet_sim.report.style import COLOURS, GREY, new_figure
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.solvers.admission import admit
from hetnet_sim.solvers.blocks import max_min_sinr
from hetnet_sim.streams import streams
from hetnet_sim.studies.statistics.intervals import Estimate, ratio
from hetnet_sim.units import Bools, Complexes, dbm_to_watts, from_db, noise_watts, to_db

POWERS_DBM = (30.0, 27.0, 24.8)
TARGETS_DB = (0.0, 5.0, 10.0, 15.0, 20.0)
NEAR_DB = 0.5  # how "very close" to a target is read
KEYS = ["layout", "power_dbm", "target_db"]


def _cached_set(world: World, target: float, budget: float, noise: float) -> Bools:
    """The set that the policy `alg2` admits."""
    gains = world.channels.backhaul.model.gains
    policy = CachedAlgorithm2(world.scenario.control)
    targets = np.full(len(gains), target)
    served = np.zeros(len(gains), bool)
    rng = world.stream("policy-alg2-backhaul")
    policy.plan(
        PolicyInput(
            0, world.channels.backhaul.estimate[0], gains, targets, budget, noise, served, rng
        )
    )
    return policy.admitted


def _point(
    world: World, channels: list[Complexes], power_dbm: float, target_db: float
) -> dict[str, float]:
    link = world.scenario.backhaul
    target = from_db(target_db)
    budget = dbm_to_watts(power_dbm)
    noise = noise_watts(link.bandwidth_hz, link.noise_figure_db)
    chosen = _cached_set(world, target, budget, noise)
    counts = [admit(h, target, budget, noise, method="alg1").admitted.sum() for h in channels]
    sinr_db = to_db(np.array([max_min_sinr(h[chosen], 1.0, budget, noise).ratio for h in channels]))
    return {
        "power_dbm": power_dbm,
        "target_db": target_db,
        "alg2_saps": int(chosen.sum()),
        "mean_alg1_saps": float(np.mean(counts)),
        "sd_alg1_saps": float(np.std(counts, ddof=1)),
        "mean_min_sinr_db": sinr_db.mean(),
        "sd_min_sinr_db": sinr_db.std(ddof=1),
        "share_on_target": np.mean(sinr_db >= target_db),
        "share_near_target": np.mean(sinr_db >= target_db - NEAR_DB),
    }


def _layout(seed: int, count: int, number: int) -> pd.DataFrame:
    scenario = load_scenario("paper-large")
    world = World(scenario, read_inputs(scenario, []), Parts([]), streams(seed, number))
    world.channels.backhaul.draw_fading(0, count)
    channels = list(world.channels.backhaul.true)
    return pd.DataFrame(
        {"layout": number} | _point(world, channels, *point)
        for point in product(POWERS_DBM, TARGETS_DB)
    )


def _claims(table: pd.DataFrame) -> list[Claim]:
    def percent(part: pd.Series, whole: pd.Series) -> Estimate:
        top, bottom = (column.groupby(table["layout"]).sum().to_numpy() for column in (part, whole))
        return ratio(100 * top, bottom)

    saps = table["mean_alg1_saps"]
    points = pd.Series(1.0, table.index)
    return [
        Claim(
            "Error of Algorithm 2's SAP count (%)",
            at_most("accurately predicted", CLOSE),
            percent((table["alg2_saps"] - saps).abs(), saps),
        ),
        Claim(
            "Standard deviation of alg1's SAP count (% of mean)",
            at_most("very small", CLOSE),
            percent(table["sd_alg1_saps"], saps),
        ),
        Claim(
            f"Channels where Algorithm 2's set is within {NEAR_DB:g} dB of target (%)",
            at_least("very close or above", 100 - CLOSE),
            percent(table["share_near_target"], points),
            possible=PERCENTAGE,
        ),
        Claim(
            "Channels where Algorithm 2's set meets its target (%)",
            at_least("nearly all", 100 - CLOSE),
            percent(table["share_on_target"], points),
            possible=PERCENTAGE,
        ),
    ]


def run(plan: Plan) -> Result:
    layout = partial(_layout, plan.seed, plan.sizes.large_channels)
    table = pd.concat(plan.map(layout, range(plan.sizes.large_layouts)), ignore_index=True)
    tables = {
        "large-system-admitted": table[[*KEYS, *table.filter(like="saps")]],
        "large-system-sinr": table[[*KEYS, *table.filter(regex="sinr|share")]],
    }
    return Result(tables, _claims(table))


def _by_power(table: pd.DataFrame, name: str, label: str) -> tuple[Figure, Axes]:
    """Means and standard deviations over channels, with Algorithm 2's counts if there are any."""
    figure, (ax,) = new_figure()
    for series, (power, rows) in enumerate(first_layout(table).groupby("power_dbm", sort=False)):
        # Shifted a little, so that the three bars at one target do not hide each other.
        x = rows["target_db"] + 0.3 * (series - 1)
        colour = COLOURS[series]
        spread = (x, rows[f"mean_{name}"], rows[f"sd_{name}"])
        ax.errorbar(*spread, fmt="x", color=colour, ms=4, capsize=3, label=f"{power:g} dBm")
        if "alg2_saps" in rows:
            ax.plot(x, rows["alg2_saps"], "o:", color=colour, ms=9, mfc="none", linewidth=1)
    ax.set(xlabel=TARGET_AXIS, ylabel=label, xticks=table["target_db"].unique())
    return figure, ax


def _draw_large_admitted(table: pd.DataFrame) -> Figure:
    figure, ax = _by_power(table, "alg1_saps", "Admitted SAPs")
    ax.set_title("Algorithm 2 (circles) and Algorithm 1 (mean ± standard deviation)")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return figure


def _draw_large_sinr(table: pd.DataFrame) -> Figure:
    figure, ax = _by_power(table, "min_sinr_db", "Max-min SINR (dB)")
    targets = table["target_db"].unique()
    ax.hlines(targets, targets - 0.9, targets + 0.9, color=GREY, linewidth=1, label="Target")
    ax.set_title("SINR of Algorithm 2's set (mean ± standard deviation)")
    ax.legend()
    return figure


PICTURES = {"large-system-admitted": _draw_large_admitted, "large-system-sinr": _draw_large_sinr}
