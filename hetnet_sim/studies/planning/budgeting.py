"""`budget`: the link budget of a scenario that has not been run."""

from contextlib import closing

import numpy as np

from hetnet_sim import limits
from hetnet_sim.engine.budget import budget_columns
from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.network.world import World
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.sites.frames import PLAIN
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.weather import replays_gains
from hetnet_sim.solvers import checks
from hetnet_sim.streams import streams
from hetnet_sim.studies.budget import Budget
from hetnet_sim.studies.stepping import checked_inputs
from hetnet_sim.traces import schema


def link_budget(scenario: Scenario, parts: Parts, drop: int = 0) -> Budget:
    """At the start of this drop. No slot is simulated."""
    checks.whole("--drop", drop, limits.DROPS - 1, least=0)
    if replays_gains(scenario):
        raise InputError(
            "backhaul.file gives only the backhaul's gains, so they have no terms to list. If it "
            "holds fading alone, set backhaul.apply_path_loss."
        )
    inputs = checked_inputs(scenario, parts)
    world = World(scenario, inputs, parts, streams(scenario.run.seed, drop))
    hub_names = inputs.hubs.names if inputs.hubs else []
    sap_names = inputs.sites.names if inputs.sites else []
    with closing(world.channels):
        columns = budget_columns(world, hub_names, sap_names)
    rows = schema.table("budget", columns | {"drop": np.full(len(world.saps), drop)}).to_pandas()
    return Budget(scenario, rows, inputs.frame or PLAIN)
