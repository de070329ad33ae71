"""One picture for each table of data that the paper's experiments return."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from hetnet_sim.report.style import COLOURS, GREY, MARKERS, new_figure
from hetnet_sim.studies import formats
from hetnet_sim.studies.paper.small_cell_gain import PAPER_GAIN

TARGET, POWER, DUAL = "SINR target (dB)", "Transmit power (W)", "Dual variable ν"
BANDS = "bands are 95% intervals"


def _band(ax: Axes, rows: pd.DataFrame, x: str, series: int, label: str) -> None:
    colour = COLOURS[series]
    # Hollow markers of falling size stay visible where curves coincide.
    marks: dict[str, Any] = {"marker": MARKERS[series], "ms": (10, 6, 4, 4)[series], "mfc": "none"}
    ax.plot(rows[x], rows["value"], color=colour, label=label, linewidth=1.2, **marks)
    ax.fill_between(rows[x], rows["low"], rows["high"], color=colour, alpha=0.18, linewidth=0)


def _only(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    return table[table["quantity"] == quantity]


def _first_layout(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["layout"] == 0]


def _convergence(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2)
    for ax, name, label in zip(axes, ("power_w", "dual"), (POWER, DUAL), strict=True):
        for sap, rows in table.groupby("sap"):
            style = {"color": COLOURS[sap], "marker": MARKERS[sap], "ms": 4}
            ax.plot(rows["iteration"], rows[name], label=f"SAP {sap}", **style)
            ax.axhline(rows[f"auc_{name}"].iloc[0], color=COLOURS[sap], ls="--", linewidth=1)
        ax.set(xlabel="Iteration", ylabel=label)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(handles=axes[0].get_legend_handles_labels()[0], loc="outside right center")
    figure.suptitle("Algorithm 1 (solid) and the answer of AUC (dashed) on one channel")
    return figure


def _run_time(table: pd.DataFrame) -> Figure:
    figure, (times, ratios) = new_figure(2)
    for series, (name, label) in enumerate((("alg1_cpu_s", "Algorithm 1"), ("auc_cpu_s", "AUC"))):
        _band(times, _only(table, name), "saps", series, label)
    _band(ratios, _only(table, "ratio"), "saps", 2, "Ours")
    ratios.axhspan(5000, 7000, color=GREY, alpha=0.25, linewidth=0, label="Paper")
    times.set(yscale="log", ylabel="CPU time per channel (s)")
    ratios.set(ylabel="AUC / Algorithm 1", ylim=(0, 1.1 * ratios.get_ylim()[1]))
    for ax in (times, ratios):
        ax.set(xlabel="SAPs", xticks=table["saps"].unique())
        ax.legend()
    figure.suptitle(f"Run time with 3 antennas; {BANDS}")
    return figure


def _monte_carlo(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2)
    rows, drawn = _first_layout(table), "Algorithm 1: mean ± standard deviation"
    for ax, name, label in zip(axes, ("power_w", "dual"), (POWER, DUAL), strict=True):
        ax.bar(rows["sap"], rows[f"alg2_{name}"], color=COLOURS[5], label="Algorithm 2")
        spread = (rows["sap"], rows[f"mean_{name}"], rows[f"sd_{name}"])
        ax.errorbar(*spread, fmt="x", color="black", ms=4, elinewidth=1, capsize=2, label=drawn)
        ax.set(xlabel="SAP, by rising gain", ylabel=label)
    axes[1].legend()
    figure.suptitle("The large-system limit against random channels: 64 antennas, 32 SAPs")
    return figure


def _target_sweep(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2)
    labels = {"saps": "Admitted SAPs", "power_w": "Hub power (W)"}
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        for series, (scheme, rows) in enumerate(_only(table, name).groupby("scheme", sort=False)):
            _band(ax, rows, "target_db", series, scheme)
        ax.set(xlabel=TARGET, ylabel=label, ylim=(0, None), xticks=table["target_db"].unique())
    axes[0].legend()
    figure.suptitle(f"4 antennas, 12 SAPs and a budget of 1 W; {BANDS}")
    return figure


def _gain_curve(table: pd.DataFrame) -> Figure:
    figure, (gains, rates) = new_figure(2)
    x = "penetration_loss_db"
    arms = list(table.groupby("macro_antenna_gain_db", sort=False))
    _band(rates, _only(arms[0][1], "user_rate"), x, 2, "With SAPs")
    for series, (gain, rows) in enumerate(arms):
        _band(gains, _only(rows, "gain"), x, series, f"{gain:g} dBi macro")
        _band(rates, _only(rows, "macro_rate"), x, series, f"Without, {gain:g} dBi macro")
    gains.axhline(float(PAPER_GAIN), color=GREY, ls="--", label=f"Paper: {PAPER_GAIN}")
    # Where the macro serves almost nobody, the band is wide enough to flatten everything else.
    top = 1.3 * max(float(PAPER_GAIN), _only(table, "gain")["value"].max())
    gains.set(ylabel="Throughput with / without SAPs", ylim=(0, top))
    rates.set(ylabel="User sum rate (bit/s/Hz)", ylim=(0, None))
    for ax in (gains, rates):
        ax.set_xlabel("Penetration loss on both user links (dB)")
        ax.legend()
    figure.suptitle(f"The gain from SAPs rests on the users' link budget; {BANDS}")
    return figure


def _by_power(table: pd.DataFrame, name: str, label: str) -> tuple[Figure, Axes]:
    """Means and standard deviations over channels, with Algorithm 2's counts if there are any."""
    figure, (ax,) = new_figure()
    for series, (power, rows) in enumerate(_first_layout(table).groupby("power_dbm", sort=False)):
        # Shifted a little, so that the three bars at one target do not hide each other.
        x, colour = rows["target_db"] + 0.3 * (series - 1), COLOURS[series]
        spread = (x, rows[f"mean_{name}"], rows[f"sd_{name}"])
        ax.errorbar(*spread, fmt="x", color=colour, ms=4, capsize=3, label=f"{power:g} dBm")
        if "alg2_saps" in rows:
            ax.plot(x, rows["alg2_saps"], "o:", color=colour, ms=9, mfc="none", linewidth=1)
    ax.set(xlabel=TARGET, ylabel=label, xticks=table["target_db"].unique())
    return figure, ax


