"""Networks beside single cells. Writes runs/benchmarks/spacing.png."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hetnet_sim as hs
from benchmarks.timing import header, row
from hetnet_sim.report.style import COLOURS, MARKERS, new_figure, save

SPACINGS_M = (250, 500, 1000, 1732, 3000, 5000)
PANELS = {
    "backhaul_bps": "Backhaul",
    "throughput_with_saps_bps": "With SAPs, end to end",
    "throughput_without_saps_bps": "Without SAPs",
}


def summary(settings: dict[str, Any], policies: list[str]) -> pd.DataFrame:
    scenario = hs.load_scenario("seven-sites", settings)
    return hs.simulate(scenario, policies=policies).summary().set_index("policy")


def coordination() -> None:
    header("Hubs", "Policy", "Admitted SAPs", "Served", "Outage")
    for name, settings in {
        "Coordinated": {},
        "Independent": {"network.coordination": "none"},
        "Independent, `margin_db = 2`": {"network.coordination": "none", "control.margin_db": 2},
    }.items():
        common = {"run.drops": 30, "run.slots": 20, "control.baseline_policy": "alg2"}
        for policy, t in summary(settings | common, ["alg2"]).iterrows():
            counts = (f"{t.admitted_saps:.1f}", f"{t.served_saps:.1f}", f"{t.outage:.1%}")
            row(name, f"`{policy}`", *counts)


def spacing() -> None:
    figure, axes = new_figure(len(PANELS))
    curves = []
    for sites, label in ((1, "One cell of the same area"), (7, "Seven coordinated sites")):
        tables = []
        for spacing_m in SPACINGS_M:
            radius_m = spacing_m * np.sqrt(np.sqrt(3) / 2 / np.pi)
            single = {"network.layout": "single", "cell.radius_m": radius_m}
            settings = {"network.spacing_m": spacing_m} if sites > 1 else single
            tables.append(
                summary(settings | {"run.drops": 140 // sites, "run.slots": 10}, ["alg2"])
            )
        curves.append(table := pd.concat(tables).filter(like="_bps") / 1e6 / sites)
        for ax, (name, title) in zip(axes, PANELS.items(), strict=True):
            colour, marker = COLOURS[sites > 1], MARKERS[sites > 1]
            ax.plot(SPACINGS_M, table[name], color=colour, marker=marker, label=label)
            ax.fill_between(
                SPACINGS_M,
                table[f"low_{name}"],
                table[f"high_{name}"],
                color=colour,
                alpha=0.2,
                lw=0,
            )
            ax.set(xscale="log", title=title, ylim=(0, 670), xlabel="Distance between sites (m)")
            ax.set_xticks(SPACINGS_M, [f"{metres:,}" for metres in SPACINGS_M])
            ax.set_xticks([], minor=True)
    axes[0].set_ylabel("Throughput of a site (Mbit/s)")
    axes[0].legend(loc="lower left")
    header("Single cell over network", *(f"{metres:,} m" for metres in SPACINGS_M))
    for name, title in PANELS.items():
        row(title, *(f"{x:.2f}" for x in curves[0][name].to_numpy() / curves[1][name].to_numpy()))
    Path("runs/benchmarks").mkdir(parents=True, exist_ok=True)
    save(figure, Path("runs/benchmarks/spacing"))


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    coordination()
    spacing()
