"""Throughput with and without SAPs, and how their ratio rests on the users' link budget."""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.paper.claims import Claim, Result, interval, printed
from hetnet_sim.paper.drawing import (
    BANDS,
    band,
    only,
    table_cells,
    table_figure,
)
from hetnet_sim.paper.layouts import USER_LINKS, Point, measure
from hetnet_sim.paper.plan import Plan
from hetnet_sim.report.style import GREY, new_figure
from hetnet_sim.studies.formats import across
from hetnet_sim.studies.statistics.intervals import Estimate, mean, ratio

# TR 36.814's macro antenna, which the presets use, and the only gain that the paper states.
MACRO_GAINS_DB = (14.0, 5.0)
LOSSES_DB = tuple(float(loss) for loss in range(0, 41, 5))
PAPER_GAIN = "8.3"
# Each quantity's label, and the paper's number.
QUANTITIES = {
    "saps": ("With SAPs: admitted SAPs", "3.31"),
    "users": ("With SAPs: admitted users", "3.21"),
    "sap_rate": ("With SAPs: SAP sum rate (bit/s/Hz)", "11.17"),
    "user_rate": ("With SAPs: user sum rate (bit/s/Hz)", "10.75"),
    "macro_users": ("Without SAPs: admitted users", "0.43"),
    "macro_rate": ("Without SAPs: user sum rate (bit/s/Hz)", "1.30"),
    "gain": ("Gain: with / without", PAPER_GAIN),
}


def _estimate(layouts: pd.DataFrame, name: str) -> Estimate:
    if name == "gain":
        return ratio(layouts["user_rate"].to_numpy(), layouts["macro_rate"].to_numpy())
    return mean(layouts[name].to_numpy())


def _claims(runs: dict[float, pd.DataFrame]) -> list[Claim]:
    claims = []
    for name, (label, text) in QUANTITIES.items():
        unstated = "" if name.startswith("sap") else USER_LINKS
        labels = {MACRO_GAINS_DB[0]: label}
        if name.startswith(("macro", "gain")):
            labels = {gain: f"{label}, {gain:g} dBi macro" for gain in MACRO_GAINS_DB}
        for gain, quantity in labels.items():
            claims.append(Claim(quantity, printed(text), _estimate(runs[gain], name), unstated))
    return claims


def _curve(plan: Plan) -> pd.DataFrame:
    size = (plan.sizes.curve_layouts, plan.sizes.table_slots)
    grid = list(product(MACRO_GAINS_DB, LOSSES_DB))
    points = [
        Point("alg1", *size, {"macro.antenna_gain_db": gain, "users.penetration_loss_db": loss})
        for gain, loss in grid
    ]
    return pd.DataFrame(
        {"macro_antenna_gain_db": gain, "penetration_loss_db": loss, "quantity": name}
        | interval(_estimate(layouts, name))
        for (gain, loss), layouts in zip(grid, measure(plan, points), strict=True)
        for name in ("gain", "user_rate", "macro_rate", "users", "macro_users")
    )


def run(plan: Plan) -> Result:
    size = (plan.sizes.table_layouts, plan.sizes.table_slots)
    points = [Point("alg1", *size, {"macro.antenna_gain_db": gain}) for gain in MACRO_GAINS_DB]
    runs = dict(zip(MACRO_GAINS_DB, measure(plan, points), strict=True))
    table = pd.DataFrame(
        {"macro_antenna_gain_db": gain, "quantity": label, "paper": text}
        | interval(_estimate(layouts, name))
        for gain, layouts in runs.items()
        for name, (label, text) in QUANTITIES.items()
    )
    return Result({"small-cell-gain": table, "small-cell-gain-curve": _curve(plan)}, _claims(runs))


def _draw_gain_table(table: pd.DataFrame) -> Figure:
    first = table.drop_duplicates("quantity")
    columns = [["", *first["quantity"]], ["Paper", *first["paper"]]]
    for gain, rows in table.groupby("macro_antenna_gain_db", sort=False):
        columns.append([f"{gain:g} dBi macro", *table_cells(rows)])
    return table_figure(
        across(columns), "With and without SAPs: means with 95% confidence intervals"
    )


def _draw_gain_curve(table: pd.DataFrame) -> Figure:
    figure, (gains, rates) = new_figure(2)
    x = "penetration_loss_db"
    arms = list(table.groupby("macro_antenna_gain_db", sort=False))
    band(rates, only(arms[0][1], "user_rate"), x, 2, "With SAPs")
    for series, (gain, rows) in enumerate(arms):
        band(gains, only(rows, "gain"), x, series, f"{gain:g} dBi macro")
        band(rates, only(rows, "macro_rate"), x, series, f"Without, {gain:g} dBi macro")
    gains.axhline(float(PAPER_GAIN), color=GREY, ls="--", label=f"Paper: {PAPER_GAIN}")
    # Where the macro serves almost nobody, the band is wide enough to flatten everything else.
    top = 1.3 * max(float(PAPER_GAIN), only(table, "gain")["value"].max())
    gains.set(ylabel="Throughput with / without SAPs", ylim=(0, top))
    rates.set(ylabel="User sum rate (bit/s/Hz)", ylim=(0, None))
    for ax in (gains, rates):
        ax.set_xlabel("Penetration loss on both user links (dB)")
        ax.legend()
    figure.suptitle(f"The gain from SAPs rests on the users' link budget; {BANDS}")
    return figure


PICTURES = {"small-cell-gain": _draw_gain_table, "small-cell-gain-curve": _draw_gain_curve}
