"""Plots with one bar or point for each policy."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hetnet_sim.report.answer import carried_metric
from hetnet_sim.report.labels import in_sentence
from hetnet_sim.report.plots.drawing import (
    Y_LINE,
    axes_or_new,
    explain_blank,
    legend,
    log_x,
    look,
    require,
    wrapped,
)
from hetnet_sim.report.style import COLOURS, GREY
from hetnet_sim.report.verdicts import number
from hetnet_sim.studies import views
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import METRICS, WITH, WITHOUT

_CAUSES = {
    "unserved_sap_down_bps": ("SAP down", GREY),
    "unserved_backhaul_rejected_bps": ("SAP not admitted", COLOURS[5]),
    "unserved_backhaul_shed_bps": ("SAP admitted, then shed", COLOURS[6]),
    "unserved_backhaul_outage_bps": ("SAP below its target", COLOURS[3]),
    "unserved_access_bps": ("Access link", COLOURS[4]),
}


def _name_rows(ax: Axes, run: Run) -> None:
    ax.set_yticks(range(len(run.policies)), [wrapped(policy, 14) for policy in run.policies])
    ax.set_ylim(len(run.policies) - 0.4, -0.6)
    ax.grid(False, axis="y")


def plot_carried(run: Run, ax: Axes | None = None) -> Axes:
    """Throughput with SAPs and without, with 95% confidence intervals, against the load."""
    require(run, Run)
    ours = carried_metric(run.scenario)
    ax = axes_or_new(ax)
    summary = run.summary([ours, WITHOUT, "offered_bps"]).drop(columns="policy") / 1e6
    if not (summary[[ours, WITHOUT, "offered_bps"]] > 0).any(axis=None):
        return explain_blank(ax, "No traffic was carried.")
    rows = np.arange(len(summary))
    label = "With SAPs" if ours == WITH else "SAPs and macro"
    for name, words, colour, shift in (
        (ours, label, COLOURS[0], -0.19),
        (WITHOUT, "Without SAPs", COLOURS[1], 0.19),
    ):
        ax.barh(rows + shift, summary[name], 0.34, color=colour, label=words)
        ax.hlines(rows + shift, summary[f"low_{name}"], summary[f"high_{name}"], "black", lw=1.2)
    if summary["offered_bps"].notna().any():
        dashed: dict[str, Any] = {"color": GREY, "linestyle": "--", "label": "Offered"}
        ax.vlines(summary["offered_bps"], rows - 0.5, rows + 0.5, **dashed)
    _name_rows(ax, run)
    ax.set(xlabel="Throughput (Mbit/s)", xlim=(0, None))
    ax.locator_params(axis="x", nbins=5)
    return legend(ax)


def _cause_label(run: Run, column: str) -> str:
    is_partial = "rejected" in column and run.scenario.service.model != "whole-sap"
    return _CAUSES[column][0] + " in full" * is_partial


def _counts_waiting(run: Run) -> bool:
    """An elastic queue asks to be emptied in every slot, so the share lost would say nothing."""
    return run.scenario.service.model == "elastic" and run.scenario.traffic.model == "ftp3"


def sole_loss(run: Run) -> str:
    """The sentence that stands for `plot_unserved`, where one policy had one cause of loss."""
    shares = views.loss_shares(run).iloc[0]
    cause = _cause_label(run, str(shares.idxmax()))
    if _counts_waiting(run):
        return f"One cause held all the queued bits back: {in_sentence(cause)}."
    lost = f"{number(100 * shares.max())}% of the demand was not served through SAPs"
    return f"{lost}, all of it for one cause: {in_sentence(cause)}."


def plot_unserved(run: Run, ax: Axes | None = None) -> Axes:
    """The share of demand that the SAPs did not deliver, by its first cause along the path."""
    require(run, Run)
    percent = 100 * views.loss_shares(run)
    ax = axes_or_new(ax)
    ax.set_xlabel("Demand not served through SAPs (%)")
    if waiting := _counts_waiting(run):
        percent = 100 * percent.div(percent.sum(axis=1).replace(0, 1), axis=0)
        ax.set_xlabel("Queued bits, by what held them back (%)")
    if percent.isna().all(axis=None):
        return explain_blank(ax, "There was no demand.")
    if not percent.any(axis=None):
        return explain_blank(ax, "The SAPs served all demand.")
    places = np.arange(len(percent))
    ends = np.zeros(len(percent))
    for column, (_, colour) in _CAUSES.items():
        if percent[column].any():
            label = _cause_label(run, column)
            ax.barh(places, percent[column], 0.6, ends, color=colour, label=label)
            ends = ends + percent[column].to_numpy()
    for place, end in enumerate(() if waiting else ends.tolist()):
        ax.annotate(f"{end:.3g}%", (end, place), (4, 0), textcoords="offset points", va="center")
    _name_rows(ax, run)
    ax.set_xlim(0, 100 if waiting else 1.25 * ends.max())
    return legend(ax)


def plot_cost(run: Run, ax: Axes | None = None) -> Axes:
    """Throughput with SAPs against backhaul CPU time per slot, with 95% confidence intervals."""
    require(run, Run)
    names = ("backhaul_cpu_s", WITH)
    summary = run.summary(names)
    ax = axes_or_new(ax)
    costs, rates = (
        summary[[name, f"low_{name}", f"high_{name}"]].to_numpy() * METRICS[name].scale
        for name in names
    )
    for place, (policy, x, y) in enumerate(zip(run.policies, costs, rates, strict=True)):
        bars = {"xerr": abs(x[1:, None] - x[0]), "yerr": abs(y[1:, None] - y[0])}
        ax.errorbar(x[0], y[0], **bars, ls="", markersize=8, label=wrapped(policy), **look(place))
    if (costs[:, 0] > 0).all():  # a coarse clock can measure 0
        ax.set_xlim(costs[costs > 0].min() / 1.5, np.nanmax(costs) * 1.5)
        log_x(ax)
    # Without intervals, the axis would stretch the least gap over its whole length.
    low, high = ax.get_ylim()
    ax.set_ylim(max(min(low, 0.98 * rates[:, 0].min()), 0), max(high, 1.02 * rates[:, 0].max()))
    ax.set(xlabel=METRICS[names[0]].heading, ylabel=wrapped(METRICS[WITH].heading, Y_LINE))
    return legend(ax)
