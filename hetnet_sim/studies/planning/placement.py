"""`place`: positions for K hubs over a fixed set of sites, or the least K that meets a goal.

Algorithm 2 scores choices without fading, a few finalists are simulated, and the winner is run
beside the k-means centres on a seed that played no part in choosing it.
"""

import bisect
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.forecast import Forecast, still
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.buildings.gather import gather_buildings
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.radio.geometry import as_points, as_rows
from hetnet_sim.runner.campaign import fulfil_all
from hetnet_sim.runner.jobs import Order
from hetnet_sim.runner.pool import Pool, Progress, open_pool
from hetnet_sim.scenario.heights import LOW_TRANSMITTER
from hetnet_sim.scenario.layout import layout_of
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.planning import areas, choices, plans, trials
from hetnet_sim.studies.planning.choices import Choice
from hetnet_sim.studies.planning.coverage import Coverage
from hetnet_sim.studies.planning.goals import Verdict
from hetnet_sim.studies.planning.hub_counts import Attempt, HubCount
from hetnet_sim.studies.planning.place_request import Request
from hetnet_sim.studies.planning.plans import SITES_FILE, Placement, Rival, write_plan
from hetnet_sim.studies.planning.roofs import roof_candidates
from hetnet_sim.studies.planning.scores import Aim, Scores, access_shares
from hetnet_sim.studies.planning.sizing import least
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.estimators import DELIVERED
from hetnet_sim.studies.statistics.readings import MANY_DROPS
from hetnet_sim.traces.files import write_text
from hetnet_sim.traces.output import OutputFolder, check_replaceable
from hetnet_sim.traces.scenario_file import input_files

FINALISTS = 4
SURE_DROPS = 96  # of the forecast, for the finalists
GUESS_DROPS = 4  # of the forecast, for the number of hubs to try first
CLIMBS = 3  # among buildings, for a given number of hubs
FEW_NEAREST = 24  # moves of a hub without buildings, while the number of hubs is sought

Tell = Callable[[str], None]


def _delivered_bps(run: Run) -> float:
    sums = run._samples[run.policies[0]].sums
    return float(sum(sums[name].sum() for name in DELIVERED["with_saps"]) / sums["slots"].sum())


