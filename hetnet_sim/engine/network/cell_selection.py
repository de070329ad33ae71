"""Which users attach to a SAP, and which to the macro station. All policies share the answer."""

import numpy as np

from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.engine.network.rate_model import RateModel, StandingLoad
from hetnet_sim.engine.network.topology import Topology
from hetnet_sim.kernels.selection.by_rate import select_by_rate
from hetnet_sim.kernels.selection.expected_rates import EQUAL, expect_rates
from hetnet_sim.scenario import tiers
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traffic.demand import UNBOUNDED
from hetnet_sim.traffic.sources import RandomTargets, Source
from hetnet_sim.units import Bools, Floats, dbm_to_watts, from_db

TIME_SHARES = np.arange(1, 20) / 20  # the backhaul's shares that are tried
SAME_UTILITY = 0.01  # in the sum of logarithms; of such time shares, the middle one is taken
LOAD_DRIFT = 1.2  # the factor by which some user's standing load must move for a new selection
RATE_PER_DB = 0.05  # hysteresis: a decibel is worth about this share of a typical rate


def standing_load(scenario: Scenario, source: object, rates: Floats, load: Floats) -> StandingLoad:
    """The long-run demand of the built-in random models, and the present `rates` of any other.

    `load` (U,) is the factor of the daily profile and of surges.
    """
    traffic = scenario.traffic
    is_elastic = scenario.service.model == "elastic"
    if traffic.model == "ftp3":
        peak_bps = (load > 0) * (UNBOUNDED if is_elastic else traffic.cap_mbps * 1e6)
        offered_bps = load * (traffic.files_per_s * traffic.file_size_mb * 8e6)
        return StandingLoad(np.minimum(offered_bps, peak_bps), peak_bps)
    if traffic.model == "full-buffer" and is_elastic:
        rates = UNBOUNDED * (rates > 0)
    elif traffic.model == "on-off" and isinstance(source, Source):
        peak_bps = load * (traffic.rate_mbps * 1e6)
        return StandingLoad(peak_bps * traffic.on_s / (traffic.on_s + traffic.off_s), peak_bps)
    elif isinstance(source, RandomTargets) and traffic.hold_slots:
        rates = source.mean_rates()
    return StandingLoad(rates * load, rates * load)


class CellSelection:
    """Sets `topology.on_sap`, and each user's SAP: the one that it is on, or else would join.

    With integrated access and backhaul it also chooses an automatic `time_share`: the one with the
    largest sum of the logarithms of the users' expected rates.
    """

    state_fields = ("on_sap", "time_share", "load_bps")

    def __init__(
        self,
        scenario: Scenario,
        channels: Channels,
        topology: Topology,
        sap_watts: Floats | float,
    ) -> None:
        self.scenario = scenario
        self.channels = channels
        self.topology = topology
        self.sap_watts = np.full(len(topology.alive), sap_watts)
        self.by_rate = scenario.users.cell_selection == "rate"
        self.is_automatic = tiers.is_integrated(scenario) and scenario.backhaul.time_share == "auto"
        share = scenario.backhaul.time_share
        self.time_share = 0.5 if share == "auto" else share
        self.load_bps: Floats | None = None  # the mean demand at the last selection

    @property
    def on_sap(self) -> Bools:
        assert self.topology.on_sap is not None
        return self.topology.on_sap

    @on_sap.setter
    def on_sap(self, users: Bools) -> None:
        self.topology.on_sap = users

    def follows(self, load: StandingLoad) -> bool:
        """Whether this load calls for a new selection, although no gain has changed."""
        before = self.load_bps
        if before is None or not (self.by_rate or self.is_automatic):
            return before is None
        now = load.mean_bps
        return bool(((now > before * LOAD_DRIFT) | (before > now * LOAD_DRIFT)).any())

    def _by_power(self, before: Bools, hysteresis_db: float) -> Bools:
        """The SAP wins if gain × power × bias is larger than the macro sector's gain × power."""
        topology = self.topology
        of_saps = self.sap_watts * topology.alive * from_db(self.scenario.saps.bias_db)
        from_sap = self.channels.access.gains_from(topology.serving) * of_saps[topology.serving]
        from_macro = self.channels.macro.model.gains * dbm_to_watts(self.scenario.macro.power_dbm)
        return from_sap * from_db(np.where(before, hysteresis_db, -hysteresis_db)) > from_macro

    def _by_rate(self, model: RateModel, before: Bools | None) -> Bools:
        may_join = self.topology.alive[self.topology.serving]
        hysteresis = 1 + RATE_PER_DB * self.scenario.users.hysteresis_db
        net = model.network(self.time_share)
        return select_by_rate(net, model.areas(), may_join, before, hysteresis)

    def _best_time_share(self, model: RateModel, on_sap: Bools) -> float:
        utilities = []
        for share in TIME_SHARES.tolist():
            net = model.network(share)
            rates = expect_rates(net, on_sap).rates.burst[EQUAL]
            utilities.append(np.log1p(rates).sum())
        best = TIME_SHARES[np.array(utilities) >= max(utilities) - SAME_UTILITY].tolist()
        return self.time_share if self.time_share in best else best[len(best) // 2]

    def select(self, load: StandingLoad) -> None:
        """For the present gains and failures. The first selection has no hysteresis."""
        topology = self.topology
        is_first = self.load_bps is None
        hysteresis_db = 0.0 if is_first else self.scenario.users.hysteresis_db
        before = np.zeros(len(topology.serving), bool) if is_first else self.on_sap
        if self.scenario.users.association != "home":
            topology.hand_over(self.channels.access.gains * self.sap_watts, from_db(hysteresis_db))
        self.load_bps = load.mean_bps
        if not self.by_rate:
            self.on_sap = self._by_power(before, hysteresis_db)
        if not (self.by_rate or self.is_automatic):
            return

        model = RateModel(self.scenario, self.channels, self.sap_watts, topology.serving, load)
        if self.by_rate:
            self.on_sap = self._by_rate(model, None if is_first else before)
        if self.is_automatic and self.on_sap.any():
            tried = self.time_share
            self.time_share = self._best_time_share(model, self.on_sap)
            if self.by_rate and self.time_share != tried:
                self.on_sap = self._by_rate(model, None if is_first else before)
