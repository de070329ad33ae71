"""Section 7.8.2's spreads of departure, from the rays that the engine's channel is made of."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.calibration import companies
from hetnet_sim.calibration.cases import BANDWIDTHS_MHZ, ENVIRONMENTS
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.network.world import World
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.radio.clustered_channel import ClusteredChannel
from hetnet_sim.radio.clusters import angular_spread_deg
from hetnet_sim.report.style import COLOURS, GREY, new_figure, save
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import streams
from hetnet_sim.studies.formats import Grid, to_csv
from hetnet_sim.threads import one_thread
from hetnet_sim.traces.files import write_text
from hetnet_sim.units import Floats

SPREADS = {"asd_deg": "Azimuth spread", "zsd_deg": "Zenith spread"}
CURVE_PERCENTS = np.linspace(1, 99, 99)


def with_clusters(case: Scenario) -> Scenario:
    """The case for section 7.8.2's spreads, where path gain alone picks the serving site.

    Spreads vary less from drop to drop than gains do, so a quarter of the drops will do.
    """
    settings = {
        "name": f"{case.name}-spreads",
        "run.drops": -(-case.run.drops // 4),
        "network": {"sectors": 1, "interferers": 0},
        "hub": {"elements": 1, "tilt_deg": 0},
        "macro.fading": "tr38901",
    }
    return load_scenario(case, settings)


def measure_spreads(scenario: Scenario) -> dict[str, Floats]:
    """Each user's SPREADS of departure in degrees, over all the rays from its serving site."""
    scenario, parts = gather(scenario)
    inputs = read_inputs(scenario, parts.policy_names)
    azimuth_spreads = []
    zenith_spreads = []
    for drop in range(scenario.run.drops):
        channel = World(scenario, inputs, parts, streams(scenario.run.seed, drop)).channels.to_users
        assert isinstance(channel, ClusteredChannel)
        sites = channel.sector_paths.paths[:, 0]
        rays = channel.clusters.rays(np.arange(len(sites)), sites)
        azimuth_spreads.append(angular_spread_deg(rays.powers, rays.azimuths))
        zenith_spreads.append(angular_spread_deg(rays.powers, rays.elevations))
    return {"asd_deg": np.concatenate(azimuth_spreads), "zsd_deg": np.concatenate(zenith_spreads)}


def _figure(samples: dict[str, dict[str, Floats]]) -> Figure:
    figure, axes = new_figure(len(SPREADS), len(ENVIRONMENTS))
    panels = ((environment, spread) for environment in ENVIRONMENTS for spread in SPREADS)
    for ax, (environment, spread) in zip(axes, panels, strict=True):
        for carrier_ghz, colour in zip(BANDWIDTHS_MHZ, COLOURS, strict=False):
            name = f"{environment}-{carrier_ghz}GHz"
            curve = np.percentile(samples[name][spread], CURVE_PERCENTS)
            ax.plot(curve, CURVE_PERCENTS, color=colour, linewidth=1.2, label=f"{carrier_ghz} GHz")
            if name in companies.SPREADS:
                theirs = companies.SPREADS[name][spread]
                ax.plot(theirs, companies.SPREAD_PERCENTS, "o", color=colour, markersize=3.5)
        ax.set(xscale="log", xlabel=f"{SPREADS[spread]} of departure (degrees)")
        ax.set(ylabel="CDF (% of users)", ylim=(0, 100))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_title(environment, fontsize="medium")
    axes[0].plot([], [], "o", color=GREY, markersize=3.5, label="3GPP calibration")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel(f"Reference: {companies.SPREADS_CREDIT}.", fontsize="small")
    return figure


def deviations(table: pd.DataFrame) -> Grid:
    """For each case and spread, the largest relative gap to 3GPP's curve."""
    grid = [["Largest gap to the 3GPP curve", *SPREADS.values()]]
    for name, rows in table.groupby("scenario", sort=False):
        cells = ["no reference"] * len(SPREADS)
        for place, (spread, theirs) in enumerate(companies.SPREADS.get(str(name), {}).items()):
            gaps = rows[spread].to_numpy() / theirs - 1
            at = int(np.abs(gaps).argmax())
            cells[place] = f"{gaps[at]:+.0%} at percentile {companies.SPREAD_PERCENTS[at]}"
        grid.append([str(name), *cells])
    return grid


def file_names(cases: list[Scenario]) -> list[str]:
    """Of all that `run_cases` writes."""
    tomls = [f"{with_clusters(case).name}.toml" for case in cases]
    return ["spreads.csv", "spreads.png", "spreads.pdf", *tomls]


def run_cases(cases: list[Scenario], out: Path, announce: Callable[[str], None]) -> pd.DataFrame:
    """For the cases of section 7.8.1. Writes the table, its picture, and each scenario."""
    samples = {}
    for case in cases:
        scenario = with_clusters(case)
        announce(f"{scenario.name} ...")
        with one_thread():
            samples[case.name] = measure_spreads(scenario)
        write_text(out / f"{scenario.name}.toml", to_toml(scenario))
    percents = companies.SPREAD_PERCENTS
    table = pd.concat(
        pd.DataFrame(
            {"scenario": name, "cdf_percent": percents}
            | {key: np.percentile(values, percents) for key, values in found.items()}
        )
        for name, found in samples.items()
    )
    write_text(out / "spreads.csv", to_csv(table))
    save(_figure(samples), out / "spreads")
    return table
