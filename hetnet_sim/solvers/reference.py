"""The paper's algorithms in plain NumPy, to read beside it and to test the kernels against.

Step and equation numbers are those of J. Zhao, T. Q. S. Quek and Z. Lei, "Heterogeneous Cellular
Networks Using Wireless Backhaul: Fast Admission Control and Large System Analysis", 2015. Each
departure from the printed form has its number among the errata in `docs/checks/paper.md`.

The names are the paper's symbols, for N links and M antennas:

    H       (N, M) channels; row i is h_iᴴ        gamma   (N,) SINR targets
    d       (N,) large-scale gains                P       the power budget
    n       (N,) noise powers                     w       (N,) weights of the powers
    q, p    (N,) uplink and downlink powers       U       (M, N) beams; column i is u_i
    nu, mu  Lagrange multipliers                  G       (N, N) gains |h_iᴴ u_j|²

As in the paper, the hub's q and p are M times the watts. `n` and `w` may be scalars. Nothing here
checks its arguments or uses the kernels, and the simulator itself never calls it.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.units import Bools, Complexes, Floats, Ints

PerLink = Floats | float


class FiniteSolution(NamedTuple):
    """Algorithm 1's answer. The SINR gaps of its step 13 are x = max(nu − 1, 0)."""

    q: Floats
    p: Floats
    nu: Floats
    mu: float
    U: Complexes
    iterations: int


class LargeSolution(NamedTuple):
    """Algorithm 2's answer. The SINR gaps of its step 13 are x = max(nu − 1, 0)."""

    q: Floats
    p: Floats
    nu: Floats


class AdmittedSet(NamedTuple):
    admitted: Bools  # (N,)
    power: float  # the least Σ w · watts that serves the set


class UserSolution(NamedTuple):
    """The relaxed user admission problem's answer, for U users."""

    p: Floats  # (U,) watts
    x: Floats  # (U,) the SINR gaps at those powers


def _off_diagonal(G: Floats) -> Floats:
    """For sums over j ≠ i."""
    return G - np.diag(np.diag(G))


def downlink_sinr(H: Complexes, U: Complexes, watts: PerLink, n: PerLink = 1.0) -> Floats:
    """(2), with watts = p / M."""
    received = np.abs(H @ U) ** 2 * watts
    return np.diag(received) / (_off_diagonal(received).sum(axis=1) + n)


def mmse_beams(H: Complexes, watts: Floats, w: Floats) -> tuple[Complexes, Floats]:
    """The beams U of (7) for the uplink powers watts = q / M, and the SINR per watt of (8).

    That is h_iᴴ (Σ_{j≠i} watts_j h_j h_jᴴ + w_i I)⁻¹ h_i.
    """
    h = H.conj()  # row i is h_i
    identity = np.eye(H.shape[1])
    if np.all(w == w[0]):
        # One covariance serves all links, and the matrix inversion lemma takes each one out of it.
        V = np.linalg.solve((h.T * watts) @ H + w[0] * identity, h.T)
        with_own = np.sum(H.T * V, axis=0).real
        return V / np.linalg.norm(V, axis=0), with_own / (1 - watts * with_own)
    outer = watts[:, None, None] * h[:, :, None] * H[:, None, :]
    covariances = outer.sum(axis=0) - outer + w[:, None, None] * identity
    V = np.linalg.solve(covariances, h[:, :, None])[:, :, 0].T
    return V / np.linalg.norm(V, axis=0), np.sum(H.T * V, axis=0).real


def algorithm1(
    H: Complexes,
    gamma: PerLink,
    P: float,
    n: PerLink = 1.0,
    w: PerLink = 1.0,
    tolerance: float = 1e-5,
    iterations: int = 2000,
) -> FiniteSolution:
    """Algorithm 1, which solves the ℓ1 relaxation (4) for known channels.

    Fast twin: `kernels.admission.algorithm1.relax`.
    """
    N, M = H.shape
    n = np.broadcast_to(n, N)
    w = np.broadcast_to(w, N)
    q = M * P / (N * n)  # step 1
    nu = np.ones(N)
    U, sinr_per_watt = mmse_beams(H, q / M, w)
    used = 0
    while used < iterations:  # step 2
        used += 1
        q_old = q  # step 3, (22)
        q_bar = M * gamma / (np.maximum(nu, 1) * sinr_per_watt)  # step 4, (23)
        q_bar = q_bar * M * P / (n @ q_bar)  # step 5, (24)
        q = (q_bar + q_old) / 2  # step 6, (25)
        U, sinr_per_watt = mmse_beams(H, q / M, w)  # step 7, (26), with the present q: erratum 5
        G = np.abs(H @ U) ** 2  # step 8, (27)
        term = M * gamma * nu / (np.maximum(nu, 1) * np.diag(G) * q)
        mu = np.sum(w * term) / P  # step 9, (28)
        p = M * term / mu  # step 10, (29)
        nu = (_off_diagonal(G) @ p / M + n) * mu * q / M  # step 11, (30)
        if np.max(np.abs(q - q_old) / q) <= tolerance:  # step 12, made relative: erratum 3
            break
    return FiniteSolution(q, p, nu, mu, U, used)


