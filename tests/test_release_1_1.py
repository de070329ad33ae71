"""Scenarios of release 1.1, at fixed seeds, still give that release's traces.

`traces.json` holds `digest` of each case as that release ran it, and is never regenerated.
Scheduling under `per-user` and `elastic` service has been corrected since. Those cases keep their
realisation: the layout, the large-scale gains and the traffic that is offered.
"""

import json
from pathlib import Path

import pytest

import hetnet_sim as hs
from tests.support import FromRelease1, digest

FOLDER = Path(__file__).parent / "fixtures" / "release-1.1"
BUILT_IN = ["alg1", "alg2", "alg2-static", "greedy", "fair"]
SMALL = {"hub.antennas": 8, "saps.count": 6, "users.per_sap": 3, "cell.radius_m": 500}
CONSTANT = {"traffic.model": "constant", "traffic.rate_mbps": 8}
PER_USER = {"service.model": "per-user"}
ELASTIC = {"service.model": "elastic"}
SHARED = {"backhaul.band": "shared"}
FEW_SITES = {"hub.antennas": 8, "saps.count": 4, "run.slots": 12}
ALONE = {"network.coordination": "none"}
FAILURES = {
    "events": [
        {"kind": "sap-fails", "at_s": 0.003, "sap": 1, "duration_s": 0.004},
        {"kind": "hub-fails", "at_s": 0.005, "hub": 0, "duration_s": 0.004},
    ]
}
NOISY = {"csi.error_db": -15}
TARGET = {"control.outage_target": 0.1}
FALLBACK = {"macro.fallback": True}

# The stored scenario behind each case, and what the case changes in it.
CASES = {
    "per-user": ("quickstart", SMALL | CONSTANT | PER_USER | FALLBACK | FAILURES),
    "per-user street": ("urban-street", {"run.slots": 50, "saps.count": 8}),
    "per-user files": ("bursty-day", PER_USER | {"run.slots": 60, "traffic.day_s": 1}),
    "elastic": ("quickstart", SMALL | CONSTANT | ELASTIC | {"service.rates": "nr-64qam"}),
    "elastic files": ("bursty-day", {"run.slots": 80, "traffic.day_s": 1}),
    "elastic full buffers": (
        "quickstart",
        SMALL | ELASTIC | {"traffic.model": "full-buffer", "service.sharing": "proportional-fair"},
    ),
    "shared band": ("quickstart", SMALL | CONSTANT | SHARED | {"traffic.rate_mbps": 3}),
    "shared band, fixed": ("quickstart", SHARED | FALLBACK | {"backhaul.time_share": 0.4}),
    "shared band, per-user": ("quickstart", SMALL | CONSTANT | SHARED | PER_USER),
    "shared band, elastic": ("quickstart", SMALL | CONSTANT | SHARED | ELASTIC),
    "CSI error": ("quickstart", NOISY | FALLBACK | FAILURES),
    "CSI error, outage target": ("quickstart", NOISY | TARGET | {"csi.delay_slots": 1}),
    "CSI error, per-user": ("quickstart", SMALL | CONSTANT | NOISY | TARGET | PER_USER),
    "CSI error, elastic": ("quickstart", SMALL | CONSTANT | NOISY | ELASTIC),
    "network": ("seven-sites", FEW_SITES | FAILURES | FALLBACK),
    "network, independent": ("seven-sites", FEW_SITES | ALONE | TARGET),
    "network, CSI error": ("seven-sites", FEW_SITES | NOISY),
    "network, per-user": ("seven-sites", FEW_SITES | PER_USER | FAILURES),
    "network, independent, elastic": ("seven-sites", FEW_SITES | ALONE | ELASTIC),
    "network, sectors": ("urban-network", {"network.rings": 1, "saps.count": 3, "run.slots": 6}),
}


def run_case(case, **options):
    preset, settings = CASES[case]
    short = {"run.slots": 20, "run.drops": 1, "run.seed": 3}
    scenario = hs.load_scenario(FOLDER / f"{preset}.toml", short | settings)
    return hs.simulate(scenario, policies=[*BUILT_IN, FromRelease1], **options)


def realisation(scenario, names):
    kept = ("layout.", "links.gain_db", "links.sap", "links.sector")
    if scenario.traffic.model != "full-buffer":  # there, what is offered is what is delivered
        kept += ("slots.offered_bps", "totals.offered_bits")
    return [name for name in names if name.startswith(kept)]


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_stored_scenario_gives_the_traces_that_it_gave(case):
    pinned = json.loads((FOLDER / "traces.json").read_text())[case]
    run = run_case(case)
    if run.scenario.service.model != "whole-sap":
        pinned = {name: pinned[name] for name in realisation(run.scenario, pinned)}
    found = digest(run)
    assert {name: found[name] for name in pinned} == pytest.approx(pinned, rel=1e-7)
