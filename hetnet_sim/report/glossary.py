"""What a page spells out once for a reader who has not seen the manual: policies and drops."""

from collections.abc import Sequence

from hetnet_sim.report.labels import counted, duration
from hetnet_sim.report.setup import merged
from hetnet_sim.scenario import span
from hetnet_sim.scenario.schema import Scenario

_PAPER = "Zhao, Quek and Lei (2015)"
POLICIES = {
    "alg1": f"Algorithm 1 of {_PAPER}, solved in every slot",
    "alg2": f"Algorithm 2 of {_PAPER}, solved only when mean gains or demand change",
    "alg2-static": f"Algorithm 2 of {_PAPER}, with its powers also kept between solves",
    "greedy": "a search in every slot that first adds the links that need the least power",
    "exact": "a branch-and-bound search for the best set of links in every slot",
    "hrua": "a heuristic that removes the link with the largest multiplier until the rest fit",
    "sus": "semi-orthogonal user selection",
    "fair": "proportional-fair scheduling",
    "wmmse": "weighted minimum mean-square error beamforming, for the sum rate",
}


def policies_in_words(policies: Sequence[str], scenarios: Sequence[Scenario]) -> str:
    """What each policy is, and which runs the baseline. Arguments in brackets are left out."""
    baselines = [scenario.control.baseline_policy for scenario in scenarios]
    meanings: dict[str, str] = {}
    for policy in filter(None, [*policies, *baselines]):
        name = policy.partition("(")[0].strip()
        meanings[name] = POLICIES.get(name, "a custom policy")
    text = "; ".join(f"{name} is {meaning}" for name, meaning in meanings.items())
    before, paper, after = text.partition(_PAPER)
    text = before + paper + after.replace(_PAPER, "that paper")
    text = f"A policy decides which links are served: {text}."
    if len(set(baselines)) == 1 and baselines[0]:
        text += f" The baseline always runs {baselines[0]}."
    return text


def _length(scenario: Scenario) -> str:
    run = scenario.run
    slots = f"{counted(run.slots, 'slot')} of {duration(run.slot_s)}"
    if not run.span:
        return slots
    window = duration(min(span.window_s(scenario), span.span_s(scenario)))
    return f"{duration(span.span_s(scenario))}, sampled by {slots} in each window of {window}"


def extent_in_words(scenarios: Sequence[Scenario]) -> str:
    """How much was simulated, in a run or at each point of a sweep."""
    drops = merged(counted(scenario.run.drops, "drop") for scenario in scenarios)
    seed = merged(f"seed {scenario.run.seed:,}" for scenario in scenarios).replace(",", "")
    return (
        f"{'Each point has' if len(scenarios) > 1 else 'The results are from'} {drops} of "
        f"{merged(map(_length, scenarios))}, with {seed}. A drop is one random draw of the layout "
        "and its shadowing."
    )
