"""The notes on relays: where they limit a run, and where they flatter it."""

from collections.abc import Iterator

from hetnet_sim.scenario.policies import is_built_in
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.diagnostics import bottleneck
from hetnet_sim.studies.diagnostics.notes import MOST, Note, listed, served_share, share
from hetnet_sim.studies.statistics.relay_links import LUCKY_DB
from hetnet_sim.studies.statistics.samples import Samples

MANY_LINKS = 1 / 3


def _backhaul_limits(policy: str, samples: Samples) -> bool:
    if not is_unbounded(samples.scenario) and served_share(samples, "with_saps") >= MOST:
        return False
    limit = bottleneck.main_limit(policy, samples)
    return limit is not None and limit.cause in (bottleneck.REJECTED, bottleneck.NOT_CHOSEN)


def _limits(policy: str, samples: Samples) -> Iterator[Note]:
    time_share = samples.scenario.relay.time_share
    if time_share != "auto" and not samples.sums["relay_links"].any():
        yield Note(
            "relay shares",
            f"No SAP took a relay at the start of a drop. With relay.time_share = {time_share:g}, "
            "they do so only where that clearly pays for the fixed shares of the slot.",
        )
    elif time_share != "auto":
        yield Note(
            "relay shares",
            f"Relays have fixed shares of the slot: relay.time_share = {time_share:g} is all the "
            "time that one can listen to its hub, even for its own users. That can cost "
            'throughput, so compare a run with "auto".',
        )
    behind = share(samples, bottleneck.REJECTED, "rejected_behind_relays")
    if behind > 0.5:
        yield Note(
            "relay limit",
            f"Relays send on the limiting hop for {behind:.0%} of the demand that the backhaul "
            f"refused under {policy}. Those links depend on relay.power_dbm and relay.antennas, "
            "and not on the hub's power or antennas.",
        )


def _one_phase_at_a_time(limited: list[str], samples: Samples) -> Iterator[Note]:
    """The trees are chosen for the policies that can plan several times in a slot."""
    deciding_once = [
        policy for policy in limited if not is_built_in(policy) or policy.startswith("alg2-static")
    ]
    if deciding_once and samples.sums["relay_links"].any():
        yield Note(
            "relay phases",
            f"Under {listed(deciding_once)}, the hubs wait while relays send, and each depth takes "
            "a part of the slot to itself. The parents were chosen for policies that overlap "
            "them, so fewer hops may carry more. Compare a run with a lower relay.max_hops.",
        )


def relays(samples: dict[str, Samples]) -> Iterator[Note]:
    """For a scenario that allows relays. All policies have the same trees."""
    if limited := [each for each in samples.items() if _backhaul_limits(*each)]:
        yield from _limits(*limited[0])
        yield from _one_phase_at_a_time([policy for policy, _ in limited], limited[0][1])
    lucky = share(next(iter(samples.values())), "relay_links", "lucky_relay_links")
    if lucky > MANY_LINKS:
        yield Note(
            "relay luck",
            f"Relays rest on lucky shadowing: {lucky:.0%} of their links have no line of sight and "
            f"gain over {LUCKY_DB:g} dB from it. Each SAP picks the best of many independent "
            "draws, which is optimistic. Compare a run with relay.shadowing_db = 0.",
        )