def algorithm2(
    d: Floats,
    M: int,
    gamma: PerLink,
    P: float,
    n: PerLink = 1.0,
    w: PerLink = 1.0,
    iterations: int = 3000,
    printed_mu: bool = False,
) -> LargeSolution:
    """Algorithm 2, which solves (4) in the large-system limit, for a fixed number of iterations.

    `printed_mu` takes (48) as printed, to show erratum 1.
    Fast twins: `kernels.admission.algorithm1.relax` and `kernels.admission.algorithm2_series`.
    """
    N = len(d)
    n = np.broadcast_to(n, N)
    w = np.broadcast_to(w, N)
    q = M * P / (N * n)  # step 1
    nu = np.ones(N)
    phi = 1 / w
    for _ in range(iterations):  # step 2
        q_old = q  # step 3
        q_bar = gamma / (np.maximum(nu, 1) * phi * d)  # step 4, (43)
        q_bar = q_bar * M * P / (n @ q_bar)  # step 5, (44)
        q = (q_bar + q_old) / 2  # step 6, (45)
        qd = q * d
        others = _off_diagonal(qd / (1 + np.outer(phi, qd)))
        phi = 1 / (w + others.sum(axis=1) / M)  # step 7, (46)
        others = _off_diagonal(qd / (1 + np.outer(phi, qd)) ** 2)
        phi_prime = -phi / (w + others.sum(axis=1) / M)  # step 8, (47)
        term = -nu * gamma * phi_prime / (np.maximum(nu, 1) * qd * phi**2)
        mu = np.sum(M * term) if printed_mu else np.sum(w * term) / P  # step 9, (48): erratum 1
        p = M * term / mu  # step 10, (49)
        G = d[:, None] / (1 + np.outer(qd, phi)) ** 2  # (42)
        nu = (n + _off_diagonal(G) @ p / M) * mu * q / M  # step 11, (50)
    return LargeSolution(q, p, nu)


def least_power(
    H: Complexes, gamma: Floats, P: float, n: PerLink = 1.0, w: PerLink = 1.0
) -> float | None:
    """The least Σ w · watts that meets all targets, or None if that is above P.

    From zero, the uplink powers that (8) calls for rise to the least that meet the targets. By
    duality (Lemma 1), their total is the downlink's.
    Fast twin: `kernels.precoding.feasibility.least_power`.
    """
    N, M = H.shape
    if N == 0:
        return 0.0
    if np.sum(gamma / (1 + gamma)) >= M:  # no power is enough
        return None
    n = np.broadcast_to(n, N)
    w = np.broadcast_to(w, N)
    watts: Floats = np.zeros(N)
    while True:
        old = watts
        _, sinr_per_watt = mmse_beams(H, old, w)
        watts = gamma / sinr_per_watt
        if n @ watts > P:
            return None
        if np.max((watts - old) / watts) < 1e-9:
            return float(n @ watts)


def admit(H: Complexes, gamma: Floats, P: float, n: PerLink = 1.0, w: PerLink = 1.0) -> AdmittedSet:
    """Iterative removal (section III-B): drop the link with the largest gap until the rest fit.

    Whether they fit is decided by `least_power`, and not by x = 0: erratum 4.
    Fast twin: `kernels.admission.removal.remove_until_feasible`.
    """
    n = np.broadcast_to(n, len(H))
    w = np.broadcast_to(w, len(H))
    kept = np.ones(len(H), bool)
    while True:
        power = least_power(H[kept], gamma[kept], P, n[kept], w[kept])
        if power is not None:
            return AdmittedSet(kept, power)
        nu = algorithm1(H[kept], gamma[kept], P, n[kept], w[kept]).nu
        kept[np.flatnonzero(kept)[np.argmax(nu)]] = False


