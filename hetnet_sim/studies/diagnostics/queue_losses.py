"""Why a queue did not deliver all that it was offered.

A queued bit that is held back is not lost: it is requested again in the next slot. So the causes
are read from rates. A queue that held data for the share b of the time, and delivered d bits, would
have delivered d / b had it never been empty. Had its links also met its requests, of r bits in all,
it would have delivered r / b. Neither can pass what was offered.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.units import Floats

# A queue whose links deliver less of its requests than this would gain little by requesting more.
REQUESTS_MET = 0.8


class QueueLosses(NamedTuple):
    """The bits that each queue was offered and did not deliver, in three parts."""

    links: Floats  # its links did not carry them
    request: Floats  # it requested too low a rate
    idle: Floats  # there was time for them, but they were dropped, or came too near the end


def queue_losses(
    scenario: Scenario, offered: Floats, delivered: Floats, requested: Floats, busy_share: Floats
) -> QueueLosses:
    """Each array has an entry for each queue. All but `busy_share` are in bits."""
    delivered = np.minimum(delivered, offered)  # it may also have sent what the warm-up left
    if_never_empty = np.clip(np.nan_to_num(divide(delivered, busy_share)), delivered, offered)
    if_requests_met = np.clip(np.nan_to_num(divide(requested, busy_share)), if_never_empty, offered)
    # An elastic queue requests all that it holds.
    could_request_more = scenario.service.model != "elastic"
    request_limited = could_request_more & (delivered >= REQUESTS_MET * requested)
    request = (offered - if_requests_met) * request_limited
    return QueueLosses(offered - if_never_empty - request, request, if_never_empty - delivered)
