"""The covariances of links' scattered parts across an array, and fading that has them.

A covariance is C = E[h hᴴ], with h as a column and a mean diagonal of 1. With F Fᴴ = C and z
independent across antennas, h = F z has it. So Doppler and a user's draws need only supply z.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hetnet_sim.kernels.slot.draws import scaled_rows
from hetnet_sim.radio.fading import Fader
from hetnet_sim.units import Complexes, Floats, Ints

# Narrow clusters make C singular. A floor 100 dB down gives it a Cholesky factor, and one that
# moves smoothly as a user walks.
FLOOR = 1e-10
CHUNK_ENTRIES = 2**18  # of the covariances that are factored at a time

# From L receivers and their sectors to the covariances (L, M, M).
CovarianceSource = Callable[[Ints, Ints], Complexes]


def chunks(count: int, size: int) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, count, size))


class Covariances:
    """Of L links. In the base class each is the identity: the antennas fade independently."""

    @property
    def matrices(self) -> Complexes:
        """(L, M, M); or (1, M, M) if the links share one, and empty if that is the identity."""
        return np.empty((0, 0, 0), complex)

    def draw(self, fader: Fader, slot: int, count: int, amplitudes: Floats) -> Complexes:
        """(count, L, M) the scattered parts, with these amplitudes (L,)."""
        return fader.scaled(slot, count, amplitudes)

    def received_powers(self, links: Ints, beams: Complexes) -> Floats:
        """The mean of Σ |uᴴ h|² over the columns u of `beams` (M, any), for each of these links."""
        return np.full(len(links), np.vdot(beams, beams).real)


class SharedCovariance(Covariances):
    """One for all links."""

    def __init__(self, factor: Complexes) -> None:
        """`factor` (M, M) is Fᵀ."""
        self.factor = factor

    @cached_property
    def matrices(self) -> Complexes:
        return (self.factor.T @ self.factor.conj())[None]

    def draw(self, fader: Fader, slot: int, count: int, amplitudes: Floats) -> Complexes:
        return fader.scaled(slot, count, amplitudes) @ self.factor

    def received_powers(self, links: Ints, beams: Complexes) -> Floats:
        return super().received_powers(links, self.factor @ beams.conj())


class OwnCovariances(Covariances):
    """One for each link. They are worked out when first used, as many never are."""

    def __init__(
        self, source: CovarianceSource, receivers: Ints, sectors: Ints, antennas: int
    ) -> None:
        self.source = source
        self.receivers = receivers
        self.sectors = sectors
        self.antennas = antennas
        self.keeps_matrices = len(np.unique(receivers)) == len(receivers)  # one link each

    @cached_property
    def matrices(self) -> Complexes:
        return self.source(self.receivers, self.sectors)

    @cached_property
    def factors(self) -> np.ndarray:
        """(L, M, M) each Fᵀ. Reading them is most of a draw's time, hence single precision."""
        links = len(self.receivers)
        factors = np.empty((links, self.antennas, self.antennas), np.complex64)
        floor = FLOOR * np.eye(self.antennas)
        for part in chunks(links, max(CHUNK_ENTRIES // self.antennas**2, 1)):
            factors[part] = np.linalg.cholesky(self._some_matrices(part) + floor).swapaxes(1, 2)
        return factors

    def _some_matrices(self, part: slice) -> Complexes:
        """Links from interfering sectors are many, so only their factors are kept."""
        if self.keeps_matrices:
            return self.matrices[part]
        return self.source(self.receivers[part], self.sectors[part])

    def draw(self, fader: Fader, slot: int, count: int, amplitudes: Floats) -> Complexes:
        # Row by row, so that rounding does not depend on the length of the stretch.
        rows = fader.draw(slot, count).astype(np.complex64)[:, :, None, :]
        return scaled_rows((rows @ self.factors)[:, :, 0].astype(complex), amplitudes)

    def received_powers(self, links: Ints, beams: Complexes) -> Floats:
        factors = self.factors[links].reshape(-1, self.antennas)
        parts = (factors @ beams.conj().astype(np.complex64)).view(np.float32)
        return np.square(parts).reshape(len(links), -1).sum(axis=1, dtype=float)
