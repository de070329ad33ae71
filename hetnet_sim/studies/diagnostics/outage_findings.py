"""Notes on links that were admitted and missed their targets."""

from collections.abc import Iterator

from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.schema import Control, Scenario
from hetnet_sim.studies.diagnostics.notes import (
    Note,
    arm_policies,
    by_policy,
    listed,
    predates_subbands,
    scenario_of,
)
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.samples import Samples, Sums
from hetnet_sim.units import Floats

MISSED = 1.25  # times a target; an outer loop that has settled comes closer
FEWEST_MISSES = 5  # with fewer, the half of the run in which they fall is a matter of chance
LARGE_OUTAGE = 0.05
NEGLIGIBLE_ERROR_DB = -60.0  # of a channel estimate
HOPS = {"with_saps": "backhaul", "without_saps": "macro"}


def _settings(scenario: Scenario, policy: str) -> tuple[str | None, Control]:
    """The policy's built-in name, or None for a user's own, and the settings that it runs under."""
    found = built_in_controls([policy], scenario.control)
    return found[0] if found else (None, scenario.control)


def loss_target(scenario: Scenario, policy: str) -> float | None:
    """The most outage that is asked of the policy, if any. `link_adaptation_for` has the rule."""
    name, control = _settings(scenario, policy)
    if name and control.outage_target:
        return control.outage_target
    service = scenario.service
    per_user = service.model == "per-user" and not predates_subbands(scenario)  # which had none
    if service.model == "elastic" or (per_user and name not in (None, "alg2-static")):
        return service.bler_target
    return None


def _unforeseen(scenario: Scenario) -> list[str]:
    """What keeps a transmitter from predicting its links' SINRs, each with its key."""
    csi = scenario.csi
    present = {
        "a delayed channel estimate (csi.delay_slots)": csi.delay_slots > 0,
        "errors in the channel estimate (csi.error_db)": (
            csi.error_db is not None and csi.error_db > NEGLIGIBLE_ERROR_DB
        ),
        "uncoordinated sectors (network.coordination)": (
            is_network(scenario) and scenario.network.coordination == "none"
        ),
    }
    return [words for words, applies in present.items() if applies]


def has_outer_loop(scenario: Scenario, policy: str) -> bool:
    """Whether link adaptation must learn the policy's margins from its losses."""
    name, control = _settings(scenario, policy)
    fixed_powers = name == "alg2-static" and scenario.service.model == "per-user"
    learns = bool(loss_target(scenario, policy)) and not control.trust_estimate
    return learns and (fixed_powers or bool(_unforeseen(scenario)))


def _admitted_and_missed(sums: Sums, arm: str) -> tuple[Floats, Floats]:
    admitted: Floats = sums["admitted_saps" if arm == "with_saps" else "macro_admitted"]
    return admitted, admitted - sums["served_saps"] if arm == "with_saps" else sums["macro_missed"]


def outage_of(sums: Sums, arm: str, rows: slice = slice(None)) -> float:
    admitted, missed = _admitted_and_missed(sums, arm)
    return float(divide(missed[rows].sum(), admitted[rows].sum()))


def _reason_for_miss(sample: Samples, arm: str, policy: str, target: float) -> str:
    """A sentence, if the settings or the course of the run show why."""
    if _settings(sample.scenario, policy)[1].trust_estimate:
        return "control.trust_estimate turns off the link adaptation that would meet it."
    if _admitted_and_missed(sample.course, arm)[1].sum() < FEWEST_MISSES:
        return ""
    second_half = slice(len(sample.course["slots"]) // 2, None)
    met_later = outage_of(sample.course, arm, second_half) <= MISSED * target
    if met_later and not sample.scenario.run.span and has_outer_loop(sample.scenario, policy):
        return "Where only the first half of the run missed it, raise run.warmup_slots."
    return ""


def missed_targets(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if outage is well above `control.outage_target` or `service.bler_target`."""
    missed = []
    reasons = []
    for policy, sample in samples.items():
        for arm, decider in arm_policies(sample.scenario, policy).items():
            outage = outage_of(sample.sums, arm)
            target = loss_target(sample.scenario, decider)
            if target and outage > MISSED * target:
                missed.append(f"{outage:.2%} for {target:.2%} on the {HOPS[arm]} under {policy}")
                reasons.append(_reason_for_miss(sample, arm, decider, target))
    if missed:
        sentences = [f"Outage is above its target: {'; '.join(missed)}.", *dict.fromkeys(reasons)]
        yield Note("missed target", " ".join(filter(None, sentences)))


def baseline_outage(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if the macro-only baseline loses many more blocks than it is meant to."""
    scenario = scenario_of(samples)
    large = {}
    names = set()
    for policy, sample in samples.items():
        decider = arm_policies(scenario, policy)["without_saps"]
        outage = outage_of(sample.sums, "without_saps")
        if outage > max(LARGE_OUTAGE, MISSED * (loss_target(scenario, decider) or 0.0)):
            large[policy] = outage
            names.add(_settings(scenario, decider)[0])
    if not large:
        return
    text = f"The baseline without SAPs is in outage ({by_policy(large)}), which inflates the gain."
    if unforeseen := _unforeseen(scenario):
        text += f" It has {listed(unforeseen)}."
    elif names & {None, "alg2", "alg2-static"}:
        text += ' Set control.baseline_policy to "greedy", which admits only what fits each slot.'
    yield Note("baseline outage", text)
