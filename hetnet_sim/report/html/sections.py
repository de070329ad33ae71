"""What the report of a run says, in order."""

from collections.abc import Iterator
from functools import partial

from hetnet_sim.report import answer
from hetnet_sim.report.html.layout import Section, Table
from hetnet_sim.report.plots.distributions import plot_file_delay, plot_sinr, plot_user_throughput
from hetnet_sim.report.plots.drawing import compose, sentence_figure
from hetnet_sim.report.plots.drops import plot_throughput
from hetnet_sim.report.plots.maps import plot_map, site_map
from hetnet_sim.report.plots.policies import plot_carried, plot_cost, plot_unserved
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.size import links_every
from hetnet_sim.studies import formats, sites, views
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import WITH

MOST_SITE_ROWS = 500
_SINGLE = (7.5, 3.8)
_NO_BATCH = "No batch of slots has finished yet."
_HOPS = {"backhaul": "backhaul", "access": "access link", "macro": "macro link"}


def _for_paper(section: Section, columns: int = 1, size: tuple[float, float] = _SINGLE) -> Section:
    figure = partial(compose, section.panels, columns, size, share_y=section.share_y)
    return section._replace(figure=figure)


def _instead(section: Section, sentence: str) -> Section:
    """In place of a section whose panels would be empty."""
    return Section(section.name, section.title, sentence, figure=partial(sentence_figure, sentence))


def _bars_in(run: Run, each: float) -> float:
    return 0.9 + max(each * len(run.policies), 0.7)


def _answer(run: Run) -> Section:
    warnings = [note.text for note in answer.warnings(run)]
    section = Section("answer", "Answer", claims=answer.claims(run), warnings=warnings)
    if not answer.has_traffic(run):
        return section
    notes = [note.text for note in answer.interval_notes(run, answer.quoted_metrics(run))]
    caption = "Brackets and black lines are 95% confidence intervals, where one holds."
    caption += " The lines are not paired, so their overlap tells nothing." * (
        len(run.policies) > 1
    )
    section = section._replace(panels=[partial(plot_carried, run)], caption=caption, notes=notes)
    height = _bars_in(run, 0.55)
    return _for_paper(section._replace(height_in=height, stem="carried"), 1, (7.5, height))


def _one_drop(run: Run) -> str:
    drop = views.chosen_drop(run, None)
    drops = run.scenario.run.drops
    return f" This is drop {drop} alone, one of {drops:,}." * (drops > 1)


def _timeline(run: Run, time_s: views.TimeRange | None) -> Section:
    text = "Ticks mark the slots in which the SAP admission solver ran; close ones merge."
    if run.scenario.macro.fallback:
        text += " What the macro fallback delivers comes on top of the throughput with SAPs."
    panels = [partial(plot_throughput, run, policy=p, time_s=time_s) for p in run.policies]
    section = Section("throughput", "Throughput over time", text + _one_drop(run), panels=panels)
    drop = views.chosen_drop(run, None)
    slots = views.slots_within(run, drop, time_s)
    if not any(views.timeline(run, p, drop, slots).means.any(axis=None) for p in run.policies):
        return _instead(section, "No traffic was offered or carried in this time." + _one_drop(run))
    return _for_paper(section._replace(share_y=True, chart="timeline"), 1, (10.0, 3.4))


def _map(run: Run) -> Section:
    panels = [partial(plot_map, run, policy=policy) for policy in run.policies]
    section = Section("map", "Who is served", panels=panels, height_in=3.3, chart="map")
    if not any(s.sums["user_seconds"].any() for s in run._samples.values()):
        return _instead(section, _NO_BATCH)
    found = site_map(run)
    fixed = sites.has_fixed_sites(run)
    which = "" if fixed else _one_drop(run)
    if found.rows["shade"].isna().all():
        return _instead(section, f"No site had demand.{which}")
    text = "A site's colour is the share of its own users' bits that was delivered"
    if is_unbounded(run.scenario):
        text = "A site's colour is the throughput of its own users"
    text += ", macro fallback included." if run.scenario.macro.fallback else "."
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
    return _for_paper(section._replace(text=text, tables=tables, notes=notes), 2, (5.3, 4.1))


