"""Results never mix two versions of a user's code, and its errors show its own lines."""

import hashlib
import pickle
import sys
import traceback

import pytest

import hetnet_sim as hs
from hetnet_sim.plugins.fingerprint import fingerprint
from tests.support import cli, simulate

TINY = ["--slots", 5, "--drops", 2, "--set", "saps.count=4", "--set", "hub.antennas=4"]
RULES = """
import hetnet_sim as hs
from tuning import SHARE

class Mine:
    def decide(self, s):
        return hs.admit(s.channels, s.targets, SHARE * s.power_budget, s.noise)
"""


def write(folder, **modules):
    for name, text in modules.items():
        (folder / f"{name}.py").write_text(text)
    for name in ("rules", "tuning"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "edit", [{"rules": RULES.replace("SHARE *", "0.01 *")}, {"tuning": "SHARE = 0.01"}]
)
def test_a_sweep_refuses_edited_code_and_says_what_it_reuses(call, tmp_path, edit):
    def sweep(values, *words, **options):
        policy, vary = ["--policy", "rules:Mine"], ["--vary", f"cell.radius_m={values}"]
        return call("sweep", "quickstart", "--out", "s", *policy, *vary, *TINY, *words, **options)

    write(tmp_path, rules=RULES, tuning="SHARE = 1.0")
    assert "Reused" not in sweep("500")
    write(tmp_path, rules="# Only a comment is new.\n" + RULES)
    assert "Reused 2 stored drops at 1 of 2 points" in sweep("500,600")
    before = hs.open_sweep("s").table().query("metric == 'hub_power_w'").value
    write(tmp_path, **edit)
    for values in ("500,600", "700"):
        assert "source code of policy rules:Mine has changed" in sweep(values, status=2)
    (tmp_path / "s" / "mine.txt").touch()
    assert "Reused" not in sweep("500,600", "--overwrite")
    after = hs.open_sweep("s").table().query("metric == 'hub_power_w'").value
    assert after.max() <= 0.01 < before.min()
    assert (tmp_path / "s" / "mine.txt").exists()


def test_overwrite_erases_nothing_but_a_sweep(call, tmp_path):
    (tmp_path / "points").mkdir()
    words = ["sweep", "quickstart", "--out", ".", "--vary", "hub.antennas=2", "--overwrite"]
    assert "not a hetnet-sim sweep" in call(*words, status=2)
    assert (tmp_path / "points").exists()


def test_code_in_a_notebook_is_known_by_its_functions_and_the_values_that_they_name():
    cell = "import numpy as np\nLIMIT = {'a': np.ones(2)}\nother = 1\ndef helper(x): return x + 1\n"
    cell += "class Mine:\n    scale = 2\n    def decide(self, s): return helper(LIMIT)\n"

    def digest(old="", new=""):
        exec(cell.replace(old, new), names := {"__name__": "__main__"})
        return fingerprint(names["Mine"]).digest

    assert digest() == digest("other = 1", "\n\nother = 2")
    edits = [("x + 1", "x + 2"), ("ones", "zeros"), ("scale = 2", "scale = 3"), ("(LIMIT)", "(s)")]
    assert len({digest(), *(digest(*edit) for edit in edits)}) == 5


@pytest.mark.parametrize(("error", "workers"), [("EOFError", 1), ("Odd", 2)])
def test_an_error_shows_the_users_line_and_does_not_block_the_next_run(tmp_path, error, workers):
    odd = "class Odd(Exception):\n    def __init__(self, a, b): super().__init__(a)\n"
    broken = RULES.replace("return hs", f"raise {error}('boom', 2); hs")
    write(tmp_path, rules=odd + broken, tuning="SHARE = 1.0")
    words = ["run", "quickstart", "--out", "r", "--policy", "rules:Mine", *TINY]
    failed = cli(*words, "--workers", workers, cwd=tmp_path)
    assert failed.returncode == 1
    assert 'rules.py", line 9, in decide' in failed.stderr and "boom" in failed.stderr
    assert "policy rules:Mine in slot 0" in failed.stderr
    assert "simpy" not in failed.stderr and "hetnet_sim" not in failed.stderr
    write(tmp_path, rules=RULES)
    assert cli(*words, cwd=tmp_path).returncode == 0


def test_in_python_the_users_own_exception_arrives_with_its_frames():
    class Broken:
        def decide(self, slot):
            return {}["missing"]

    with pytest.raises(KeyError, match="policy Broken in slot 0") as raised:
        simulate(policies=[Broken])
    assert traceback.extract_tb(raised.tb)[-1].line == 'return {}["missing"]'
    assert raised.value.__cause__ is None


RELEASED_PATHS = {
    "errors": "ConvergenceWarning ModelWarning PolicyError",
    "gym.agents": "as_policy",
    "gym.environment": "AdmissionEnv",
    "policies.protocol": "Decision Policy Slot",
    "report.curves": "plot_curves plot_differences",
    "report.distributions": "plot_file_delay plot_sinr plot_user_throughput",
    "report.drops": "plot_throughput",
    "report.maps": "plot_map",
    "report.page": "write_report",
    "report.policies": "plot_carried plot_cost plot_unserved",
    "scenario.loader": "load_scenario",
    "solvers.admission": "admit",
    "solvers.auc": "auc",
    "solvers.blocks": "algorithm1 algorithm2 max_min_sinr",
    "solvers.users": "admit_users",
    "studies.run": "Run open_run simulate",
    "studies.stepping": "Simulation",
    "studies.sweeper": "sweep",
    "studies.sweeps": "Sweep open_sweep",
}


@pytest.mark.parametrize("path", RELEASED_PATHS)
def test_moving_our_modules_changes_no_stored_hash_of_code_that_uses_a_public_name(path):
    package = path.partition(".")[0]
    public = getattr(hs, package) if package in ("gym", "report") else hs
    for name in RELEASED_PATHS[path].split():
        stored = hashlib.sha256(repr(((f"hetnet_sim.{path}", name), [])).encode()).hexdigest()
        assert fingerprint(getattr(public, name)).digest == stored, name


PICKLED_BY_1_1 = {
    "studies.run": "Run",
    "studies.sweeps": "Sweep Index Point",
    "traces.directory": "RunDirectory Manifest OwnCode",
    "inputs.frames": "Frame",
    "studies.intervals": "Estimate",
    "studies.memory": "Memory",
    "studies.readings": "Readings",
    "studies.samples": "Samples Sums",
}


def test_a_run_or_sweep_that_release_1_1_pickled_finds_its_classes():
    for path, names in PICKLED_BY_1_1.items():
        for name in names.split():
            assert isinstance(pickle.loads(f"chetnet_sim.{path}\n{name}\n.".encode()), type)


def test_a_pickled_run_does_not_rely_on_the_statistics_that_it_held():
    run = simulate({"run.slots": 5})
    notes = run.notes()
    run._readings = "of another release"
    assert pickle.loads(pickle.dumps(run)).notes() == notes
