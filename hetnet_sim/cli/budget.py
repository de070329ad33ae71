"""`budget`."""

import sys
from typing import Annotated

from typer import Option

from hetnet_sim.cli import options as o
from hetnet_sim.cli.planning import SiteFormat
from hetnet_sim.cli.printing import print_notes, print_result


def budget(
    source: o.Source,
    settings: o.Settings = None,
    models: o.Models = None,
    seed: o.Seed = None,
    drop: Annotated[int, Option(help="The layout to use, counted from 0.")] = 0,
    form: Annotated[
        SiteFormat, Option("--format", help="JSON, CSV and GeoJSON have every column.")
    ] = SiteFormat.table,
    json: o.Json = False,
) -> None:
    """Print each site's backhaul link budget and availability."""
    scenario = o.scenario_from(source, settings, seed=seed)
    from hetnet_sim.engine.core.parts import gather
    from hetnet_sim.studies import formats
    from hetnet_sim.studies.planning.budgeting import link_budget

    found = link_budget(*gather(scenario, **o.named_code(None, models, None, None)), drop)
    table = found.table()
    notes = [*found.findings(), *found.notes()]
    form = SiteFormat.json if json else form
    if form is SiteFormat.geojson:
        print(formats.to_geojson(table, found.frame), end="")
        notes += formats.off_earth_note(found.frame, bool(scenario.saps.file))
        print_notes(notes, sys.stderr)
        return
    if form is SiteFormat.csv:
        table["los"] = table["los"].map(formats.setting)
    print_result(o.Format(form), table, found.grids(), notes)
