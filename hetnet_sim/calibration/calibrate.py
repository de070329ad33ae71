"""Runs the cases, and sets their curves beside 3GPP's calibration results."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.calibration import companies, spreads
from hetnet_sim.calibration.cases import BANDWIDTHS_MHZ, ENVIRONMENTS, QUANTITIES, cases, measure
from hetnet_sim.report.style import COLOURS, GREY, new_figure, save
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.formats import Grid, to_csv
from hetnet_sim.threads import one_thread
from hetnet_sim.traces.files import write_text
from hetnet_sim.traces.output import Contents, OutputFolder, check_blank
from hetnet_sim.units import Floats

TABLE_FILE = "calibration.csv"
CURVE_PERCENTS = np.linspace(0.5, 99.5, 199)


class Tables(NamedTuple):
    gains: pd.DataFrame  # section 7.8.1
    spreads: pd.DataFrame  # section 7.8.2


def _figure(samples: dict[str, dict[str, Floats]]) -> Figure:
    figure, axes = new_figure(len(QUANTITIES), len(ENVIRONMENTS))
    panels = ((environment, quantity) for environment in ENVIRONMENTS for quantity in QUANTITIES)
    for ax, (environment, quantity) in zip(axes, panels, strict=True):
        for carrier_ghz, colour in zip(BANDWIDTHS_MHZ, COLOURS, strict=False):
            name = f"{environment}-{carrier_ghz}GHz"
            curve = np.percentile(samples[name][quantity], CURVE_PERCENTS)
            ax.plot(curve, CURVE_PERCENTS, color=colour, linewidth=1.2, label=f"{carrier_ghz} GHz")
            if name in companies.RESULTS:
                least, mean, most = companies.RESULTS[name][quantity]
                ax.fill_betweenx(companies.PERCENTS, least, most, color=colour, alpha=0.25, lw=0)
                ax.plot(mean, companies.PERCENTS, "o", color=colour, markersize=3.5)
        ax.set(xlabel=f"{QUANTITIES[quantity]} (dB)", ylabel="CDF (% of users)", ylim=(0, 100))
        ax.set_title(environment, fontsize="medium")
    axes[0].plot([], [], "o", color=GREY, markersize=3.5, label="3GPP calibration average")
    axes[0].fill_betweenx([], [], [], color=GREY, alpha=0.25, lw=0, label="Range of 3GPP results")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.supxlabel(f"Reference: {companies.CREDIT}.", fontsize="small")
    return figure


def deviations(table: pd.DataFrame) -> Grid:
    """For each case and quantity, the largest gap to the 3GPP calibration average."""
    grid = [["Largest gap to the 3GPP calibration average (dB)", *QUANTITIES.values()]]
    for name, rows in table.groupby("scenario", sort=False):
        cells = ["no reference"] * len(QUANTITIES)
        for place, (quantity, theirs) in enumerate(companies.RESULTS.get(str(name), {}).items()):
            gaps = rows[quantity].to_numpy() - theirs[1]
            at = int(np.abs(gaps).argmax())
            cells[place] = f"{gaps[at]:+.1f} at {companies.PERCENTS[at]}%"
        grid.append([str(name), *cells])
    return grid


def calibrate(out: Path, seed: int, drops: int, announce: Callable[[str], None]) -> Tables:
    """Writes calibration.csv and spreads.csv, their pictures, and each case's scenario."""
    scenarios = cases(seed, drops)
    names = [*(f"{each.name}.toml" for each in scenarios), "calibration.png", "calibration.pdf"]
    names += spreads.file_names(scenarios)
    contents = Contents(tuple(map(re.escape, names)), index=TABLE_FILE)
    output = OutputFolder(out.expanduser(), "calibration", contents, Path.exists)
    # A command that was stopped while it published never gave its answer, so it can be repeated.
    if not output.finish_publishing():
        check_blank(output.path, TABLE_FILE, output.staging.name)
    with output.staged() as staging:
        gains = _run_cases(scenarios, staging, announce)
        return Tables(gains, spreads.run_cases(scenarios, staging, announce))


def _run_cases(
    scenarios: list[Scenario], out: Path, announce: Callable[[str], None]
) -> pd.DataFrame:
    samples = {}
    for scenario in scenarios:
        announce(f"{scenario.name} ...")
        with one_thread():
            samples[scenario.name] = measure(scenario)
    table = pd.concat(
        pd.DataFrame(
            {"scenario": name, "cdf_percent": companies.PERCENTS}
            | {key: np.percentile(values, companies.PERCENTS) for key, values in found.items()}
        )
        for name, found in samples.items()
    )
    for scenario in scenarios:
        write_text(out / f"{scenario.name}.toml", to_toml(scenario))
    write_text(out / TABLE_FILE, to_csv(table))
    save(_figure(samples), out / "calibration")
    return table
