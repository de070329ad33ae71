"""What a sector's receivers hear of the other sectors: as foreseen, as agreed, and in truth."""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.air import Air, NetworkAir
from hetnet_sim.engine.asks import Ask
from hetnet_sim.engine.scoring import Score, judge, score_beams
from hetnet_sim.kernels.slot.joint_powers import joint_powers
from hetnet_sim.kernels.slot.network import SectorPaths, measure_network
from hetnet_sim.kernels.slot.sinr import measure
from hetnet_sim.policies.base import Decisions
from hetnet_sim.units import Complexes, Floats, Ints, from_db

# A sector keeps its forecast, and so its plan, until noise and interference move by this much.
DRIFT = from_db(0.5)
MOST_STEPS, SETTLED = 300, 1e-3


def expected_powers(
    crossing: Floats, sectors: Ints, alone: Floats, loads: Floats, budget: float
) -> Floats:
    """Each sector's power in the large-system limit: the least for all its links, or its budget.

    A link needs `alone` watts against noise and no other link, and takes the share `loads` of its
    array. `crossing` (N, sectors) holds the gains from the other sectors, over the noise.
    """
    own = sectors == np.arange(crossing.shape[1])[:, None]
    room = np.maximum(1 - own @ loads, 1e-30)
    base, coupling = own @ alone / room, (own * alone) @ crossing / room[:, None]
    powers = budget * (base > 0)
    for _ in range(MOST_STEPS):  # from above, so that stopping early errs on the safe side
        powers, before = np.minimum(base + coupling @ powers, budget), powers
        if (powers >= before * (1 - SETTLED)).all():
            break
    return powers


class Neighbours:
    """None at all. `worth` below is what the transmitter's caution leaves of each gain."""

    state_fields: tuple[str, ...] = ()
    coordinated = False

    def __init__(self, air: Air, noise: float, budget: float) -> None:
        self.air, self.noise, self.budget = air, noise, budget

    def expect(self, standing: Ask, margin: float) -> None:
        """Be told that the demand or the gains have changed."""

    def forget(self) -> None:
        """Take up the next forecast, however little it differs."""

    def discount(self, worth: Floats | None) -> Floats | None:
        """`worth`, lowered so that the expected interference counts as noise."""
        return worth

    def negotiable(self) -> Floats | None:
        return None

    def predict(self, sent: Decisions, trusted: Complexes) -> Floats:
        """The SINR (N,) that a sector expects of its own decision, on discounted channels."""
        return measure(trusted, sent.beams, sent.powers, self.noise)[0][0]

    def predict_together(self, sent: Decisions, worth: Floats | None) -> Floats:
        """The same, knowing every sector's decision."""
        raise NotImplementedError

    def solve_together(self, sent: Decisions, targets: Floats, worth: Floats | None) -> Decisions:
        raise NotImplementedError

    def score(self, sent: Decisions, targets: Floats) -> Score:
        return score_beams(sent, self.air.true, self.noise, self.budget, targets)


class Sectors(Neighbours):
    state_fields = ("expected", "attached")
    air: NetworkAir

    def __init__(self, air: NetworkAir, noise: float, budget: float, coordinated: bool) -> None:
        super().__init__(air, noise, budget)
        self.coordinated, self.noises = coordinated, np.full(air.shape[0], noise)
        self.expected: Floats = np.zeros(air.shape[0])  # interference over noise
        self.attached: Ints = np.full(air.shape[0], -1)
        self.pending: tuple[Ask, float] | None = None

    def expect(self, standing: Ask, margin: float) -> None:
        self.pending = (standing, margin)

    def forget(self) -> None:
        self.attached = np.full(len(self.attached), -1)

    def _forecast(self, standing: Ask, margin: float) -> Floats:
        air, antennas = self.air, self.air.shape[1]
        targets, most = (
            standing.pose(margin).targets,
            antennas * air.gains * self.budget / self.noise,
        )
        # A link that asks too much takes all that there is if a part will do, and else nothing.
        targets = np.where(targets > most, most * standing.adaptive, targets)
        crossing = air.channel.all_gains / self.noise
        crossing[np.arange(len(crossing)), air.sectors] = 0.0
        alone = np.divide(targets * self.budget, most, out=np.zeros_like(most), where=targets > 0)
        loads = targets / (1 + targets) / antennas
        return crossing @ expected_powers(crossing, air.sectors, alone, loads, self.budget)

    def discount(self, worth: Floats | None) -> Floats:
        if self.pending:
            fresh, sectors, self.pending = self._forecast(*self.pending), self.air.sectors, None
            ratios = (1 + fresh) / (1 + self.expected)
            moved = (np.maximum(ratios, 1 / ratios) > DRIFT) | (sectors != self.attached)
            self.expected = np.where(np.isin(sectors, sectors[moved]), fresh, self.expected)
            self.attached = sectors.copy()
        return 1 / ((1 if worth is None else 1 / worth) + self.expected)

    def predict(self, sent: Decisions, trusted: Complexes) -> Floats:
        paths, far = self.air.channel.reach
        alone = (trusted, self.air.cross_known[:, :0].copy(), SectorPaths(paths, 0 * far))
        return measure_network(*alone, sent.beams, sent.powers, self.noises)[0][0]

    def negotiable(self) -> Floats | None:
        return self.expected if self.coordinated else None

    def _known(
        self, sent: Decisions
    ) -> tuple[Complexes, Complexes, SectorPaths, Complexes, Floats]:
        air = self.air
        return air.known, air.cross_known, air.channel.reach, sent.beams, sent.powers

    def _wary(self, worth: Floats | None) -> Floats:
        return self.noises if worth is None else self.noises / worth

    def predict_together(self, sent: Decisions, worth: Floats | None) -> Floats:
        return measure_network(*self._known(sent), self._wary(worth))[0][0]

    def solve_together(self, sent: Decisions, targets: Floats, worth: Floats | None) -> Decisions:
        start = cpu_seconds()
        wanted = sent._replace(powers=sent.powers * (sent.admitted & (targets > 0)))
        powers = joint_powers(*self._known(wanted), targets, self._wary(worth), self.budget)
        each_s = (cpu_seconds() - start) / len(powers)
        return sent._replace(powers=powers, cpu_s=[seconds + each_s for seconds in sent.cpu_s])

    def score(self, sent: Decisions, targets: Floats) -> Score:
        air = self.air
        truth = (air.true, air.cross_true, air.channel.reach, sent.beams, sent.powers, self.noises)
        return judge(measure_network(*truth), sent.admitted, self.budget, targets)
