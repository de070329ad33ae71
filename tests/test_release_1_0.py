"""Release 1.0's presets, at fixed seeds, still give release 1.0's traces.

`traces.json` holds `digest` of each case as that release ran it, and is never regenerated.
`greedy`, and the policies that build on it, have been improved since and are not pinned.
Off the paper's channel, three keys ask for the policies as they then were.
"""

import json
from pathlib import Path

import pytest

import hetnet_sim as hs
from tests.support import digest

FOLDER = Path(__file__).parent / "fixtures" / "release-1.0"
PAPER = ["alg1", "alg2", "alg2-static"]
# Short runs, in which each preset's changes still happen.
CASES = {
    "quickstart": {"run.slots": 260, "run.policies": ["alg2", "alg2-static"]},
    "paper-small": {"run.slots": 40, "run.drops": 2, "run.policies": [*PAPER, "sus", "hrua"]},
    "paper-large": {"run.slots": 50, "shadowing.update_slots": 20},
    "urban-street": {"run.slots": 50, "control.trust_estimate": True, "control.refit": False},
    "mmwave-los": {"run.slots": 40, "control.refit": False, "control.use_directions": False},
    "bursty-day": {"run.slots": 150, "traffic.day_s": 2},
    "sap-failure": {"run.slots": 100, "run.slot_ms": 40},
}


def run_case(preset, seed):
    settings = {"run.policies": PAPER, "run.drops": 1, "run.seed": seed} | CASES[preset]
    return hs.simulate(hs.load_scenario(FOLDER / f"{preset}.toml", settings))


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("preset", CASES)
def test_a_stored_preset_gives_the_traces_that_it_gave(preset, seed):
    pinned = json.loads((FOLDER / "traces.json").read_text())[f"{preset} {seed}"]
    found = digest(run_case(preset, seed))
    assert {name: found[name] for name in pinned} == pytest.approx(pinned, rel=1e-7)
