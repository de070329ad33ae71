"""Macro stations and SAPs together: checks of cell selection, and the manual's two plots."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hetnet_sim as hs
from benchmarks.timing import header, row
from hetnet_sim.report.style import COLOURS, GREY, MARKERS, new_figure
from tests import poisson_tiers

Settings = dict[str, Any]

IMAGES = Path(__file__).parents[1] / "docs" / "images"
METRICS = ["gain", "offload_share", "user_p5_bps", "user_p5_without_saps_bps"]
FULL_BUFFERS = {
    "macro.serves_users": True,
    "service.model": "elastic",
    "traffic.model": "full-buffer",
    "control.fair_window_slots": 20,
    "traces.links_every": 0,
    "run": {"policies": ["alg2", "fair"], "drops": 10, "slots": 50, "warmup_slots": 10},
}
CELLS = (
    {},
    {"hub.antennas": 16, "saps.count": 4, "users.per_sap": 2, "cell.radius_m": 600},
    {"hub.antennas": 16, "hub.power_dbm": 40, "macro.power_dbm": 46, "cell.radius_m": 700}
    | {"saps.count": 8, "users.per_sap": 3, "users.uniform_share": 0.3},
)
SET_UPS = {
    "Separate carriers": {},
    "One user carrier": {"access.carrier": "macro"},
    "Integrated backhaul": {"backhaul.band": "shared"},
}
SAP_POWERS_DBM = (-30, -10, 10, 24, 40)
POISSON_LAYOUTS = 20

PLOTTED = {"run": {"drops": 2, "slots": 80}, "traces.links_every": 0}
USERS_OF_A_SITE = 48
SAPS_OF_A_SITE = (3, 6, 12, 24)
BY_RATE = {"users.cell_selection": "rate"}
CURVES = {
    "A second 20 MHz, by rate": BY_RATE
    | {"access.carrier": "separate", "access.bandwidth_mhz": 20},
    "One carrier, by power": {},
    "One carrier, by rate": BY_RATE,
}
BIASES_DB = (-6, 0, 6, 12)
BLANK_SHARES = (0.0, 0.2, 0.4)


def results(preset: str, settings: Settings) -> pd.DataFrame:
    """By policy, with `edge`: the 5th percentile over that of the macro alone, if that is not 0."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hs.ModelWarning)
        table = hs.simulate(hs.load_scenario(preset, settings)).summary(METRICS)
    return table.assign(edge=table.user_p5_bps / table.user_p5_without_saps_bps.replace(0, np.nan))


def selection_by_rate() -> None:
    header("Set-up", "Least gain", "Largest gain", "Least ratio of 5th percentiles")
    for name, set_up in SET_UPS.items():
        found = pd.concat(
            results("paper-small", FULL_BUFFERS | cell | set_up | {"saps.power_dbm": dbm})
            for cell in CELLS
            for dbm in SAP_POWERS_DBM
        )
        row(name, f"{found.gain.min():.3f}", f"{found.gain.max():.2f}", f"{found.edge.min():.3f}")


def selection_by_power() -> None:
    header("Bias", "Users on SAPs", "Closed form")
    with tempfile.TemporaryDirectory() as folder:
        for bias_db in (0, 6, 12):
            shares = [
                poisson_tiers.share_on_saps(Path(folder), seed, bias_db, users_per_sap=3)
                for seed in range(POISSON_LAYOUTS)
            ]
            closed_form = poisson_tiers.closed_form(bias_db)
            row(f"{bias_db} dB", f"{np.mean(shares):.1%}", f"{closed_form:.1%}")


def plot(name: str, x_label: str, xs: tuple[int, ...], curves: dict[str, list[Settings]]) -> None:
    """The gain and the cell edge of `hetnet-urban`, with each curve's settings for each of `xs`."""
    figure, (of_total, of_edge) = new_figure(columns=2)
    header("Curve", x_label, "Gain", "5th percentile over the macro's", "Users on SAPs")
    for number, (label, points) in enumerate(curves.items()):
        found = pd.concat(results("hetnet-urban", PLOTTED | point) for point in points)
        for x, point in zip(xs, found.itertuples(), strict=True):
            row(
                label,
                str(x),
                f"{point.gain:.2f}",
                f"{point.edge:.2f}",
                f"{point.offload_share:.0%}",
            )
        style = {"color": COLOURS[number], "marker": MARKERS[number], "label": label}
        of_total.plot(xs, found.gain, **style)
        of_edge.plot(xs, found.edge, **style)
    for ax, what in ((of_total, "Total throughput"), (of_edge, "5th percentile")):
        ax.axhline(1, color=GREY, linestyle=":")
        ax.set(xlabel=x_label, xticks=xs, ylabel=f"{what}, over the macro's alone")
        ax.set_ylim(bottom=0)
    of_total.legend(frameon=False, loc="lower right")
    figure.savefig(IMAGES / f"{name}.png", dpi=110)


def plots() -> None:
    layouts = [{"saps.count": n, "users.per_sap": USERS_OF_A_SITE // n} for n in SAPS_OF_A_SITE]
    by_count = {name: [keys | layout for layout in layouts] for name, keys in CURVES.items()}
    plot("sap-count", "SAPs of each site", SAPS_OF_A_SITE, by_count)
    print()
    by_bias = {
        f"{share:.0%} blank": [{"macro.blank_share": share, "saps.bias_db": b} for b in BIASES_DB]
        for share in BLANK_SHARES
    }
    plot("bias", "Bias (dB)", BIASES_DB, by_bias)


def main() -> None:
    selection_by_rate()
    print()
    selection_by_power()
