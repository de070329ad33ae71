"""The command that makes a run or sweep again."""

import json
import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

from hetnet_sim.scenario.policies import NAMES
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import WITH
from hetnet_sim.studies.sweeps.results import Sweep


def _typed(value: Any) -> str:
    """A grid value as `--vary` reads it: TOML on one line, or `none`."""
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, dict):
        pairs = (f"{_typed(key)}={_typed(item)}" for key, item in value.items() if item is not None)
        return f"{{{','.join(pairs)}}}"
    return "none" if value is None else json.dumps(value, ensure_ascii=False)


def _named(study: Run | Sweep) -> list[tuple[str, str, str]]:
    """Each piece of code that the command must name: its flag, any role, and its name."""
    own = study._manifest.own if isinstance(study, Run) else study._index.own
    # A scenario names only built-in policies.
    policies = [] if study.policies == study.scenario.run.policies else study.policies
    return [
        *(("--policy", "", name) for name in policies),
        *(("--model", f"{role}=", name) for role, name in own.models.items()),
        *(("--process", "", name) for name in own.processes),
        *(("--measure", "", name) for name in own.metrics),
    ]


def _lacks_module(flag: str, name: str) -> bool:
    """Code that was passed in Python is recorded without its module."""
    target = name.partition("(")[0].strip()
    return ":" not in target and not (flag == "--policy" and target in NAMES)


def _grid_options(sweep: Sweep) -> list[str]:
    words = []
    for key, values in sweep.grid.items():
        words += ["--vary", f"{key}={','.join(map(_typed, values))}"]
    return words


def _size_options(sweep: Sweep, goal: str) -> list[str]:
    limits = ["--slots", str(sweep.scenario.run.slots), "--max-drops", str(sweep._index.max_drops)]
    return [*_grid_options(sweep), "--goal", goal, *limits]


def _sweep_options(sweep: Sweep) -> list[str]:
    index = sweep._index
    words = _grid_options(sweep)
    unplaced = index.metric in index.own.metrics and _lacks_module("--metric", index.metric)
    if index.metric != WITH:
        words += ["--metric", "MODULE:" * unplaced + index.metric]
    if index.precision:
        words += ["--precision", str(index.precision), "--max-drops", str(index.max_drops)]
    return words


def command(study: Run | Sweep, goal: str = "", out: Path | None = None) -> str:
    """The shell command that makes the study again, by default in a directory beside it.

    A sweep that has a `goal` was made by `size`.
    """
    verb = "run"
    options = []
    if isinstance(study, Sweep):
        verb = "size" if goal else "sweep"
        options = _size_options(study, goal) if goal else _sweep_options(study)
    words = ["hetnet-sim", verb, str(study.path / "scenario.toml"), *options]
    for flag, role, name in _named(study):
        words += [flag, role + "MODULE:" * _lacks_module(flag, name) + name]
    words += ["--out", str(out or f"{study.path}-again")]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def module_notes(study: Run | Sweep) -> list[str]:
    """A note for each piece of code whose module the command cannot name."""
    return [
        f"Replace MODULE with the module that defines {name}."
        for flag, _, name in _named(study)
        if _lacks_module(flag, name)
    ]


def command_notes(study: Run | Sweep) -> list[str]:
    """What the command alone does not carry."""
    notes = module_notes(study)
    if isinstance(study, Run) or "run.drops" in study.grid:
        return notes
    if (study.table()["drops"] != study.scenario.run.drops).any():
        notes.append(
            "Points keep the drops that earlier commands gave them, so a fresh sweep may stop at "
            "other numbers of drops than the tables show."
        )
    return notes
