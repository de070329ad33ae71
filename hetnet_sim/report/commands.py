"""The command that makes a run or sweep again."""

import json
import os
import shlex
import subprocess
from typing import Any

from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sweeps import Sweep


def _typed(value: Any) -> str:
    """A grid value as `--vary` reads it: TOML on one line, or `none`."""
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, dict):
        pairs = (f"{_typed(key)}={_typed(item)}" for key, item in value.items() if item is not None)
        return f"{{{','.join(pairs)}}}"
    return "none" if value is None else json.dumps(value, ensure_ascii=False)


def _classes(study: Run | Sweep) -> list[str]:
    """Policies that were passed as classes, whose modules are not recorded."""
    return [p for p in study.policies if ":" not in p and p not in study.scenario.run.policies]


def _sweep_options(sweep: Sweep) -> list[str]:
    index, words = sweep._index, []
    for key, values in sweep.grid.items():
        words += ["--vary", f"{key}={','.join(map(_typed, values))}"]
    words += ["--metric", index.metric]
    if index.precision:
        words += ["--precision", str(index.precision), "--max-drops", str(index.max_drops)]
    return words


def command(study: Run | Sweep) -> str:
    verb, options = ("sweep", _sweep_options(study)) if isinstance(study, Sweep) else ("run", [])
    words = ["hetnet-sim", verb, str(study.path / "scenario.toml"), *options]
    if study.policies != study.scenario.run.policies:  # a scenario never names code
        for policy in study.policies:
            words += ["--policy", f"MODULE:{policy}" if policy in _classes(study) else policy]
    words += ["--out", f"{study.path}-again"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def command_notes(study: Run | Sweep) -> list[str]:
    """What the command alone does not carry."""
    notes = [f"Replace MODULE with the module that defines {name}." for name in _classes(study)]
    if isinstance(study, Run) or "run.drops" in study.grid:
        return notes
    if (study.table()["drops"] != study.scenario.run.drops).any():
        notes.append(
            "Points keep the drops that earlier commands gave them, so a fresh sweep may stop at "
            "other numbers of drops than the tables show."
        )
    return notes
