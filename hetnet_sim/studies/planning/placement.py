"""`place`: positions for K hubs over a fixed set of sites.

Algorithm 2 scores choices without fading, a few finalists are simulated, and the winner is run
beside the k-means centres on a seed that played no part in choosing it.
"""

import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hetnet_sim import limits
from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.forecast import Forecast, still
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.radio.geometry import as_points
from hetnet_sim.runner.campaign import fulfil_all
from hetnet_sim.runner.jobs import Order
from hetnet_sim.runner.pool import Pool, Progress, open_pool
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import sites as by_site
from hetnet_sim.studies.planning import areas, choices, plans, trials
from hetnet_sim.studies.planning.choices import Choice
from hetnet_sim.studies.planning.plans import SITES_FILE, Placement, write_plan
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.estimators import DELIVERED
from hetnet_sim.studies.statistics.readings import MANY_DROPS
from hetnet_sim.traces.files import write_text
from hetnet_sim.traces.output import OutputFolder, check_replaceable
from hetnet_sim.traces.scenario_file import input_files
from hetnet_sim.traces.schema import LOST_BITS
from hetnet_sim.units import Floats, from_db

FINALISTS = 4
SURE_DROPS = 96  # of the forecast, for the finalists
PRIOR_DROPS = 10  # the weight of all sites' mean in one site's share of access


@dataclass(frozen=True)
class Request:
    """What `place` is asked: how many hubs, and among which candidates."""

    hubs: int
    candidates: Path | None = None
    grid_m: float | None = None
    # Of the trial runs. By default, many short drops where those will do.
    slots: int | None = None
    drops: int | None = None


class Scores:
    """Forecast throughput, with each SAP's rate weighted by what its access links pass on."""

    def __init__(
        self, scenario: Scenario, parts: Parts, candidates: areas.Candidates, weights: Floats
    ) -> None:
        """`scenario` has the right number of hubs, anywhere."""
        self.scenario, self.parts = still(scenario, parts)
        self.inputs = read_inputs(self.scenario, ["alg2"], self.parts.models)
        self.candidates = candidates
        self.weights = weights
        self.boosts = from_db(candidates.powers_dbm - scenario.hub.power_dbm)
        self.moments: list[Forecast] = []
        self.known: dict[Choice, list[float]] = defaultdict(list)

    def _moment(self, drop: int) -> Forecast:
        """Only the drops that every choice needs are kept, as each holds a whole world."""
        if drop < len(self.moments):
            return self.moments[drop]
        moment = Forecast(self.scenario, self.inputs, self.parts, drop)
        if drop == len(self.moments) < choices.ROUNDS[-1][0]:
            self.moments.append(moment)
        return moment

    def learn(self, wanted: list[Choice], drops: int) -> None:
        """Forecast these choices over the first `drops` drops, where that is not yet done."""
        places, _, heights_m, *_ = self.candidates
        for drop in range(min(len(self.known[choice]) for choice in wanted), drops):
            moment = self._moment(drop)
            for choice in (choice for choice in wanted if len(self.known[choice]) == drop):
                rows = list(choice)
                moment.move_hubs(places[rows], heights_m[rows], self.boosts[rows])
                self.known[choice].append(float(moment.carried_bps() @ self.weights))

    def __call__(self, choice: Choice, drops: int) -> float:
        self.learn([choice], drops)
        return sum(self.known[choice][:drops]) / drops


def _access_shares(pilot: Run) -> Floats:
    """Of the bits that reached each SAP, those that went on to its users."""
    drops = list(range(pilot.scenario.run.drops))
    sums = by_site.drop_sums(pilot, drops, pilot.layout()).groupby("sap").sum()
    passed = sums["with_saps_bits"].to_numpy()
    reached = passed + sums[LOST_BITS[-1]].to_numpy()
    if not passed.any():
        return np.ones(len(passed))
    prior = PRIOR_DROPS * reached.mean() / len(drops)
    return (passed + prior * passed.sum() / reached.sum()) / (reached + prior)


def _delivered_bps(run: Run) -> float:
    sums = run._samples[run.policies[0]].sums
    return float(sum(sums[name].sum() for name in DELIVERED["with_saps"]) / sums["slots"].sum())


