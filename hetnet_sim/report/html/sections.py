"""What the report of a run says, in order."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hetnet_sim.report import answer
from hetnet_sim.report.html.budget_section import budget_sections
from hetnet_sim.report.html.hour_sections import hour_sections
from hetnet_sim.report.html.layout import Section, Table, for_paper, instead
from hetnet_sim.report.plots.distributions import (
    NO_GEOMETRY,
    plot_file_delay,
    plot_full_power_sinr,
    plot_sinr,
    plot_user_throughput,
)
from hetnet_sim.report.plots.drops import plot_throughput, shown_slots
from hetnet_sim.report.plots.maps import plot_map, site_map
from hetnet_sim.report.plots.placement import MAP_IN
from hetnet_sim.report.plots.policies import plot_carried, plot_cost, plot_unserved, sole_loss
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.size import links_every
from hetnet_sim.scenario.tiers import has_macro_with_saps, macro_role
from hetnet_sim.studies import formats, sites, views
from hetnet_sim.studies.diagnostics.notes import listed
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import WITH
from hetnet_sim.units import to_db

MOST_SITE_ROWS = 500
PAPER_SCALE = 0.8  # of a panel's height in the page
_NO_BATCH = "No batch of slots has finished yet."
_HOPS = {"backhaul": "backhaul", "access": "access link", "macro": "macro link"}


def _bars_in(run: Run, each: float) -> float:
    return 0.9 + max(each * len(run.policies), 0.7)


def _answer(run: Run) -> Section:
    warnings = [note.text for note in answer.warnings(run)]
    text = " ".join(note.text for note in answer.gain_notes(run))
    section = Section("answer", "Answer", text, answer.claims(run), warnings)
    if not answer.has_traffic(run):
        return section
    notes = [note.text for note in answer.interval_notes(run, answer.quoted_metrics(run))]
    caption = "Brackets and black lines are 95% confidence intervals, given only where reliable."
    if len(run.policies) > 1:
        caption += " Two policies can differ even if their lines overlap."
    section = section._replace(panels=[partial(plot_carried, run)], caption=caption, notes=notes)
    height = _bars_in(run, 0.55)
    return for_paper(section._replace(height_in=height, stem="carried"), PAPER_SCALE * height)


def _one_drop(run: Run) -> str:
    drop = views.chosen_drop(run, None)
    drops = run.scenario.run.drops
    return f" This is drop {drop} alone, one of {drops:,}." * (drops > 1)


def _timeline(run: Run, time_s: views.TimeRange | None) -> Section:
    text = "Ticks mark the slots in which the SAP admission solver ran; close ones merge."
    if run.scenario.run.span:
        text = (
            "Each step is the mean of one or more windows of the span, weighted by their time. A "
            "window is a short sample, so steps scatter more than true means over that time."
        )
    if has_macro_with_saps(run.scenario):
        macro = macro_role(run.scenario)
        text += f" What the {macro} delivers comes on top of the throughput with SAPs."
    panels = [partial(plot_throughput, run, policy=p, time_s=time_s) for p in run.policies]
    section = Section("throughput", "Throughput over time", text + _one_drop(run), panels=panels)
    drop = views.chosen_drop(run, None)
    slots = shown_slots(run, drop, time_s)
    step, step_slots = ("window", run.scenario.run.slots) if run.scenario.run.span else ("slot", 1)
    if len(slots) <= step_slots:
        return instead(section, f"There is only one {step} to show." + _one_drop(run))
    if not any(views.timeline(run, p, drop, slots).means.any(axis=None) for p in run.policies):
        return instead(section, "No traffic was offered or carried in this time." + _one_drop(run))
    return for_paper(section._replace(share_y=True, chart="timeline"))


def _map(run: Run) -> Section:
    panels = [partial(plot_map, run, policy=policy) for policy in run.policies]
    section = Section("map", "Who is served", panels=panels, height_in=3.3, chart="map")
    if not any(s.sums["user_seconds"].any() for s in run._samples.values()):
        return instead(section, _NO_BATCH)
    found = site_map(run)
    fixed = sites.has_fixed_sites(run)
    which = "" if fixed else _one_drop(run)
    if found.rows["shade"].isna().all():
        return instead(section, f"No site had demand.{which}")
    text = "A site's colour is the share of its own users' bits that was delivered"
    if is_unbounded(run.scenario):
        text = "A site's colour is the throughput of its own users"
    text += f", {macro_role(run.scenario)} included." if has_macro_with_saps(run.scenario) else "."
    text += which + " Other drops have other sites." * bool(which)
    if run.scenario.network.layout == "hex" and run.scenario.network.wrap_around:
        text += " A short line that leads outwards wraps around to a hub on the far side."
    tables = []
    for policy, rows in found.rows.groupby("policy", sort=False):
        cut = f"The worst {MOST_SITE_ROWS} of {len(rows):,}; Run.sites() has them all."
        grid = sites.site_grid(rows[:MOST_SITE_ROWS])
        title = f"Sites under {policy}, worst first"
        tables.append(Table(title, grid, cut * (len(rows) > MOST_SITE_ROWS)))
    notes = sites.site_notes(run) if fixed else []
    return for_paper(section._replace(text=text, tables=tables, notes=notes), MAP_IN)


def _unserved(run: Run) -> Section:
    scenario = run.scenario
    text = "Each unserved bit counts under the first cause that stopped it on its way to the user."
    if scenario.traffic.model == "ftp3":
        text += " Queued bits count again in each slot in which they are requested."
    if scenario.service.model != "whole-sap":
        text += " The backhaul is the cause where the access links had room for more."
    if is_unbounded(scenario):
        text += " With full buffers, demand is what the access links have room for."
    text += " The macro fallback may have delivered some of it." * scenario.macro.fallback
    text += " The macro station's own users are left out." * scenario.macro.serves_users
    panels = [partial(plot_unserved, run)]
    height = _bars_in(run, 0.4)
    section = Section("unserved", "Why demand went unserved", text, panels=panels, height_in=height)
    if (shares := views.loss_shares(run)).isna().all(axis=None):
        return instead(section, "There was no demand.")
    if not shares.any(axis=None):
        return instead(section, "The SAPs served all demand.")
    if np.count_nonzero(shares) == len(run.policies) == 1:
        return instead(section, f"{sole_loss(run)} {text}")
    return for_paper(section, PAPER_SCALE * height)


def _users(run: Run) -> Iterator[Section]:
    has_macro = has_macro_with_saps(run.scenario)
    macro = macro_role(run.scenario)
    text = "Each user's mean over its drop: solid with SAPs, dashed without them."
    text += f" With SAPs, it includes what the {macro} delivers." * has_macro
    panels = [partial(plot_user_throughput, run)]
    section = Section("user-throughput", "User throughput", text)
    cdfs = views.user_cdfs(run)
    if cdfs and len(views.summary_drops(run)) * run._samples[run.policies[0]].user_count == 1:
        yield instead(section, "There is one user, whose throughput is that of the network.")
    elif any(cdf.values.any() for cdf in cdfs.values()):
        yield for_paper(section._replace(panels=panels))
    else:
        yield instead(section, "No user received anything." if cdfs else _NO_BATCH)
    if run.scenario.traffic.model != "ftp3":
        return
    text = (
        "From a file's arrival to its last bit. Files that were dropped or are still queued "
        "lie beyond the curve's end, so it stops short of 100% by their share."
    )
    text += f" With SAPs, the {macro} helps to empty the queues." * has_macro
    section = Section("file-delay", "File delay", text, panels=[partial(plot_file_delay, run)])
    yield for_paper(section) if views.delay_cdfs(run) else instead(section, "No file finished.")


def _cost(run: Run) -> Section:
    text = (
        "Compute is the CPU time of SAP admission, beamformers and powers on the machine that "
        "ran the study. Bars are 95% confidence intervals, and are not paired."
    )
    notes = [note.text for note in answer.interval_notes(run, ["backhaul_cpu_s", WITH])]
    section = Section("cost", "Throughput against compute", text, panels=[partial(plot_cost, run)])
    if len(run.policies) == 1:
        (policy,) = run.policies
        cost = answer.quoted_value(run, policy, "backhaul_cpu_s")
        sentence = f"Under {policy}, SAP admission, beamformers and powers took {cost} of CPU time "
        sentence += "per slot, on the machine that ran the study."
        return instead(section._replace(title="Compute"), sentence)
    if not run.summary([WITH])[WITH].any():
        return instead(section, "The SAPs carried nothing; the tables have the compute times.")
    return for_paper(section._replace(notes=[note for note in notes if note.startswith("*")]))


def _full_power_sinr(run: Run) -> Section:
    text = (
        "The signal-to-interference-plus-noise ratio (SINR) of each link if every transmitter of "
        "its hop sent at full power over the whole band, which 3GPP calls the geometry. It is from "
        "path loss, shadowing and the pattern of one antenna at the start of each drop, without "
        "fast fading, and is the same under every policy."
    )
    if (antennas := run.scenario.hub.antennas) > 1:
        text += (
            f" It leaves out beamforming, which adds up to {to_db(antennas):.0f} dB to the mean "
            "signal of the backhaul and of the macro station."
        )
    panels = [partial(plot_full_power_sinr, run)]
    section = Section("full-power-sinr", "Full-power SINR", text, panels=panels)
    if not (cdfs := views.geometry_cdfs(run)):
        return instead(section, NO_GEOMETRY)
    if all(len(cdf.values) == 1 for cdf in cdfs.values()):
        values = listed(f"{cdfs[hop].values[0]:.1f} dB on the {_HOPS[hop]}" for hop in _HOPS)
        return instead(section, f"{text} Here it is {values}.")
    return for_paper(section)


def _sinr(run: Run) -> Section:
    every = links_every(run.scenario)
    if not every:
        return Section("sinr", "Achieved SINR", "Links were not recorded: traces.links_every is 0.")
    cdfs = views.sinr_cdfs(run)
    elastic = run.scenario.service.model == "elastic"

    def values(hop: str, quantity: str) -> set[float]:
        found = (cdf.values for key, cdf in cdfs.items() if key[1:] == (hop, quantity))
        return {value for each in found for value in each}

    silent = [hop for hop in _HOPS if values(hop, "sinr") <= {float("-inf")}]
    panels = [partial(plot_sinr, run, hop=hop) for hop in _HOPS if hop not in silent]
    text = (
        "Rates follow the SINR that the transmitter predicts."
        if elastic
        else "Power control puts a served link on its target, so a curve departs from the "
        "targets' where links are left out or miss."
    )
    text += " A curve starts at the share of links that were sent nothing."
    if (excess := values("backhaul", "excess") - {float("-inf")}) == {0.0}:
        text += " Every SAP that was sent anything was on its target, to within 0.01 dB."
    elif excess:
        panels.insert(1, partial(plot_sinr, run, relative=True))
        text += " The second panel has admitted SAPs only: its height just left of 0 dB is the "
        text += "backhaul's block error." if elastic else "backhaul outage."
    text += "".join(f" No recorded {_HOPS[hop]} was sent anything." for hop in silent)
    if every > 1:
        text += f" Links were recorded in one slot of {every:,}, so these curves are a sample."
    section = Section("sinr", "Achieved SINR", text, panels=panels)
    if not panels:
        sample = f" Links were recorded in one slot of {every:,}." * (every > 1)
        return instead(section, f"No recorded link was sent anything.{sample}")
    return for_paper(section)


def _tables(run: Run) -> Section:
    shown = run._headlines()
    others = [name for name in run._chosen(None) if name not in shown]
    tables = [Table("Main results", formats.summary_grid(run.summary(shown)))]
    if len(run.policies) > 1:
        text = (
            f"Each policy minus {run.policies[0]}. All policies saw the same layouts, channels "
            "and arrivals, so these paired intervals, and not an overlap of single ones, tell "
            "whether two policies differ. Differences of percentages are in points."
        )
        table = run.compare(metrics=shown)
        grid = formats.comparison_grid(table)
        marks = run._comparison_marks(table)
        tables.append(Table("Paired comparison", grid, text, marks))
    tables.append(Table("More metrics", formats.summary_grid(run.summary(others))))
    text = "Each value is followed by its 95% confidence interval, or by * if that is withheld."
    return Section("summary", "Tables and notes", text, tables=tables, notes=run.notes(), wide=True)


def detail_sections(run: Run) -> list[Section]:
    """Who was served and what held the others back, for a page that has an answer of its own."""
    first = [_map(run), *hour_sections(run), _unserved(run)]
    return [*first, *_users(run), *budget_sections(run), _full_power_sinr(run), _tables(run)]


def run_sections(run: Run, time_s: views.TimeRange | None = None) -> list[Section]:
    """The sections of a run's page. `time_s` limits its timelines."""
    if not run._has_results():
        return [Section("answer", "Answer", "No slot has been measured yet; resume the run.")]
    first = [_answer(run), _timeline(run, time_s), *hour_sections(run), _map(run), _unserved(run)]
    links = [*budget_sections(run), _full_power_sinr(run), _sinr(run)]
    return [*first, *_users(run), _cost(run), *links, _tables(run)]
