"""How much a run records, and how much memory and disk it takes."""

import math

from hetnet_sim.scenario.rules import LINK_SECTIONS
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import drop_slots
from hetnet_sim.scenario.tiers import has_macro_with_saps

AUTO_LINK_SLOTS = 2000
HOURS_A_WEEK = 168


def links_every(scenario: Scenario) -> int:
    """The distance between the slots whose links are recorded; 0 for none."""
    if scenario.traces.links_every != "auto":
        return scenario.traces.links_every
    every = -(-drop_slots(scenario) // AUTO_LINK_SLOTS)
    # In a span, it must not keep to some places in a window, or to some hours of the week.
    while scenario.run.span and math.gcd(every, scenario.run.slots * HOURS_A_WEEK) > 1:
        every += 1
    return every


def memory_bytes(scenario: Scenario, saps: int, users: int, policies: int, sites: int = 1) -> int:
    """A generous estimate of one worker's peak memory."""
    sectors = sites * scenario.network.sectors
    width = scenario.hub.antennas * min(1 + scenario.network.interferers, sectors)
    entries = {"backhaul": saps * width, "access": users * saps, "macro": users * width}
    arrays = 80 * users**2 + 16 * scenario.csi.delay_slots * (saps + users) * width
    arrays += (250 + 16 * policies) * (saps + users) * sectors
    for name in LINK_SECTIONS:
        doppler = getattr(scenario, name).doppler_hz is not None
        arrays += entries[name] * (2000 if doppler else 160)
    for link, receivers in ((scenario.backhaul, saps), (scenario.macro, users)):
        if link.fading == "tr38901":  # a factor for each path, own covariances, and the clusters
            antennas = scenario.hub.antennas
            arrays += receivers * (8 * width * antennas + 32 * antennas**2 + 1000 * sites)
    if scenario.relay.max_hops > 1:  # every pair of SAPs, and the paths to each from relays
        widest = max(scenario.hub.antennas, scenario.relay.antennas)
        arrays += 500 * saps**2 + 2000 * saps * min(1 + scenario.network.interferers, saps) * widest
    if scenario.traffic.model == "ftp3":
        arrays += 32 * policies * users * scenario.traffic.buffer_files
    return 450 * 2**20 + arrays


def trace_bytes(scenario: Scenario, saps: int, users: int, policies: int) -> int:
    """A rough estimate of the run directory's size, from the sizes of compressed rows."""
    run = scenario.run
    slots = drop_slots(scenario)
    every = links_every(scenario)
    links = saps + (2 + has_macro_with_saps(scenario)) * users
    link_rows = -(-slots // every) * links if every else 0
    per_policy = 90 * slots + 14 * link_rows + 250 * (saps + users)
    return run.drops * (policies * per_policy + 25_000)
