"""The report's section on each site's link budget."""

from functools import partial

import numpy as np

from hetnet_sim.report import answer
from hetnet_sim.report.html.layout import Section, Table, for_paper, instead
from hetnet_sim.report.plots.margins import plot_margins
from hetnet_sim.studies.budget import Budget
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sites import frame_of

MOST_ROWS = 200
MEANING = (
    "A backhaul link's margin is its signal-to-noise ratio (SNR) above the one that its site's "
    "demand needs."
)


def budget_sections(run: Run) -> list[Section]:
    """One, or none if the backhaul is replayed or the run is from a release without budgets."""
    rows = run.budget(drop=0)
    if rows.empty:
        return []
    budget = Budget(run.scenario, rows, frame_of(run))
    worst_first = budget._replace(rows=rows.sort_values("margin_db", kind="stable")[:MOST_ROWS])
    cut = f"The worst {MOST_ROWS} of {len(rows):,}; Run.budget() has them all."
    tables = [
        Table(f"{title}, least margin first", grid, cut * (len(rows) > MOST_ROWS))
        for title, grid in worst_first.grids().items()
    ]
    text = " ".join([MEANING, *budget.findings()])
    section = Section("budget", "Link budget", text, tables=tables, notes=budget.notes(), wide=True)
    if np.isfinite(rows["margin_db"]).sum() < 2 or not answer.has_traffic(run):
        return [section._replace(figures=instead(section, text).figures)]
    return [for_paper(section._replace(panels=[partial(plot_margins, rows)]))]