class Placer:
    """The steps of one placement: `choose`, and then `confirm`."""

    def __init__(self, scenario: Scenario, parts: Parts, request: Request, folder: Path) -> None:
        """Reads and checks the inputs. `folder` takes the files that are not kept."""
        if not 1 <= request.hubs <= limits.HUBS:
            raise InputError(f"--hubs {request.hubs}: must be from 1 to {limits.HUBS}")
        if request.candidates and request.grid_m is not None:
            raise InputError("choose --candidates or --grid-m, not both")
        self.request = request
        self.folder = folder
        self.area, inputs = areas.fixed_area(scenario, parts, folder / SITES_FILE)
        assert inputs.sites is not None
        self.frame = inputs.sites.frame
        sites = as_points(inputs.sites.positions)
        judge = next((p for p in parts.policies if p.name == "alg2"), parts.policies[0])
        self.parts = replace(parts, policies=[judge]).checked(scenario)
        centres = areas.k_means(sites, request.hubs)
        if request.candidates:
            found = areas.from_file(request.candidates, scenario.hub, self.area, inputs.sites)
        else:
            found = areas.from_grid(self.area.hub, sites, centres, request.grid_m)
        if len(found.places) < request.hubs:
            raise InputError(
                f"--hubs {request.hubs}: there are only {len(found.places)} candidates"
            )
        self.candidates = found
        self.start = choices.nearest(found.places, centres, request.hubs)
        self.notes = [inputs.sites.notes[0], *found.notes]
        if not scenario.saps.file:
            self.notes[0] = plans.DRAWN_SITES_NOTE
        read_inputs(
            self._with(self.trial_scenario(False, 0), self.start),
            self.parts.policy_names,
            parts.models,
        )

    def hubs(self, choice: Choice) -> pd.DataFrame:
        """A row for each hub of the choice."""
        return areas.hub_table(self.candidates, choice)

    def _with(self, scenario: Scenario, choice: Choice) -> Scenario:
        file = self.folder / f"hubs-{hash(choice):x}.csv"
        return areas.with_hubs(scenario, self.frame, self.hubs(choice), file)

    def trial_scenario(self, short: bool, seed: int) -> Scenario:
        """The scenario of a trial run. If `short`, it has many drops of few slots."""
        scenario = load_scenario(self.parts.named_in(self.area), {"run.seed": seed})
        if short:
            drops = max(scenario.run.drops, MANY_DROPS)
            scenario = load_scenario(trials.shortened(scenario), {"run.drops": drops})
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
        fulfil_all(jobs, "new", pool, progress)
        return [Run(out) for out in orders]

    def choose(self, pool: Pool, progress: Progress, tell: Callable[[str], None]) -> Choice:
        """Search by forecast, simulate the finalists, and return the best."""
        steady = trials.has_steady_demand(self.area, self.parts)
        trial = self.trial_scenario(steady, self.area.run.seed)
        trial = load_scenario(trial, {"traces.links_every": 0})

        def tried(some: list[Choice]) -> list[Run]:
            orders = {self.folder / f"run-{hash(c):x}": self._with(trial, c) for c in some}
            return self.simulate(orders, pool, progress)

        tell("Simulating the k-means centres, to see what the access links pass on.")
        (pilot,) = tried([self.start])
        score = Scores(pilot.scenario, self.parts, self.candidates, _access_shares(pilot))
        good = choices.search(self.candidates.places, self.start, score, tell)
        drops = trial.run.drops
        score.learn([self.start, *good], max(SURE_DROPS, drops))
        good.sort(key=lambda choice: -score(choice, SURE_DROPS))
        finalists = [choice for choice in good if choice != self.start][:FINALISTS]
        tell(f"Simulating {len(finalists)} finalists.")
        runs = dict(zip([self.start, *finalists], [pilot, *tried(finalists)], strict=True))

        def expected(choice: Choice) -> float:
            """The forecast over many drops corrects for the luck of the few that were simulated."""
            same = score(choice, drops)
            many = score(choice, max(SURE_DROPS, drops))
            return _delivered_bps(runs[choice]) * (many / same if same else 1.0)

        return max(runs, key=expected)

    def confirm(self, out: Path, chosen: Choice, pool: Pool, progress: Progress) -> Placement:
        """Run the choice beside the k-means start on a fresh seed, and write it to `out`."""
        if (drawn := self.folder / SITES_FILE).exists():
            kept = (out / SITES_FILE).resolve()
            write_text(kept, drawn.read_text(encoding="utf-8"))
            self.area = load_scenario(self.area, {"saps.file": kept})
        hubs = self.hubs(chosen)
        settled = trials.starts_settled(self.area, self.parts)
        fresh = self.trial_scenario(settled, (self.area.run.seed + 1) % 2**63)
        orders = {
            out / "run": areas.with_hubs(fresh, self.frame, hubs, out / "hubs.csv"),
            self.folder / "start": self._with(fresh, self.start),
        }
        run, start = self.simulate(orders, pool, progress)
        notes = self.notes + trials.shortening_note(fresh, self.area) * (not self.request.slots)
        ready = areas.with_hubs(self.area, self.frame, hubs, out / "hubs.csv")
        rival = "the candidates nearest to " * bool(self.request.candidates) + "the k-means centres"
        return write_plan(out, ready, hubs, run, start, rival, notes)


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
    tell: Callable[[str], None] = lambda text: None,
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
            chosen = placer.choose(pool, progress, tell)
            tell("Confirming on a fresh seed.")
            placement = placer.confirm(staging, chosen, pool, progress)
            draw_map(placement.run, staging / "map")
            plans.relocate_run(output)
    return placement._replace(run=Run(output.path / "run"))
