"""What the report of `place` says: the goal, the answer, and the run that confirmed it."""

import math
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import BaseModel

from hetnet_sim.errors import InputError
from hetnet_sim.report import answer
from hetnet_sim.report.answer import Claim
from hetnet_sim.report.html.layout import Section, Table
from hetnet_sim.report.html.sections import detail_sections
from hetnet_sim.report.labels import counted, goal_in_words, without_metric_names
from hetnet_sim.report.setup import Setup
from hetnet_sim.studies.diagnostics.findings import bearing_on
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.planning import plans
from hetnet_sim.studies.planning.goals import parse_goal
from hetnet_sim.studies.run import Run
from hetnet_sim.traces.files import read_json

_K_MEANS = "The k-means centres are the middles of clusters of sites."


class StoredPlacement(BaseModel):
    """What a page needs of placement.json."""

    hubs: list[dict[str, Any]]
    metric: str
    policy: str
    answer: list[str]
    notes: list[str]
    goals: list[str] = []
    verdict: list[str] = []  # the first sentences of `answer`, if there are goals
    tried_table: Grid = []

    @classmethod
    def of(cls, folder: Path) -> Self:
        """Read the folder's answer, or say why it has none."""
        try:
            return cls.model_validate(read_json(folder / plans.INDEX))
        except ValueError:
            raise InputError(
                f"{folder} holds a placement that is unfinished or damaged; repeat that command"
            ) from None


def _claims(run: Run, placement: StoredPlacement) -> list[Claim]:
    setup = Setup.of(run)
    hubs = counted(setup.hubs, "hub")
    goal = f"Goal: place {hubs} so as to deliver the most traffic to the users of the small cells."
    result = answer.quoted_value(run, placement.policy, placement.metric)
    result += " of the traffic offered" if placement.metric == "served_share" else ""
    where = "the position" if setup.hubs == 1 else "the positions"
    head = f"Answer: with {where} below, the network carries {result} under {placement.policy}."
    basis = "This result is from new drops, which played no part in choosing the positions."
    if not math.isnan(run._readings[placement.policy][placement.metric].high):
        basis += " Brackets are 95% confidence intervals."
    details = " ".join([basis, *placement.answer[len(placement.verdict) + 1 :], _K_MEANS])
    if not placement.verdict:
        return [Claim(goal), Claim(head, details)]
    wanted = " and ".join(map(goal_in_words, map(parse_goal, placement.goals)))
    task = "find the fewest hubs" if placement.tried_table else f"place {hubs} so as"
    first, *rest = map(without_metric_names, placement.verdict)
    rule = "A goal is met only if the whole confidence interval meets it."
    return [
        Claim(f"Goal: {task} to give {wanted}."),
        Claim(f"Answer: {first[0].lower()}{first[1:]}", " ".join([*rest, rule])),
        Claim(head.replace("Answer: with", "With"), details),
    ]


def placement_sections(run: Run, placement: StoredPlacement) -> list[Section]:
    """The sections of the page. `run` is the confirming run."""
    hubs = pd.DataFrame(placement.hubs)
    grid = plans.Placement(hubs, run, pd.DataFrame(), placement.answer, placement.notes).grid()
    positions = Table("Positions of the hubs", grid, is_open=True)
    in_words = [list(map(without_metric_names, row)) for row in placement.tried_table]
    tried = Table("Numbers of hubs tried", in_words, is_open=True)
    lead = Section(
        "answer",
        "Answer",
        claims=_claims(run, placement),
        warnings=[note.text for note in bearing_on(placement.metric, answer.warnings(run))],
        tables=[positions, tried] if placement.tried_table else [positions],
    )
    *details, tables = detail_sections(run)
    notes = [note for note in placement.notes if note not in lead.warnings]
    return [lead, *details, tables._replace(notes=list(dict.fromkeys([*notes, *tables.notes])))]
