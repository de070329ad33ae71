"""Column generation: adds plans for the sets of links that a slot's linear programme lacks."""

import numpy as np

from hetnet_sim.engine.mac.cut_search import Pause
from hetnet_sim.engine.mac.requests import ElasticRequest
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.network.rate_model import groups_of
from hetnet_sim.engine.relays.channel import TreeChannelState
from hetnet_sim.engine.relays.phases import Part
from hetnet_sim.engine.relays.schedule import TreeSchedule
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.relays.link_sets import Senders, best_link_set
from hetnet_sim.traffic.demand import UNBOUNDED

PLANS_A_HOP = 4  # the most that a search adds, for each hop of the deepest tree
MOST_MISSES = 4  # plans in a row that add nothing; a path of several links needs one for each
SLIGHT = 0.005  # of the weighted sum of the flows
WORTHWHILE = 1.01  # a search that gains less is tried less often


class LinkSearch:
    """Its scheduler is the first hop's, which has already proposed in the slot."""

    state_fields = ("pause",)

    def __init__(self, scheduler: SubbandScheduler, channel: TreeChannelState) -> None:
        self.scheduler = scheduler
        self.channel = channel
        self.pause = Pause()
        self._senders: Senders
        self._senders_of: object = None  # the model that they follow from

    def senders(self) -> Senders:
        channel = self.channel
        if self._senders_of is not channel.model:
            self._senders_of = channel.model
            trees = channel.trees
            hop = self.scheduler.hop
            hubs = channel.sector_count - len(trees.relays)
            depths = np.concatenate([np.zeros(hubs, np.int64), trees.hops[trees.relays]])
            interference = channel.model.all_gains * (hop.budget / hop.noise)
            interference[np.arange(channel.receivers), channel.sectors] = 0.0
            groups = groups_of(channel.sectors, channel.sector_count)
            self._senders = Senders(
                of_links=groups.cells,
                members=groups.members,
                starts=groups.starts,
                deepest_first=np.argsort(-depths, kind="stable"),
                saps=np.concatenate([np.full(hubs, -1), trees.relays]),
                antennas=channel.sector_antennas,
                interference=np.ascontiguousarray(interference),
            )
        return self._senders

    def _with_more_plans(self, schedule: TreeSchedule) -> TreeSchedule:
        """A set's worth, less the price of time, bounds what any further plans could add."""
        table = schedule.request.table
        driver = self.scheduler.driver
        backoff = driver.link_adaptation.gain_backoff()
        snr = schedule.snr / driver.margin * (1.0 if backoff is None else backoff)
        tried: set[bytes] = set()
        misses = 0
        most_plans = PLANS_A_HOP * self.channel.trees.depth
        while len(tried) < most_plans and misses < MOST_MISSES:
            before = schedule.relaxation()
            chosen = np.zeros(len(snr), bool)
            links = (before.prices[:-1], snr, table.bare_curve, table.hertz)  # bare `LinkPrices`
            surplus = best_link_set(bare(self.senders()), links, chosen) - before.prices[-1]
            if surplus <= SLIGHT * before.utility or chosen.tobytes() in tried:
                break
            tried.add(chosen.tobytes())
            proposal = self.scheduler.propose_whole_band(ElasticRequest(table, chosen * UNBOUNDED))
            schedule = schedule.with_part(Part(self.scheduler, proposal, 0.0, 0))
            has_helped = schedule.relaxation().utility > (1 + SLIGHT) * before.utility
            misses = 0 if has_helped else misses + 1
        return schedule

    def improved(self, schedule: TreeSchedule) -> TreeSchedule:
        """The schedule itself, if it meets the demand or the search is pausing."""
        if schedule.is_met or not self.pause.is_over():
            return schedule
        best = self._with_more_plans(schedule).shared_out()
        self.pause.restart(best.is_met or best.utility > WORTHWHILE * schedule.utility)
        return best if best.rates is not schedule.rates else schedule
