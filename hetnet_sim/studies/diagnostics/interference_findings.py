"""The note on inter-cell interference in a network."""

from collections.abc import Iterator

import numpy as np

from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.diagnostics import bottleneck
from hetnet_sim.studies.diagnostics.notes import MOST, Note, listed, served_share, share
from hetnet_sim.studies.diagnostics.outage_findings import outage_of
from hetnet_sim.studies.statistics.samples import Samples

# By hop: the column that counts its served links, and the one that sums their interference shares.
INTERFERENCE = {
    "the backhaul": ("served_saps", "backhaul_interference"),
    "the access links": ("served_users", "access_interference"),
    "the macro-only baseline": ("served_users_without_saps", "macro_interference"),
}
HOP_OF_CAUSE = {
    bottleneck.REJECTED: "the backhaul",
    bottleneck.SHED: "the backhaul",
    bottleneck.ACCESS: "the access links",
}


def _limiting_hops(policy: str, samples: Samples) -> Iterator[str]:
    """Of the keys of INTERFERENCE. Nothing limits a hop that carries all that it is given."""
    if bottleneck.has_single_band(samples.scenario):  # which turns links away whatever they hear
        return
    unbounded = is_unbounded(samples.scenario)
    if unbounded or served_share(samples, "with_saps") < MOST:
        limit = bottleneck.main_limit(policy, samples)
        if limit and limit.cause in HOP_OF_CAUSE and limit.words != bottleneck.BOTH:
            yield HOP_OF_CAUSE[limit.cause]
    # The traces do not show whether the baseline's links lost its traffic, or queues or failures.
    in_doubt = samples.scenario.traffic.model == "ftp3" or samples.sums[bottleneck.HUB_DOWN].any()
    carried = served_share(samples, "without_saps")
    # Blocks that are sent and lost call for a wider margin, which takes power and not band.
    in_outage = outage_of(samples.sums, "without_saps") > (1 - carried) / 2
    if unbounded or (carried < MOST and not (in_doubt or in_outage)):
        yield "the macro-only baseline"


def interference(samples: dict[str, Samples]) -> Iterator[Note]:
    """By the first policy. A link's own array interferes too, though its beams keep that small.

    A low share does not show that noise is the limit. Transmitters send the least power that
    meets their targets, and leave out the links that would interfere the most.
    """
    policy, sample = next(iter(samples.items()))
    shares = {hop: share(sample, *columns) for hop, columns in INTERFERENCE.items()}
    shares = {hop: value for hop, value in shares.items() if np.isfinite(value)}
    if not shares:
        return
    values = listed(f"{value:z.0%} on {hop}" for hop, value in shares.items())
    text = f"On served links under {policy}, the interference share is {values}."
    if limited := [hop for hop in _limiting_hops(policy, sample) if shares.get(hop, 0.0) > 0.5]:
        text += f" So interference limits {listed(limited)} more than noise does."
    yield Note("interference", text)
