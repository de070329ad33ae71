"""`init` and `check`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hetnet_sim.cli.options import Drops, Settings, Slots, Source, Span, policy_names, scenario_from
from hetnet_sim.cli.printing import print_notes
from hetnet_sim.cli.progress import span as rough_time
from hetnet_sim.errors import InputError


def init(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    source: Annotated[
        str, Option("--from", metavar="SCENARIO", help="The preset or file to start from.")
    ] = "quickstart",
    settings: Settings = None,
) -> None:
    """Write a scenario with every key explained."""
    from hetnet_sim.scenario.keys import to_toml
    from hetnet_sim.traces.output import new_file

    scenario = scenario_from(source, settings).model_copy(update={"name": file.stem[:200]})
    with new_file(file) as stream:
        stream.write(to_toml(scenario).encode())
    print(f"Wrote {file}. Edit it, then: hetnet-sim run {file} --out runs/{file.stem}")


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"


def check(
    source: Source,
    settings: Settings = None,
    slots: Slots = None,
    span: Span = None,
    drops: Drops = None,
    policies: Annotated[
        list[str] | None,
        Option("--policy", metavar="NAME", help="A built-in policy; several as a,b."),
    ] = None,
) -> None:
    """Check a scenario and its files.

    This also estimates the run's time, memory and trace size.
    """
    from hetnet_sim.inputs.gather import read_inputs, with_replayed_span
    from hetnet_sim.scenario.advice import length_sentence, span_advice
    from hetnet_sim.scenario.duration import run_s
    from hetnet_sim.scenario.size import memory_bytes, trace_bytes

    names = policy_names(policies)
    if any(":" in name for name in names):
        raise InputError("check cannot estimate your own policy; name a built-in one like it")
    scenario = scenario_from(
        source, settings, slots=slots, span=span, drops=drops, policies=names or None
    )
    scenario = with_replayed_span(scenario)
    run = scenario.run
    inputs = read_inputs(scenario, list(run.policies))
    size = (scenario, inputs.saps, inputs.users, len(run.policies))
    estimate_s = partial(run_s, saps=inputs.saps, users=inputs.users, sites=inputs.hub_count)
    sectors = inputs.hub_count * scenario.network.sectors
    print_notes([f"warning: {message}" for message in inputs.warnings], sys.stderr)
    print_notes(
        [
            f"{scenario.name} is valid.",
            *[f"{inputs.hub_count} sites, {sectors} sectors."] * (sectors > 1),
            f"{scenario.hub.antennas} antennas, {inputs.saps} SAPs, {inputs.users} users.",
            length_sentence(scenario),
            f"Policies: {', '.join(run.policies)}.",
            *inputs.notes,
            f"Estimated run time: {rough_time(estimate_s(scenario))} on one core.",
            f"Estimated memory: {_size(memory_bytes(*size, inputs.hub_count))} for each worker.",
            f"Estimated trace size: {_size(trace_bytes(*size))}.",
            *span_advice(scenario, estimate_s, rough_time),
        ]
    )