class Placer:
    """The steps of one placement: `choose` or `choose_fewest`, and then `confirm`."""

    def __init__(self, scenario: Scenario, parts: Parts, request: Request, folder: Path) -> None:
        """Reads and checks the inputs. `folder` takes the files that are not kept."""
        request.check(scenario)
        self.request = request
        self.folder = folder
        self.area, self.inputs = areas.fixed_area(scenario, parts, folder / SITES_FILE)
        assert self.inputs.sites is not None
        self.frame = self.inputs.sites.frame
        self.sites = as_points(self.inputs.sites.positions)
        judge = next((p for p in parts.policies if p.name == "alg2"), parts.policies[0])
        self.parts = replace(parts, policies=[judge]).checked(scenario)
        self.candidates = self._find_candidates(scenario)
        self.counts = request.hub_counts(scenario, len(self.candidates.places), len(self.sites))
        self.notes = [self.inputs.sites.notes[0], *self.candidates.notes]
        if not scenario.saps.file:
            self.notes[0] = plans.DRAWN_SITES_NOTE
        self.tried: list[Attempt] = []
        read_inputs(self._anywhere(self.counts[0]), self.parts.policy_names, parts.models)

    def _find_candidates(self, scenario: Scenario) -> areas.Candidates:
        request = self.request
        inputs = self.inputs
        assert inputs.sites is not None
        if request.wants_roofs(scenario):
            assert inputs.city is not None
            return roof_candidates(self.area, inputs.city, len(self.sites), request.roof_mast_m)
        if request.candidates:
            file = Path(request.candidates)
            found = areas.from_file(file, scenario.hub, self.area, inputs.sites)
        else:
            centres = areas.k_means(self.sites, request.hubs or 1)
            found = areas.from_grid(self.area.hub, self.sites, centres, request.grid_m)
        if not inputs.city:
            return found
        # Candidates beyond the area bring the buildings on their way to it.
        layout = layout_of(self.area, as_rows(found.places), inputs.centre)
        with trials.without_warnings():
            city = gather_buildings(self.area, layout, inputs.frame).city
        self.inputs = replace(inputs, city=city)
        return areas.under_open_sky(found, city)

    def _anywhere(self, hubs: int) -> Scenario:
        """The area with so many hubs, for a forecast that will move them."""
        return self._with(self.trial_scenario(False, self.area.run.seed), tuple(range(hubs)))

    @cached_property
    def coverage(self) -> Coverage | None:
        """None unless buildings decide the backhaul's line of sight."""
        if not (self.inputs.city and self.area.backhaul.los == "random"):
            return None
        scenario, parts = still(self._anywhere(self.counts[0]), self.parts)
        inputs = replace(read_inputs(scenario, ["alg2"], parts.models), city=self.inputs.city)
        world = Forecast(scenario, inputs, parts, 0).world
        return Coverage(world, self.candidates, self.request.availability)

    def rival(self, hubs: int) -> Choice:
        """The candidates nearest to the k-means centres; on roofs, their best corners."""
        centres = areas.k_means(self.sites, hubs)
        nearest = choices.nearest(self.candidates.places, centres, hubs)
        if self.coverage and self.candidates.roofs is not None:
            return self.coverage.on_best_corners(nearest, self.candidates.roofs)
        return nearest

    def _starts(self, hubs: int) -> list[Choice]:
        return [*(self.coverage.starts(hubs) if self.coverage else ()), self.rival(hubs)]

    def hubs(self, choice: Choice) -> pd.DataFrame:
        """A row for each hub of the choice."""
        table = areas.hub_table(self.candidates, choice)
        if self.coverage:
            table["sites_in_sight"] = [self.coverage.in_sight((hub,)) for hub in choice]
        return table

    def _with(self, scenario: Scenario, choice: Choice) -> Scenario:
        file = self.folder / f"hubs-{hash(choice):x}.csv"
        return areas.with_hubs(scenario, self.frame, areas.hub_table(self.candidates, choice), file)

    def trial_scenario(self, short: bool, seed: int) -> Scenario:
        """The scenario of a trial run. If `short`, it has many drops of few slots."""
        scenario = load_scenario(self.parts.named_in(self.area), {"run.seed": seed})
        if short:
            drops = max(scenario.run.drops, MANY_DROPS)
            slots = trials.WINDOW_SLOTS if scenario.run.span else trials.SHORT_SLOTS
            scenario = load_scenario(trials.shortened(scenario, slots), {"run.drops": drops})
        asked = {"run.slots": self.request.slots, "run.drops": self.request.drops}
        return load_scenario(scenario, {key: n for key, n in asked.items() if n is not None})

    def simulate(self, orders: dict[Path, Scenario], pool: Pool, progress: Progress) -> list[Run]:
        """Run each scenario into its folder. Only a run that is kept needs the baseline."""
        jobs = [
            Order(
                scenario,
                replace(self.parts, baseline=self.folder not in out.parents),
                out,
                nested=True,
            )
            for out, scenario in orders.items()
        ]
        with warnings.catch_warnings():
            # Most of these hubs are only tried. The chosen ones' warning is in the answer's notes.
            warnings.filterwarnings("ignore", f".*{LOW_TRANSMITTER}", ModelWarning)
            fulfil_all(jobs, "new", pool, progress)
        return [Run(out) for out in orders]

    def _search_scenario(self) -> Scenario:
        """That of the runs that help to choose, on the scenario's own seed."""
        steady = trials.has_steady_demand(self.area, self.parts)
        steady = steady or trials.windows_start_settled(self.area, self.parts)
        trial = self.trial_scenario(steady, self.area.run.seed)
        return load_scenario(trial, {"traces.links_every": 0})

    def _fresh_scenario(self) -> Scenario:
        """That of the runs that judge a choice. A goal needs enough drops for an interval."""
        goals = self.request.goals
        settled = trials.starts_settled(self.area, self.parts)
        settled = settled or trials.windows_start_settled(self.area, self.parts)
        short = settled and all(trials.may_be_short(goal.metric) for goal in goals)
        fresh = self.trial_scenario(short, (self.area.run.seed + 1) % 2**63)
        drops = max(fresh.run.drops, trials.drops_for_goal(fresh) if goals else 1)
        return load_scenario(fresh, {"run.drops": drops})

    def _try(
        self, scenario: Scenario, some: list[Choice], pool: Pool, progress: Progress
    ) -> list[Run]:
        folders = {c: self.folder / f"run-{scenario.run.seed}-{hash(c):x}" for c in some}
        orders = {out: self._with(scenario, choice) for choice, out in folders.items()}
        return self.simulate(orders, pool, progress)

    def _aim(self, pilot: Run) -> Aim:
        slot = trials.busy_slot(pilot) if self.request.concerns_busy_hour else None
        return Aim(access_shares(pilot), self.request.availability, slot)

    def _scores(self, hubs: int, aim: Aim) -> Scores:
        scenario = self._with(self._search_scenario(), tuple(range(hubs)))
        los = self.coverage.los if self.coverage else None
        return Scores(scenario, self.parts, self.candidates, aim, los)

    def choose(self, hubs: int, pool: Pool, progress: Progress, tell: Tell) -> Choice:
        """Search by forecast, simulate the finalists, and return the best."""
        trial = self._search_scenario()
        start = self.rival(hubs)
        tell("Simulating a first placement, to measure the access links.")
        (pilot,) = self._try(trial, [start], pool, progress)
        score = self._scores(hubs, self._aim(pilot))
        if self.coverage:
            tell("Searching by line of sight.")
            good = choices.quick_search(self._starts(hubs), self.coverage.moves, score, CLIMBS)
        else:
            good = choices.search(self.candidates.places, start, score, tell)
        drops = trial.run.drops
        score.learn([start, *good], max(SURE_DROPS, drops))
        good.sort(key=lambda choice: -score(choice, SURE_DROPS))
        if self.request.availability is not None:  # which the simulated bits would not show
            return good[0]
        finalists = [choice for choice in good if choice != start][:FINALISTS]
        tell(f"Simulating {len(finalists)} finalists.")
        simulated = [pilot, *self._try(trial, finalists, pool, progress)]
        runs = dict(zip([start, *finalists], simulated, strict=True))

        def expected(choice: Choice) -> float:
            """The forecast over many drops corrects for the luck of the few that were simulated."""
            same = score(choice, drops)
            many = score(choice, max(SURE_DROPS, drops))
            return _delivered_bps(runs[choice]) * (many / same if same else 1.0)

        return max(runs, key=expected)

    def _first_guess(self) -> int:
        """The fewest hubs that would serve the goal's share, were the backhaul the only limit."""
        share = self.request.served_share
        if share is None:
            return self.counts[0]

        def enough(hubs: int) -> bool:
            score = self._scores(hubs, Aim(np.ones(len(self.sites))))
            carried_bps = max(score(choice, GUESS_DROPS) for choice in self._starts(hubs))
            return carried_bps >= share * np.mean([each.offered_bps for each in score.moments])

        return self.counts[bisect.bisect_left(self.counts[:-1], True, key=enough)]

    def choose_fewest(self, pool: Pool, progress: Progress, tell: Tell) -> Choice:
        """Place and judge numbers of hubs, until the least that meets the goals is enclosed.

        Returns the choice for that number or, if there is none, for the greatest.
        """
        guess = self._first_guess()
        tell(f"Simulating {counted(guess, 'hub')}, to measure the access links.")
        (pilot,) = self._try(self._search_scenario(), self._starts(guess)[:1], pool, progress)
        aim = self._aim(pilot)
        moves = choices.near_moves(self.candidates.places, FEW_NEAREST)
        moves = self.coverage.moves if self.coverage else moves
        chosen: dict[int, Choice] = {}

        def meets(hubs: int) -> bool:
            tell(f"Trying {counted(hubs, 'hub')}.")
            score = self._scores(hubs, aim)
            chosen[hubs] = choices.quick_search(self._starts(hubs), moves, score, climbs=1)[0]
            (run,) = self._try(self._fresh_scenario(), [chosen[hubs]], pool, progress)
            self.tried.append(Attempt.of(hubs, run, self.request.goals))
            return self.tried[-1].verdict is Verdict.MEETS

        span = (self.counts.start - 1, self.counts.stop)
        fewest = least(meets, guess, span, near=lambda low, high: False)
        half = max(self.counts[-1] // 2, self.counts[0])
        # Where even the most fail, half as many show whether more hubs still help.
        if fewest not in self.counts and min(chosen) > half and meets(half):
            fewest = half
        self.tried.sort(key=lambda attempt: attempt.hubs)
        return chosen[min(fewest, self.counts[-1])]

    def _described_rival(self, run: Run, chosen: Choice, start: Choice) -> Rival:
        name = "the k-means centres"
        if self.candidates.roofs is not None:
            name = f"the roofs nearest to {name}"
        elif self.request.candidates or self.inputs.city or self.request.hubs is None:
            name = f"the candidates nearest to {name}"
        if not self.coverage:
            return Rival(run, name)
        ours, theirs = map(self.coverage.in_sight, (chosen, start))
        sight = (
            f"{ours:,} of {len(self.sites):,} sites are in line of sight of a hub, against "
            f"{theirs:,} at the start."
        )
        return Rival(run, name, (sight,))

    def confirm(self, out: Path, chosen: Choice, pool: Pool, progress: Progress) -> Placement:
        """Run the choice beside the k-means start on a fresh seed, and write it to `out`."""
        start = self.rival(len(chosen))
        if (drawn := self.folder / SITES_FILE).exists():
            kept = (out / SITES_FILE).resolve()
            write_text(kept, drawn.read_text(encoding="utf-8"))
            self.area = load_scenario(self.area, {"saps.file": kept})
        hubs = self.hubs(chosen)
        fresh = self._fresh_scenario()
        orders = {
            out / "run": areas.with_hubs(fresh, self.frame, hubs, out / "hubs.csv"),
            self.folder / "start": self._with(fresh, start),
        }
        run, of_start = self.simulate(orders, pool, progress)
        notes = self.notes + trials.shortening_note(fresh, self.area) * (not self.request.slots)
        ready = areas.with_hubs(self.area, self.frame, hubs, out / "hubs.csv")
        goals = self.request.goals
        count = HubCount(Attempt.of(len(chosen), run, goals), self.tried) if goals else None
        rival = self._described_rival(of_start, chosen, start)
        return write_plan(out, ready, hubs, run, rival, notes, count)


def _check_output(
    output: OutputFolder, inputs: list[Path], drawn_sites: Path, overwrite: bool
) -> None:
    """Refuse now, and not after the search, whatever would cost the user a file."""
    # A command that was stopped while it published never gave its answer, so it can be repeated.
    was_stopped = output.finish_publishing()
    output.check_usable()
    output.check_inputs(inputs)
    if plans.is_finished(output.path) and not (overwrite or was_stopped):
        raise InputError(
            f"{output.path} already holds a placement. Choose another, or pass --overwrite."
        )
    if drawn_sites.exists():
        is_ours = output.contents.signed[SITES_FILE]
        check_replaceable(
            output.path / SITES_FILE,
            lambda file: is_ours(file) or file.read_bytes() == drawn_sites.read_bytes(),
        )


def place(
    scenario: Scenario,
    parts: Parts,
    request: Request,
    out: Path,
    *,
    source: str | None = None,
    draw_map: Callable[[Run, Path], None] = lambda run, stem: None,
    overwrite: bool = False,
    workers: int = 1,
    progress: Progress = lambda done, total: None,
    tell: Tell = lambda text: None,
) -> Placement:
    """Choose where the hubs should stand, and write the placement to `out`.

    Choices are judged under alg2 if it is among the policies, and else under the first.
    `source` is the file that the scenario came from, which is never written over.
    `draw_map` saves a picture of the confirming run, under a name without a suffix.
    """
    output = plans.placement_output(out.expanduser().resolve())
    named = [Path(file).expanduser() for file in (source, request.candidates) if file]
    with tempfile.TemporaryDirectory(prefix="hetnet-sim-") as scratch:
        placer = Placer(scenario, parts, request, Path(scratch))
        inputs = [*named, *input_files(scenario)]
        _check_output(output, inputs, Path(scratch, SITES_FILE), overwrite)
        with open_pool(workers, None) as pool, output.staged() as staging:
            if request.hubs is None:
                chosen = placer.choose_fewest(pool, progress, tell)
            else:
                chosen = placer.choose(request.hubs, pool, progress, tell)
            tell("Confirming the placement on new drops.")
            placement = placer.confirm(staging, chosen, pool, progress)
            draw_map(placement.run, staging / "map")
            plans.relocate_run(output)
    return placement._replace(run=Run(output.path / "run"))
