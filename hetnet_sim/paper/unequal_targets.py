"""The four schemes when each target is redrawn in every slot: M = 4, N = 12."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.paper import readings
from hetnet_sim.paper.claims import (
    CLOSE,
    PERCENTAGE,
    SIGNED,
    Claim,
    Result,
    at_most,
    interval,
    printed,
)
from hetnet_sim.paper.drawing import table_cells, table_figure
from hetnet_sim.paper.exhaustive import ExhaustiveSearch
from hetnet_sim.paper.layouts import USER_LINKS, Point, measure
from hetnet_sim.paper.plan import Plan
from hetnet_sim.studies.formats import across
from hetnet_sim.studies.statistics.intervals import Estimate, jackknife, mean, ratio
from hetnet_sim.units import to_db

QUANTITIES = {
    "saps": "Admitted SAPs",
    "users": "Admitted users",
    "power_dbm": "Hub power (dBm)",
    "sap_rate": "SAP sum rate (bit/s/Hz)",
    "user_rate": "User sum rate (bit/s/Hz)",
}
# Those that do not rest on the user links, which the paper leaves open.
OF_THE_BACKHAUL = ("saps", "power_dbm", "sap_rate")
# The paper's table, in the order of QUANTITIES.
PAPER = {
    "exhaustive": ("3.49", "3.42", "28.73", "10.97", "10.69"),
    "alg1": ("3.29", "3.21", "27.34", "11.16", "10.79"),
    "hrua": ("1.78", "1.75", "25.66", "6.92", "6.80"),
    "sus": ("1.80", "1.78", "24.61", "6.46", "6.35"),
}
POLICIES: dict[str, str | type] = {
    "exhaustive": ExhaustiveSearch,
    **{name: name for name in ("exact", "alg1", "hrua", "sus")},
}


def _estimate(layouts: pd.DataFrame, name: str) -> Estimate:
    if name != "power_dbm":
        return mean(layouts[name].to_numpy())
    # The mean is taken in watts: a slot that admits nobody has no level in dBm.
    samples = layouts[["power_w"]].assign(count=1.0).to_numpy()
    return jackknife(lambda sums: to_db(sums[..., 0] / sums[..., 1]) + 30, samples)


def _paper(scheme: str, name: str) -> str | None:
    return PAPER[scheme][list(QUANTITIES).index(name)] if scheme in PAPER else None


def _cell_claim(scheme: str, name: str, layouts: pd.DataFrame) -> Claim:
    unstated = USER_LINKS if "user" in name else "SUS threshold" if scheme == "sus" else ""
    stated = printed(str(_paper(scheme, name)))
    return Claim(f"{QUANTITIES[name]}, {scheme}", stated, _estimate(layouts, name), unstated)


def _text_claims(runs: dict[str, pd.DataFrame]) -> list[Claim]:
    alg1 = runs["alg1"]
    claims = []
    for scheme, text in (("hrua", "58.7"), ("sus", "70")):
        theirs = runs[scheme]["user_rate"].to_numpy()
        lead = ratio(100 * (alg1["user_rate"].to_numpy() - theirs), theirs)
        quantity = f"User sum rate of alg1 above {scheme} (%)"
        claims.append(Claim(quantity, printed(text), lead, USER_LINKS, SIGNED))
    lost = ratio(100 * (alg1["saps"] - alg1["users"]).to_numpy(), alg1["saps"].to_numpy())
    quantity = "Admitted SAPs whose user is rejected, alg1 (%)"
    return [*claims, Claim(quantity, at_most("rarely", CLOSE), lost, USER_LINKS, PERCENTAGE)]


def _measured(plan: Plan, schemes: list[str], settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    size = (plan.sizes.table_layouts, plan.sizes.table_slots)
    points = [Point(POLICIES[scheme], *size, settings) for scheme in schemes]
    return dict(zip(schemes, measure(plan, points), strict=True))


def _row(scheme: str, name: str, layouts: pd.DataFrame) -> dict[str, Any]:
    labels = {"scheme": scheme, "quantity": QUANTITIES[name], "paper": _paper(scheme, name)}
    return {**labels, **interval(_estimate(layouts, name))}


def _sensitivity(plan: Plan, default: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each row of a guess carries its caution, as a data file is read apart from the rest."""
    guesses = {name: _measured(plan, list(PAPER), each) for name, each in readings.GUESSES.items()}
    return pd.DataFrame(
        {"reading": reading}
        | _row(scheme, name, runs[scheme])
        | {"caution": readings.CAUTION if reading in guesses else ""}
        for reading, runs in {readings.DEFAULT: default, **guesses}.items()
        for name in OF_THE_BACKHAUL
        for scheme in PAPER
    )


def run(plan: Plan) -> Result:
    runs = _measured(plan, list(POLICIES), {})
    table = pd.DataFrame(_row(scheme, name, runs[scheme]) for scheme in runs for name in QUANTITIES)
    cells = [_cell_claim(scheme, name, runs[scheme]) for name in QUANTITIES for scheme in PAPER]
    tables = {"unequal-targets": table, readings.STEM: _sensitivity(plan, runs)}
    return Result(tables, cells + _text_claims(runs))


def _draw_unequal_targets(table: pd.DataFrame) -> Figure:
    columns = [["", *(text for name in table["quantity"].unique() for text in (name, "    paper"))]]
    for scheme, rows in table.groupby("scheme", sort=False):
        pairs = zip(table_cells(rows), rows["paper"].fillna(""), strict=True)
        columns.append([scheme, *(text for pair in pairs for text in pair)])
    return table_figure(across(columns), "Unequal targets: means with 95% confidence intervals")


PICTURES = {"unequal-targets": _draw_unequal_targets, readings.STEM: readings.draw}