def _user_gains(g: Floats, serving: Ints, shares: Floats) -> Floats:
    """The paper's g_ij (U, U), from the power for user j to user i, for any users at each SAP.

    `g` (U, S) has the gains from each SAP. The users of one SAP hold separate shares of its band.
    So user i gets nothing of their powers, and its own share of the noise and of the other SAPs'
    powers. With one user for each SAP and shares of 1, the result is `g`.
    """
    from_saps = g[:, serving]
    other_sap = serving[:, None] != serving
    return from_saps * other_sap + np.diag(np.diag(from_saps) / shares)


def access_sinr(g: Floats, serving: Ints, shares: Floats, p: Floats, n: PerLink = 1.0) -> Floats:
    """The users' SINRs in (31), for the powers p (U,) in watts."""
    G = _user_gains(g, serving, shares)
    return np.diag(G) * p / (_off_diagonal(G) @ p + n)


def _weighted_sum_power(G: Floats, gamma: Floats, P: float, n: Floats, w: Floats) -> Floats:
    """The powers that solve (32): Algorithm 1 with M = 1 and fixed gains, so no steps 7 and 8."""
    own = np.diag(G)
    others = _off_diagonal(G)
    q = P / (len(n) * n)  # step 1
    nu = np.ones(len(n))
    for _ in range(2000):  # step 2
        q_old = q  # step 3
        q_bar = gamma * (others.T @ q + w) / (np.maximum(nu, 1) * own)  # step 4, by (6)
        q_bar = q_bar * P / (n @ q_bar)  # step 5
        q = (q_bar + q_old) / 2  # step 6
        term = gamma * nu / (np.maximum(nu, 1) * own * q)
        mu = np.sum(w * term) / P  # step 9
        p = term / mu  # step 10
        nu = (others @ p + n) * mu * q  # step 11
        if np.max(np.abs(q - q_old) / q) <= 1e-5:  # step 12
            break
    return p


def relax_users(
    g: Floats,
    serving: Ints,
    shares: Floats,
    gamma: Floats,
    limits: Floats,
    n: PerLink = 1.0,
    iterations: int = 150,
) -> UserSolution:
    """The projected subgradient method of section III-C, which solves (31).

    `g` is (U, S), the SAPs' power `limits` are (S,), and the rest are (U,). The paper leaves the
    step t open. Gains span many decades, so each SAP's is in proportion to its own weight.
    Fast twin: `kernels.access.subgradient.relax_from`.
    """
    G = _user_gains(g, serving, shares)
    n = np.broadcast_to(n, len(g))
    limits = limits * np.isin(np.arange(len(limits)), serving)  # a SAP without users adds none
    w = np.ones(len(limits))
    for _ in range(iterations):
        p = _weighted_sum_power(G, gamma, float(w @ limits), n, w[serving])  # (32)
        spent = np.bincount(serving, p, len(limits))
        t = 0.5 * w / np.maximum(np.maximum(spent, limits), 1e-300)
        w = np.maximum(w + t * (spent - limits), 0)  # (33), with the other sign: erratum 2
    p = p * np.minimum(limits[serving] / spent[serving], 1)  # remove what excess is left
    return UserSolution(p, np.maximum(gamma / access_sinr(g, serving, shares, p, n) - 1, 0))


def least_user_powers(
    g: Floats, serving: Ints, shares: Floats, gamma: Floats, limits: Floats, n: PerLink = 1.0
) -> Floats | None:
    """The powers (U,) that meet the targets of (31) exactly, or None if none fit the limits."""
    G = _user_gains(g, serving, shares)
    p = np.linalg.solve(np.diag(np.diag(G) / gamma) - _off_diagonal(G), n * np.ones(len(g)))
    fit = np.all(p > 0) and np.all(np.bincount(serving, p, len(limits)) <= limits)
    return p if fit else None


def admit_users(
    g: Floats, serving: Ints, shares: Floats, gamma: Floats, limits: Floats, n: PerLink = 1.0
) -> Floats:
    """Iterative removal of users (section III-C). Returns their powers (U,), with 0 if removed.

    Users who would miss their targets even without interference go first.
    Fast twin: `kernels.access.user_admission.admit_access`.
    """
    n = np.broadcast_to(n, len(g))
    kept = gamma * shares * n <= g[np.arange(len(g)), serving] * limits[serving]
    powers = np.zeros(len(g))
    while True:
        p = least_user_powers(g[kept], serving[kept], shares[kept], gamma[kept], limits, n[kept])
        if p is not None:
            powers[kept] = p
            return powers
        x = relax_users(g[kept], serving[kept], shares[kept], gamma[kept], limits, n[kept]).x
        kept[np.flatnonzero(kept)[np.argmax(x)]] = False
