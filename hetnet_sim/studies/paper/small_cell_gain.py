"""Throughput with and without SAPs, and how their ratio rests on the users' link budget."""

from itertools import product

import pandas as pd

from hetnet_sim.studies.intervals import Estimate, mean, ratio
from hetnet_sim.studies.paper.claims import Claim, Result, interval, printed
from hetnet_sim.studies.paper.layouts import USER_LINKS, Point, measure
from hetnet_sim.studies.paper.plan import Plan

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
