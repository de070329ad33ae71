"""Notes on what the policies did: whom they left out, and whether they can be compared."""

import math
from collections.abc import Iterator

import numpy as np

from hetnet_sim.scenario.policies import is_built_in
from hetnet_sim.studies.diagnostics.notes import (
    ARM_WORDS,
    Note,
    by_policy,
    listed,
    predates_subbands,
    scenario_of,
    share,
)
from hetnet_sim.studies.statistics.estimators import WITHOUT, user_rates
from hetnet_sim.studies.statistics.samples import Samples

NOTHING_ADMITTED = "nothing admitted"
STARVED_USERS = 0.05
UNLIKE_BASELINES = 0.02


def admits_nothing(samples: Samples) -> bool:
    """Whether the policy was offered SAPs with demand and a channel, and never admitted one."""
    sums = samples.sums
    beyond_reach = sums["no_channel"].sum() + sums["hub_down"].sum()
    refused = sums["unserved_backhaul_rejected_bps"].sum() > beyond_reach * (1 + 1e-9)
    return bool(refused and not sums["admitted_saps"].any())


def nothing_admitted(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if a policy never admitted a SAP. With a user's own, the likely slip is named."""
    idle = [policy for policy, sample in samples.items() if admits_nothing(sample)]
    if not idle:
        return
    text = f"{listed(idle)} admitted no SAP in any slot, although SAPs had demand."
    if not all(map(is_built_in, idle)):
        text += (
            " If your policy calls hs.admit, check that it passes slot.noise, since the default "
            "is 1 W. slot.admit(mask) serves a chosen set with the slot's own noise and budget."
        )
    yield Note(NOTHING_ADMITTED, text)


def may_cut_band(samples: Samples) -> bool:
    """Whether a policy that can use sub-bands may have had several in this run."""
    scenario = samples.scenario
    service = scenario.service
    if service.model == "whole-sap" or predates_subbands(scenario) or service.subbands == 1:
        return False
    # The scheduler cuts the band once an array has more receivers than half its antennas.
    receivers = max(samples.saps, samples.user_count)
    return service.subbands != "auto" or receivers > math.ceil(scenario.hub.antennas / 2)


def one_band_note(policies: list[str]) -> Note:
    """For these policies of a user's, which are compared with ones that may use sub-bands."""
    return Note(
        "one band",
        f"{listed(policies)} decided once a slot for the whole band, while the policies compared "
        "with it may cut the band into sub-bands, and so serve more receivers. To compare like "
        "with like, set per_subband = True in your class, or set service.subbands to 1.",
    )


def unlike_bands(samples: dict[str, Samples], one_band_policies: list[str]) -> Iterator[Note]:
    """A note if one-band policies stand beside others, or beside a built-in baseline."""
    first = next(iter(samples.values()))
    has_rival = len(one_band_policies) < len(samples) or first.scenario.control.baseline_policy
    if one_band_policies and has_rival and may_cut_band(first):
        yield one_band_note(one_band_policies)


def unlike_baselines(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if the policies' gains are over different baselines."""
    rates = {policy: share(sample, "slots", WITHOUT) for policy, sample in samples.items()}
    low = min(rates, key=rates.__getitem__)
    high = max(rates, key=rates.__getitem__)
    if rates[low] < (1 - UNLIKE_BASELINES) * rates[high]:
        text = (
            f"The policies' baselines differ: without SAPs, {low} carries "
            f"{1 - rates[low] / rates[high]:.0%} less than {high}, so their gains cannot be "
            "compared."
        )
        if not scenario_of(samples).control.baseline_policy:
            text += " Set control.baseline_policy to give them one baseline."
        yield Note("unlike baselines", text)


def starved_users(samples: dict[str, Samples]) -> Iterator[Note]:
    """With full buffers, a note if total throughput hides users who got nothing.

    The traces do not show whether they were passed over or out of reach, so no cause is named.
    """
    facts = []
    for arm, words in ARM_WORDS.items():
        shares = {p: float(np.mean(user_rates(arm, s) == 0)) for p, s in samples.items()}
        if many := {policy: value for policy, value in shares.items() if value > STARVED_USERS}:
            facts.append(f"{words}, {by_policy(many)}")
    if facts:
        yield Note(
            "starved users",
            f"Some users got nothing ({'; '.join(facts)}), so total throughput says little about "
            "coverage.",
        )
