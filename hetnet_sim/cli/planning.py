"""`sites`, `size` and `place`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hetnet_sim.cli import options as o
from hetnet_sim.cli.printing import print_grid, print_notes, print_result
from hetnet_sim.cli.progress import progress_bar
from hetnet_sim.cli.running import repeat_advice, resumable
from hetnet_sim.errors import InputError

if TYPE_CHECKING:
    from hetnet_sim.studies.display import Grid
    from hetnet_sim.studies.planning.plans import Placement
    from hetnet_sim.studies.planning.verdicts import Sizing

SHOWN_SITES = 20
GOAL_HELP = 'A bound on a metric, in quotes, such as "served_share>=90%"'
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the earlier answer in DIR.")]


class SiteFormat(StrEnum):
    """The values of --format for `sites`."""

    table = "table"
    json = "json"
    csv = "csv"
    latex = "latex"
    geojson = "geojson"


def sites(
    folder: Annotated[Path, Argument(metavar="DIR", help="A directory that run wrote.")],
    policy: Annotated[str | None, Option(metavar="NAME", help="Show only this policy.")] = None,
    form: Annotated[
        SiteFormat, Option("--format", help="JSON, CSV and GeoJSON are in SI units.")
    ] = SiteFormat.table,
    json: o.Json = False,
    everything: Annotated[
        bool, Option("--all", help=f"Show every site, not only the worst {SHOWN_SITES}.")
    ] = False,
) -> None:
    """List a run's sites, worst first.

    Each has its demand, served share, gain and main cause of loss.
    """
    from hetnet_sim.studies import formats
    from hetnet_sim.studies.sites import frame_of, site_grid, site_notes
    from hetnet_sim.studies.sweeps.results import Sweep, open_study

    if isinstance(run := open_study(folder), Sweep):
        raise InputError(f"{folder} is a sweep; name one of the runs in {folder / 'points'}")
    table = run.sites(policy)
    notes = site_notes(run)
    form = SiteFormat.json if json else form
    if form is SiteFormat.geojson:
        print(formats.to_geojson(table, frame_of(run)), end="")
        notes += formats.off_earth_note(frame_of(run), bool(run.scenario.saps.file))
        print_notes(notes, sys.stderr)
        return
    groups = table.groupby("policy", sort=False)
    most = len(table) if everything else SHOWN_SITES
    grids = {f"Under {name}": site_grid(rows[:most]) for name, rows in groups}
    if (count := groups.size().max()) > most and form in (SiteFormat.table, SiteFormat.latex):
        notes.insert(0, f"These are the worst {most} of {count:,}; --all shows the rest.")
    print_result(o.Format(form), table, grids, notes, complete=run.complete)


def _tell(text: str) -> None:
    print(text, file=sys.stderr)


def _print_answer(found: "Sizing | Placement", json: bool, last: str, *more: "Grid") -> None:
    """`more` are further tables, of which any may be empty."""
    from hetnet_sim.studies.formats import to_json

    if json:
        print(to_json(found.facts()))
        return
    print_notes([*found.answer, ""])
    print_grid(found.grid())
    for grid in filter(None, more):
        print()
        print_grid(grid)
    print_notes(["", *found.notes, last])


def size(
    source: o.Source,
    out: o.Out,
    vary: Annotated[
        list[str],
        Option(metavar="KEY=RANGE", help="The key and its range, as hub.antennas=4:128 or a,b,c."),
    ],
    goal: Annotated[str, Option("--goal", metavar="GOAL", help=f"{GOAL_HELP}.")],
    policies: o.Policies = None,
    models: o.Models = None,
    processes: o.Processes = None,
    measures: o.Measures = None,
    slots: o.Slots = None,
    span: o.Span = None,
    drops: o.Drops = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    workers: o.Workers = 1,
    max_drops: Annotated[int, o.whole("The most drops that a value is given.")] = 240,
    overwrite: Overwrite = False,
    json: o.Json = False,
) -> None:
    """Find the least value of a key that meets a goal.

    The goal must be met under every policy. If no value is enough, this names the bottleneck.
    """
    if len(vary) > 1:
        raise InputError("size varies one key; fix the others with --set, or use sweep")
    scenario = o.scenario_from(source, settings, slots=slots, span=span, drops=drops, seed=seed)
    with resumable(repeat_advice(overwrite)), progress_bar() as progress:
        from hetnet_sim.engine.core.parts import gather
        from hetnet_sim.report.html.page import save_curves
        from hetnet_sim.studies.planning import goals, ranges, sizing
        from hetnet_sim.studies.sweeps.results import Sweep

        ((key, text),) = o.pairs("--vary", vary).items()
        wanted = goals.parse_goal(goal)
        if ":" in wanted.metric:  # one of the user's own
            measures = list(dict.fromkeys([*(measures or []), wanted.metric]))
        found = sizing.size(
            *gather(scenario, **o.named_code(policies, models, processes, measures)),
            {key: ranges.parse_range(key, text, scenario)},
            wanted,
            out,
            source=source,
            may_shorten=slots is None,
            max_drops=max(max_drops, drops or 0),
            overwrite=overwrite,
            workers=workers,
            progress=progress,
            tell=_tell,
        )
    save_curves(Sweep(out), wanted.metric)
    last = f"{out / 'curves.png'} plots the values tried. For a report: hetnet-sim report {out}"
    _print_answer(found, json, last, found.remedy_grid())


def place(
    source: o.Source,
    out: o.Out,
    hubs: Annotated[
        str,
        Option(metavar="K", help="The number of hubs, or auto for the fewest that meet --goal."),
    ],
    goals: Annotated[
        list[str] | None,
        Option("--goal", metavar="GOAL", help=f"{GOAL_HELP}; repeatable."),
    ] = None,
    max_hubs: Annotated[
        int | None, o.whole("The most hubs that auto tries; 16 by default.")
    ] = None,
    candidates: Annotated[
        str | None,
        Option(metavar="FILE", help="A file of possible hub sites, or the word roofs."),
    ] = None,
    mast_m: Annotated[
        float | None,
        Option(metavar="METRES", help="The antennas' height above the roofs; 3 by default."),
    ] = None,
    grid_m: Annotated[
        float | None,
        Option(
            metavar="METRES",
            help="Without --candidates, the spacing of a grid of sites; by default radius / 8.",
        ),
    ] = None,
    policies: o.Policies = None,
    models: o.Models = None,
    slots: o.Slots = None,
    span: o.Span = None,
    drops: o.Drops = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    workers: o.Workers = 1,
    overwrite: Overwrite = False,
    json: o.Json = False,
) -> None:
    """Choose where hubs stand, and how many are needed.

    This writes a scenario with those hubs, a map and GeoJSON.
    """
    scenario = o.scenario_from(source, settings, span=span, seed=seed)
    with resumable("Run the same command to start again."), progress_bar() as progress:
        from hetnet_sim.engine.core.parts import gather
        from hetnet_sim.report.plots.placement import save_map
        from hetnet_sim.studies.planning import placement
        from hetnet_sim.studies.planning.goals import parse_goal
        from hetnet_sim.studies.planning.place_request import Request, parse_hubs

        wanted = tuple(map(parse_goal, goals or []))
        request = Request(
            parse_hubs(hubs), candidates, grid_m, slots, drops, wanted, max_hubs, mast_m
        )
        found = placement.place(
            *gather(scenario, **o.named_code(policies, models, None, None)),
            request,
            out,
            source=source,
            draw_map=save_map,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
            tell=_tell,
        )
    last = (
        f"{out / 'map.png'} shows the hubs, and {out / 'scenario.toml'} is your scenario with "
        f"them in place. For a report: hetnet-sim report {out}"
    )
    _print_answer(found, json, last, found.hub_count.grid() if found.hub_count else [])