def _large_admitted(table: pd.DataFrame) -> Figure:
    figure, ax = _by_power(table, "alg1_saps", "Admitted SAPs")
    ax.set_title("Algorithm 2 (circles) and Algorithm 1 (mean ± standard deviation)")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return figure


def _large_sinr(table: pd.DataFrame) -> Figure:
    figure, ax = _by_power(table, "min_sinr_db", "Max-min SINR (dB)")
    targets = table["target_db"].unique()
    ax.hlines(targets, targets - 0.9, targets + 0.9, color=GREY, linewidth=1, label="Target")
    ax.set_title("SINR of Algorithm 2's set (mean ± standard deviation)")
    ax.legend()
    return figure


def _grid(grid: formats.Grid, title: str) -> Figure:
    widths = [max(map(len, column)) + 3 for column in zip(*grid, strict=True)]
    figure = Figure(figsize=(0.075 * sum(widths), 0.5 + 0.3 * len(grid)), layout="constrained")
    ax = figure.subplots()
    ax.set_axis_off()
    ax.set_title(title)
    drawn = ax.table(grid, colWidths=widths, cellLoc="left", bbox=Bbox.unit(), edges="open")
    drawn.auto_set_font_size(False)
    for (row, column), cell in drawn.get_celld().items():
        cell.set_text_props(fontsize=9, fontweight="normal" if row else "bold")
        cell.visible_edges = "B" if row == 0 else ""
        cell.PAD = 0.5 / widths[column]
    return figure


def _cells(rows: pd.DataFrame) -> list[str]:
    return [formats.figure(row.value, row.low, row.high) for row in rows.itertuples()]


def _across(columns: list[list[str]]) -> formats.Grid:
    return [list(row) for row in zip(*columns, strict=True)]


def _unequal_targets(table: pd.DataFrame) -> Figure:
    columns = [["", *(text for name in table["quantity"].unique() for text in (name, "    paper"))]]
    for scheme, rows in table.groupby("scheme", sort=False):
        pairs = zip(_cells(rows), rows["paper"].fillna(""), strict=True)
        columns.append([scheme, *(text for pair in pairs for text in pair)])
    return _grid(_across(columns), "Unequal targets: means with 95% intervals")


def _gain_table(table: pd.DataFrame) -> Figure:
    first = table.drop_duplicates("quantity")
    columns = [["", *first["quantity"]], ["Paper", *first["paper"]]]
    for gain, rows in table.groupby("macro_antenna_gain_db", sort=False):
        columns.append([f"{gain:g} dBi macro", *_cells(rows)])
    return _grid(_across(columns), "With and without SAPs: means with 95% intervals")


PICTURES: dict[str, Callable[[pd.DataFrame], Figure]] = {
    "convergence": _convergence,
    "run-time": _run_time,
    "monte-carlo": _monte_carlo,
    "target-sweep": _target_sweep,
    "unequal-targets": _unequal_targets,
    "small-cell-gain": _gain_table,
    "small-cell-gain-curve": _gain_curve,
    "large-system-admitted": _large_admitted,
    "large-system-sinr": _large_sinr,
}
