"""The rate that an SINR carries over a band, and the SINR that a rate needs."""

import numpy as np

from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.rates.rate_table import (
    UNLIMITED_EFFICIENCY,
    RateCurve,
    fill_sinrs,
    rates_at,
)
from hetnet_sim.scenario.schema import Service
from hetnet_sim.units import Floats, from_db

# 3GPP TS 38.214, tables 5.1.3.1-1 and -2: the code rates, times 1024, of each modulation order.
CODE_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "nr-64qam": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "nr-256qam": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
NR_GAP_DB = 2.0
# 3GPP TR 36.942, annex A.1, downlink: a share of Shannon's rate, between a least SINR and a top.
ATTENUATION = 0.6
LEAST_SINR = 0.1
TOP_EFFICIENCY = 4.4


def curve_of(service: Service, partial: bool = False) -> RateCurve:
    """With `partial`, a link may take a part of its band."""
    table = CODE_RATES.get(service.rates, {})
    gap = from_db(NR_GAP_DB * bool(table) if service.gap_db == "auto" else service.gap_db)
    steps = np.sort([order * rate / 1024 for order, rates in table.items() for rate in rates])
    if table:
        return RateCurve(gap, 1.0, float(steps[0]), float(steps[-1]), steps, partial)
    if service.rates == "tr36942":
        least = ATTENUATION * float(np.log2(1 + LEAST_SINR))
        return RateCurve(gap, ATTENUATION, least, TOP_EFFICIENCY, steps, partial)
    return RateCurve(gap, 1.0, 0.0, UNLIMITED_EFFICIENCY, steps, partial)


class RateTable:
    """For `hertz` of band: the bandwidth, times the share of the time that a hop has it."""

    def __init__(self, service: Service, hertz: float, partial: bool = False) -> None:
        self.curve = curve_of(service, partial)
        self.bare_curve = bare(self.curve)
        self.hertz = hertz * (1 - service.overhead)  # what is left for data
        self.top_bps = self.curve.most * self.hertz
        # The SINR of the lowest MCS, and the one under which a link carries nothing.
        self.least_sinr = float(self.sinr_for(np.array([self.curve.least * self.hertz]))[0])
        self.floor_sinr = 0.0 if partial else self.least_sinr

    def sinr_for(self, rates: Floats) -> Floats:
        """0 for no rate. A rate above the table's top gets a finite target that no link meets."""
        sinr = np.empty(len(rates))
        fill_sinrs(self.bare_curve, self.hertz, rates, sinr)
        return sinr

    def rates_at(self, sinr: Floats) -> Floats:
        return rates_at(self.curve, self.hertz, sinr)
