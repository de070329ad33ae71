"""Admitted SAPs and hub power against a common SINR target: M = 4, N = 12."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.engine.network.carriers import TOLERANCE
from hetnet_sim.paper.claims import (
    CLOSE,
    SIGNED,
    Claim,
    Result,
    Stated,
    at_least,
    at_most,
    interval,
    printed,
)
from hetnet_sim.paper.drawing import (
    BANDS,
    TARGET_AXIS,
    band,
    only,
)
from hetnet_sim.paper.layouts import Point, measure
from hetnet_sim.paper.plan import Plan
from hetnet_sim.report.style import new_figure
from hetnet_sim.studies.statistics.intervals import Estimate, mean, ratio

SCHEMES = ("exact", "alg1", "hrua", "sus")
TARGETS_DB = (0.0, 4.0, 8.0, 12.0, 16.0, 20.0)
PAPER_LAYOUTS = 20

Runs = dict[tuple[str, float], pd.DataFrame]


def _claims(runs: Runs) -> list[Claim]:
    """Each compares means over all targets, layout by layout."""
    saps, power = (
        {s: np.mean([runs[s, target][name] for target in TARGETS_DB], axis=0) for s in SCHEMES}
        for name in ("saps", "power_w")
    )
    behind = {scheme: saps["exact"] - saps[scheme] for scheme in SCHEMES}
    peak = max(table["peak_power_w"].max() for table in runs.values())
    return [
        Claim(
            "SAPs fewer than exact, alg1 (%)",
            at_most("nearly identical", CLOSE),
            ratio(100 * behind["alg1"], saps["exact"]),
        ),
        Claim("SAPs fewer than exact, hrua", printed("1", PAPER_LAYOUTS), mean(behind["hrua"])),
        Claim(
            "SAPs fewer than exact, sus",
            Stated("1.2 to 2", 1.2, 2, PAPER_LAYOUTS),
            mean(behind["sus"]),
            "SUS threshold",
        ),
        *(
            Claim(
                f"Hub power of alg1 minus {scheme} (W)",
                at_least("higher", 0),
                mean(power["alg1"] - power[scheme]),
                unstated,
                SIGNED,
            )
            for scheme, unstated in (("hrua", ""), ("sus", "SUS threshold"))
        ),
        Claim(
            "Highest hub power in any slot (W)",
            Stated("within the budget (<= 1)", high=1 + TOLERANCE),
            Estimate(peak, np.zeros(1), 1),
        ),
    ]


def run(plan: Plan) -> Result:
    size = (plan.sizes.sweep_layouts, plan.sizes.sweep_slots)
    points = {
        (scheme, target): Point(
            scheme, *size, {"traffic.min_sinr_db": target, "traffic.max_sinr_db": target}
        )
        for scheme in SCHEMES
        for target in TARGETS_DB
    }
    runs = dict(zip(points, measure(plan, list(points.values())), strict=True))
    table = pd.DataFrame(
        {"scheme": scheme, "target_db": target, "quantity": name}
        | interval(mean(layouts[name].to_numpy()))
        for (scheme, target), layouts in runs.items()
        for name in ("saps", "power_w")
    )
    return Result({"target-sweep": table}, _claims(runs))


def _draw_target_sweep(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2)
    labels = {"saps": "Admitted SAPs", "power_w": "Hub power (W)"}
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        for series, (scheme, rows) in enumerate(only(table, name).groupby("scheme", sort=False)):
            band(ax, rows, "target_db", series, scheme)
        ax.set(xlabel=TARGET_AXIS, ylabel=label, ylim=(0, None), xticks=table["target_db"].unique())
    axes[0].legend()
    figure.suptitle(f"4 antennas, 12 SAPs and a budget of 1 W; {BANDS}")
    return figure


PICTURES = {"target-sweep": _draw_target_sweep}