def _unserved(run: Run) -> Section:
    scenario = run.scenario
    text = "Demand is counted in bits, under the first cause that it met on its way to the user."
    if scenario.traffic.model == "ftp3":
        text += " Queued bits count again in each slot in which they ask to be sent."
    if scenario.service.model != "whole-sap":
        text += " What a SAP was not sent counts against the backhaul if it had room for more."
    if is_unbounded(scenario):
        text += " With full buffers, demand is what the access links have room for."
    text += " The macro fallback may have delivered some of it." * scenario.macro.fallback
    panels = [partial(plot_unserved, run)]
    height = _bars_in(run, 0.4)
    section = Section("unserved", "Why demand went unserved", text, panels=panels, height_in=height)
    if (shares := views.loss_shares(run)).isna().all(axis=None):
        return _instead(section, "There was no demand.")
    if not shares.any(axis=None):
        return _instead(section, "The SAPs served all demand.")
    return _for_paper(section, 1, (8.5, height))


def _users(run: Run) -> Iterator[Section]:
    fallback = run.scenario.macro.fallback
    text = "Each user's mean over its drop: solid with SAPs, dashed without them."
    text += " With SAPs, it includes what the macro fallback delivers." * fallback
    panels = [partial(plot_user_throughput, run)]
    section = Section("user-throughput", "User throughput", text)
    cdfs = views.user_cdfs(run)
    if any(cdf.values.any() for cdf in cdfs.values()):
        yield _for_paper(section._replace(panels=panels))
    else:
        yield _instead(section, "No user received anything." if cdfs else _NO_BATCH)
    if run.scenario.traffic.model != "ftp3":
        return
    text = (
        "From a file's arrival to its last bit. Files that were dropped or are still queued "
        "lie beyond the curve's end, so it stops short of 100% by their share."
    )
    text += " With SAPs, the macro fallback helps to empty the queues." * fallback
    section = Section("file-delay", "File delay", text, panels=[partial(plot_file_delay, run)])
    yield _for_paper(section) if views.delay_cdfs(run) else _instead(section, "No file finished.")


def _cost(run: Run) -> Section:
    text = (
        "Compute is the CPU time of SAP admission, beamformers and powers on the machine that "
        "ran the study. Bars are 95% confidence intervals, and are not paired."
    )
    notes = [note.text for note in answer.interval_notes(run, ["backhaul_cpu_s", WITH])]
    section = Section("cost", "Throughput against compute", text, panels=[partial(plot_cost, run)])
    if not run.summary([WITH])[WITH].any():
        return _instead(section, "The SAPs carried nothing; the tables have the compute times.")
    return _for_paper(section._replace(notes=[note for note in notes if note.startswith("*")]))


def _sinr(run: Run) -> Section:
    every = links_every(run.scenario)
    if not every:
        return Section("sinr", "SINR", "Links were not recorded: traces.links_every is 0.")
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
    section = Section("sinr", "SINR", text, panels=panels)
    if not panels:
        sample = f" Links were recorded in one slot of {every:,}." * (every > 1)
        return _instead(section, f"No recorded link was sent anything.{sample}")
    return _for_paper(section, 3 if len(panels) == 3 else 2, (5.0, 3.4))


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
    text = "Each value is followed by its 95% confidence interval, or by * where none would hold."
    return Section("summary", "Tables and notes", text, tables=tables, notes=run.notes(), wide=True)


def run_sections(run: Run, time_s: views.TimeRange | None = None) -> list[Section]:
    """The sections of a run's page. `time_s` limits its timelines."""
    if not run._has_results():
        return [Section("answer", "Answer", "No slot has been measured yet; resume the run.")]
    first = [_answer(run), _timeline(run, time_s), _map(run), _unserved(run)]
    return [*first, *_users(run), _cost(run), _sinr(run), _tables(run)]
