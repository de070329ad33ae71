"""One slot of the network, from top to bottom."""

from collections.abc import Sequence

from hetnet_sim.engine.arm import Arm
from hetnet_sim.engine.core.clock import Clock, Phase, Process
from hetnet_sim.engine.network.channels import Channels


def simulate_slot(
    clock: Clock, channels: Channels, arms: Sequence[Arm], first: int, count: int
) -> Process:
    """Simulate slot `first` in every arm, or a stretch of `count` slots that starts there.

    An arm is the network with SAPs, or the macro-only baseline, under one policy.
    The slots of a stretch differ only in their fading, so each step below takes them together.
    At each `wait_for`, SimPy runs the processes that a change has woken: new SINR targets at the
    first, and the plans of cached policies before the hub sends and before the macro station does.
    """
    channels.draw_fading(first, count)

    yield from clock.wait_for(Phase.REQUEST)
    for arm in arms:
        for hop in arm.requesting_hops:  # from the users up to the hub
            hop.request()

    # The macro station sends last, since its fallback serves whom the SAPs did not.
    for phase in (Phase.TRANSMISSION, Phase.MACRO_TRANSMISSION):
        yield from clock.wait_for(phase)
        for arm in arms:
            for resource in arm.frame.resources[phase]:  # from the hub down to the users
                transmissions = [hop.schedule() for hop in resource.hops]
                receptions = resource.carrier.receive(transmissions)
                for index, hop in enumerate(resource.hops):
                    hop.feedback(transmissions[index], receptions[index])

    for arm in arms:
        arm.drain_queues(first + count - 1)
