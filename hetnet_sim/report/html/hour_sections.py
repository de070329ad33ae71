"""The sections of a run that lasts for days, or whose load varies by the hour."""

from collections.abc import Iterator
from functools import partial

from hetnet_sim.report.answer import has_traffic
from hetnet_sim.report.html.layout import Section, Table, for_paper
from hetnet_sim.report.plots.hours import mean_day, plot_hour_of_day
from hetnet_sim.report.plots.load import has_load_curve, plot_load
from hetnet_sim.report.time_scale import calendar_of
from hetnet_sim.scenario.tiers import has_macro_with_saps
from hetnet_sim.studies import formats
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.hours import has_varying_load
from hetnet_sim.studies.statistics.periods import applicable

FEWEST_HOURS = 12  # for a chart of the day


def _has_mean_day(run: Run) -> bool:
    """Without a load that varies, the hours of the day differ only by chance."""
    calendar = calendar_of(run)
    if not has_varying_load(run.scenario) or calendar.hour_count <= FEWEST_HOURS:
        return False
    return has_traffic(run) and mean_day(run)["hour_of_day"].nunique() > 1


def _mean_day(run: Run) -> Section:
    table = mean_day(run)
    shown = applicable(run.scenario, headlines=True)
    columns = [end + name for name in shown for end in ("", "low_", "high_")]
    tables = [
        Table(
            f"Hours under {policy}", formats.period_grid(rows[["policy", "hour_of_day", *columns]])
        )
        for policy, rows in table.groupby("policy", sort=False)
    ]
    text = "Each hour's mean over all days and drops."
    if table.filter(like="high_").notna().any(axis=None):
        text += " Bands are 95% confidence intervals across drops."
    if has_macro_with_saps(run.scenario):
        text += " What the macro station delivers comes on top of the throughput with SAPs."
    panels = [partial(plot_hour_of_day, run, policy=policy) for policy in run.policies]
    section = Section("hour-of-day", "By hour of day", text, panels=panels, tables=tables)
    return for_paper(section._replace(share_y=True))


def _load(run: Run) -> Section:
    text = (
        "Each marker is the mean of the hours that had nearly the same load. A curve leaves the "
        "dotted line where the network no longer carries all that is offered."
    )
    text += " With SAPs, it includes what the macro station delivers." * has_macro_with_saps(
        run.scenario
    )
    if run.scenario.traffic.model == "ftp3":
        text += " It passes that line where files that were queued earlier are delivered."
    panels = [partial(plot_load, run)]
    return for_paper(Section("load", "Throughput against offered load", text, panels=panels))


def hour_sections(run: Run) -> Iterator[Section]:
    """Those that the run has the hours for."""
    if _has_mean_day(run):
        yield _mean_day(run)
    if has_load_curve(run):
        yield _load(run)
