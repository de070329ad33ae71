"""Runs of `paper-small`, reduced to the paper's quantities with one row for each layout."""

import warnings
from typing import Any, NamedTuple

import pandas as pd

from hetnet_sim.errors import ConvergenceWarning
from hetnet_sim.paper.plan import Plan
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.studies.run import simulate

USER_LINKS = "user links"


class Point(NamedTuple):
    policy: str | type
    layouts: int
    slots: int
    settings: dict[str, Any]


def _layout_means(point: Point) -> pd.DataFrame:
    size = {"run.drops": point.layouts, "run.slots": point.slots, "traces.links_every": 0}
    scenario = load_scenario("paper-small", point.settings | size)
    slots = simulate(scenario, policies=[point.policy]).slots()
    delivered = slots["throughput_with_saps_bps"]
    quantities = {
        "saps": slots["served_saps"],
        "users": slots["served_users"],
        "power_w": slots["hub_power_w"],
        # The backhaul carried what was delivered, and also what the access links then lost.
        "sap_rate": (delivered + slots["unserved_access_bps"]) / scenario.backhaul.bandwidth_hz,
        "user_rate": delivered / scenario.access.bandwidth_hz,
        "macro_users": slots["served_users_without_saps"],
        "macro_rate": slots["throughput_without_saps_bps"] / scenario.macro.bandwidth_hz,
        "unconverged": slots["unconverged"],
    }
    layouts = pd.DataFrame(quantities).groupby(slots["drop"])
    return layouts.mean().assign(peak_power_w=layouts["power_w"].max())


def measure(plan: Plan, points: list[Point]) -> list[pd.DataFrame]:
    """Means per slot; rates are in bit/s/Hz. Row k of every table is the same layout."""
    seeded = [p._replace(settings=p.settings | {"run.seed": plan.seed}) for p in points]
    tables = list(plan.map(_layout_means, seeded))
    for point, table in zip(points, tables, strict=True):
        if count := round(table["unconverged"].sum() * point.slots):
            message = f"{count} solves reached their limit in a run of {point.policy}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return tables
