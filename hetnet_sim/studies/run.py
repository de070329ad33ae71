"""`simulate`, and the `Run` that it returns."""

import os
import secrets
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import formats
from hetnet_sim.studies.diagnostics.notes import Note
from hetnet_sim.studies.display import Displayed, Grid
from hetnet_sim.studies.old_pickles import register_old_paths
from hetnet_sim.studies.sites import site_table
from hetnet_sim.studies.statistics import comparisons
from hetnet_sim.studies.statistics import metrics as catalogue
from hetnet_sim.studies.statistics.periods import period_table
from hetnet_sim.studies.statistics.readings import Doubt
from hetnet_sim.studies.stored_run import Names, StoredRun
from hetnet_sim.traces import scenario_file
from hetnet_sim.traces.files import scratch_files

# Loading a pickled run imports this module before any that the run's parts name.
register_old_paths()


class Run(StoredRun, Displayed):
    """A run directory, finished or not. Get one from `simulate` or `open_run`."""

    def _shown(self) -> tuple[str, Grid, int, list[str]]:
        state = "complete" if self.complete else "incomplete"
        title = f"Run {self.scenario.name!r} at {self.path}: {', '.join(self.policies)}; {state}"
        if not self._has_results():
            return title, [], 1, ["No slot has been measured yet; resume the run."]
        names = self._headlines()
        return title, formats.summary_grid(self.summary(names)), 1, self.notes(names)

    def _comparison_marks(self, comparison: pd.DataFrame) -> list[str]:
        return list(comparisons.marks(self._readings[self.policies[0]], comparison))

    def _comparison_notes(self, comparison: pd.DataFrame) -> list[Note]:
        """Without the notes on single results' intervals, which a comparison does not show."""
        first, *rest = (note for note in self._notes(None) if note.kind not in Doubt.__members__)
        return [first, *map(Note.fixed, self._comparison_marks(comparison)), *rest]

    def sites(self, policy: str | None = None) -> pd.DataFrame:
        """Each site's demand, served share, gain and main cause of loss, worst first.

        Sites from a file have one row for each policy, over all drops. Random sites are others in
        each drop, so they have a row for each. A site's users are those whose home it is.
        """
        table = site_table(self)
        if policy is not None:
            self._check_policy(policy)
            table = table[table["policy"] == policy]
        return table.reset_index(drop=True)

    def summary(self, metrics: Names = None, *, by: str | None = None) -> pd.DataFrame:
        """A row for each policy. Metric X has its 95% confidence interval in `low_X` and `high_X`.

        Values are in SI units; an undefined one, such as a ratio over zero, is NaN. So is an
        interval that would not hold, and `high_X` if X is only a lower bound; `notes` says why.

        With `by` as "hour", "day" or "hour-of-day", each policy has a row for each such period.
        """
        if by is not None:
            return period_table(self, by, metrics)
        rows = []
        for policy, readings in self._readings.items():
            row: dict[str, object] = {"policy": policy}
            for name in self._chosen(metrics):
                row[name], row[f"low_{name}"], row[f"high_{name}"] = readings[name][:3]
            rows.append(row)
        return pd.DataFrame(rows)

    def compare(
        self, baseline: str | None = None, metrics: Names = None, *, against: "Run | None" = None
    ) -> pd.DataFrame:
        """Each policy minus the baseline, with paired 95% confidence intervals.

        The baseline is by default the first policy.
        Where `rough` is true, there are too few drops for the interval to be relied on.

        With `against`, baselines come from that other run: by default each policy's namesake, or
        else its first. A column `paired` then says whether the two share their seed and layouts.
        """
        if isinstance(baseline, Run):
            raise InputError("baseline names a policy; give another run as against=")
        if against is not None:
            if not isinstance(against, Run):
                raise InputError(f"against must be a Run, not a {type(against).__name__}")
            both = comparisons.TwoRuns(self, against, baseline)
            return both.table(both.shared(self._chosen(metrics), bool(metrics)))
        base = comparisons.check_comparable(self.policies, baseline, "run")
        readings = self._readings
        others = (policy for policy in self.policies if policy != base)
        pairs = [comparisons.Pair(p, base, readings[p], readings[base]) for p in others]
        return comparisons.differences(pairs, self._chosen(metrics))


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run directory. Nothing in it is executed, and its input files need not exist."""
    return Run(path)


def simulate(
    scenario: Scenario | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    policies: Sequence[Any] | None = None,
    models: Mapping[str, Any] | None = None,
    processes: Sequence[Any] | None = None,
    metrics: Sequence[Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    extend: bool = False,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Simulate a scenario and return its traces.

    Args:
        scenario: from `load_scenario`, or anything that it takes.
        out: the run directory. Without one, traces last as long as the returned object.
        policies: in place of the scenario's: names such as "alg2(margin_db=2)" or
            "module:Class(floor_db=-110)", classes, or functions that make an instance.
        models: your own, by what they replace, such as {"backhaul.path_loss": my_loss}.
        processes: generator functions that join each drop's SimPy environment.
        metrics: functions of a `SlotResult`, whose means join the summary.
        workers: local processes that share the drops.
        scheduler: the address of a Dask scheduler, in place of local processes.
        resume: continue the unfinished run in `out`.
        extend: add to the run in `out` the drops and policies that it lacks. It keeps all it has.
        overwrite: replace the run in `out`, once the new one is complete.
        progress: called now and then with the slots done and the slots in all.
    """
    # Reading a run should not wait for Numba to load.
    from hetnet_sim.engine.core.parts import gather
    from hetnet_sim.runner.campaign import write_run
    from hetnet_sim.runner.jobs import Mode, Order
    from hetnet_sim.runner.pool import open_pool

    if overwrite and (resume or extend):
        raise InputError(f"choose {'extend' if extend else 'resume'} or overwrite, not both")
    mode: Mode = "extend" if extend else "resume" if resume else "new"
    resolved, parts = gather(load_scenario(scenario), policies, models, processes, metrics)
    catalogue.check_custom([metric.name for metric in parts.checked(resolved).metrics])
    if overwrite and out is not None:
        scenario_file.check_source(scenario, out, resolved)
    scratch = Path(tempfile.gettempdir(), f"hetnet-sim-{secrets.token_hex(8)}")
    folder = (scratch if out is None else Path(out)).expanduser().resolve()
    with ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        writing = scratch_files() if out is None else nullcontext()
        with writing, open_pool(workers, scheduler) as pool:
            write_run(Order(resolved, parts, folder), mode, overwrite, pool, progress)
        run = Run(folder)
        weakref.finalize(run, cleanup.pop_all().close)
    return run
