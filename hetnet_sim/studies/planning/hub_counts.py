"""How many hubs meet the goals of `place`: each number's verdict, and the answer in words."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.studies import formats
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.planning.goals import LEVEL, WORDS, Goal, Verdict
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.readings import Reading


class Attempt(NamedTuple):
    """The best places found for one number of hubs, on the fresh seed."""

    hubs: int
    goals: Sequence[Goal]
    readings: list[Reading]  # one for each goal

    @classmethod
    def of(cls, hubs: int, run: Run, goals: Sequence[Goal]) -> Self:
        readings = run._readings[run.policies[0]]
        return cls(hubs, goals, [readings[goal.metric] for goal in goals])

    @property
    def verdicts(self) -> list[Verdict]:
        return list(map(Goal.judge, self.goals, self.readings))

    @property
    def verdict(self) -> Verdict:
        """That of the goal which does worst."""
        return min(self.verdicts)

    @property
    def shown(self) -> list[str]:
        """Each result, with its unit and confidence interval."""
        pairs = zip(self.goals, self.readings, strict=True)
        return [goal.shown(*reading[:3]) for goal, reading in pairs]

    def results(self, at_most: Verdict = Verdict.MEETS) -> str:
        """Those of the goals whose verdict is no better than this."""
        rows = zip(self.goals, self.shown, self.verdicts, strict=True)
        return " and ".join(f"{goal.metric} = {text}" for goal, text, v in rows if v <= at_most)

    def facts(self) -> dict[str, Any]:
        results = [
            {"metric": goal.metric}
            | {
                name: number if math.isfinite(number) else None
                for name, number in zip(("value", "low", "high"), reading[:3], strict=True)
            }
            for goal, reading in zip(self.goals, self.readings, strict=True)
        ]
        return {"hubs": self.hubs, "results": results, "meets_goal": WORDS[self.verdict]}


def _doubt(hubs: int) -> str:
    return f"{counted(hubs, 'hub')} might be enough. Raise --drops to find out."


class HubCount(NamedTuple):
    """What is known of the goals, once the hubs are placed."""

    placed: Attempt
    tried: list[Attempt]  # by rising number of hubs; none if that number was given

    @property
    def needed(self) -> int | None:
        """The fewest hubs that were shown to meet the goals, if their number was sought."""
        return self.placed.hubs if self.tried and self.placed.verdict is Verdict.MEETS else None

    def _of_given_number(self) -> Iterator[str]:
        placed = self.placed
        outcome = {Verdict.MEETS: "is met", Verdict.OPEN: "is in doubt", Verdict.FAILS: "is missed"}
        yield f"With {counted(placed.hubs, 'hub')} the goal {outcome[placed.verdict]}."
        yield f"That gives {placed.results()}."
        if placed.verdict is not Verdict.MEETS:
            yield "--hubs auto finds how many are needed."

    def _of_success(self) -> Iterator[str]:
        placed = self.placed
        verb = "is" if placed.hubs == 1 else "are"
        yield f"{counted(placed.hubs, 'hub')} {verb} needed."
        yield f"That gives {placed.results()}."
        fewer = [attempt for attempt in self.tried if attempt.hubs < placed.hubs]
        if fewer:
            missed = fewer[-1].results(Verdict.OPEN)
            yield f"The best placement found for {counted(fewer[-1].hubs, 'hub')} gives {missed}."
        if doubtful := [attempt.hubs for attempt in fewer if attempt.verdict is Verdict.OPEN]:
            yield _doubt(doubtful[0])

    def _of_failure(self) -> Iterator[str]:
        placed = self.placed
        yield "No number of hubs that was tried is shown to meet the goal."
        yield f"The greatest, {placed.hubs}, gives {placed.results(Verdict.OPEN)}."
        if doubtful := [attempt.hubs for attempt in self.tried if attempt.verdict is Verdict.OPEN]:
            yield _doubt(doubtful[0])
        elif len(self.tried) > 1 and self._has_levelled_off():
            yield "More hubs have stopped helping, so look to the notes for another limit."
        else:
            yield "A greater --max-hubs, or more candidates, may reach it."

    def _has_levelled_off(self) -> bool:
        """Whether, for some goal, doubling the hubs closed little of the gap that is left."""
        *fewer, most = self.tried
        half = min(fewer, key=lambda attempt: abs(attempt.hubs - most.hubs / 2))
        return any(
            # An availability of 0 says nothing of how much margin was won.
            after.value != 0
            and goal.judge(after) is Verdict.FAILS
            and goal.sign * (after.value - before.value) <= LEVEL * abs(goal.level - after.value)
            for goal, before, after in zip(most.goals, half.readings, most.readings, strict=True)
        )

    def sentences(self) -> list[str]:
        """The answer. A goal is met only if its whole confidence interval meets it."""
        if not self.tried:
            return list(self._of_given_number())
        return list(self._of_success() if self.needed else self._of_failure())

    def grid(self) -> Grid:
        """The numbers of hubs that were tried, as a table for people; empty if none was."""
        if not self.tried:
            return []
        columns = [["Hubs", *(str(attempt.hubs) for attempt in self.tried)]]
        for number, goal in enumerate(self.placed.goals):
            columns.append([str(goal), *(attempt.shown[number] for attempt in self.tried)])
        columns.append(["Meets the goal", *(WORDS[attempt.verdict] for attempt in self.tried)])
        return formats.across(columns)

    def facts(self) -> dict[str, Any]:
        """This part of placement.json."""
        return {
            "goals": list(map(str, self.placed.goals)),
            "meets_goal": WORDS[self.placed.verdict],
            "needed": self.needed,
            "tried": [attempt.facts() for attempt in self.tried],
            "verdict": self.sentences(),
            "tried_table": self.grid(),
        }
