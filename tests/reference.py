"""Random instances, and the plain twins of the kernels that are not the paper's.

The paper's are in `hetnet_sim.solvers.reference`. Nothing here uses the kernels.
"""

import itertools

import numpy as np

from hetnet_sim.solvers.reference import downlink_sinr, least_power


def cellular_gains(rng, count, radius_m=1000):
    """Gain over noise, per watt, of SAPs placed as in the paper's cellular set-up."""
    km = np.maximum(radius_m / 1e3 * np.sqrt(rng.random(count)), 0.01)
    db = 5 - 128 - 37.6 * np.log10(km) + 10 * rng.standard_normal(count) + 93.98 + 30
    return 10 ** (db / 10)


def rayleigh(rng, count, antennas):
    return (rng.standard_normal((count, antennas, 2)) @ [1, 1j]) / np.sqrt(2)


def cellular(rng, antennas, count, radius_m=1000):
    """Channels and targets for a budget of 1 W and unit noise."""
    gains = cellular_gains(rng, count, radius_m)
    channels = np.sqrt(gains)[:, None] * rayleigh(rng, count, antennas)
    return channels, 10 ** (rng.uniform(4.3, 18.7, count) / 10)


def enumerate_best(H, gamma, P, priorities=None, w=1.0):
    """Try every subset. Returns the one with the most priority, then the largest sum rate."""
    priorities = np.ones(len(H)) if priorities is None else priorities
    w = np.broadcast_to(w, len(H))
    subsets = [
        list(s) for size in range(len(H) + 1) for s in itertools.combinations(range(len(H)), size)
    ]
    subsets.sort(key=lambda s: (priorities[s].sum(), np.log2(1 + gamma[s]).sum()), reverse=True)
    return next(s for s in subsets if least_power(H[s], gamma[s], P, w=w[s]) is not None)


def user_program(gains, gamma, limits, noise=1.0, serving=None, shares=None):
    """The least Σ x of the relaxed user admission problem, as CVXPY's geometric program."""
    import cvxpy as cp

    count = len(gamma)
    serving = np.arange(count) if serving is None else serving
    shares = np.ones(count) if shares is None else shares
    p, slack = cp.Variable(count, pos=True), cp.Variable(count, pos=True)
    rules = [slack >= 1]
    for s in set(serving):
        rules.append(cp.sum(p[np.flatnonzero(serving == s)]) <= limits[s])
    for u in range(count):
        others = [gains[u, serving[v]] * p[v] for v in range(count) if serving[v] != serving[u]]
        heard = shares[u] * sum(others, noise)
        rules.append(gamma[u] * heard / (gains[u, serving[u]] * p[u]) <= slack[u])
    return cp.Problem(cp.Minimize(cp.sum(slack)), rules).solve(gp=True) - count


def access_instance(rng, saps, per_sap=1, radius_m=300.0):
    """Gains over noise (users, SAPs), targets and serving SAPs of crowded small cells."""
    sites = radius_m * np.sqrt(rng.random(saps)) * np.exp(2j * np.pi * rng.random(saps))
    serving = np.repeat(np.arange(saps), per_sap)
    spots = sites[serving] + rng.uniform(10, 30, len(serving)) * 1j ** rng.uniform(
        0, 4, len(serving)
    )
    km = np.maximum(np.abs(spots[:, None] - sites), 10) / 1e3
    db = 125 + 5 - 20 - 140.7 - 36.7 * np.log10(km) + 10 * rng.standard_normal(km.shape)
    gains = 10 ** (db / 10) * rng.exponential(size=km.shape)
    return gains, 10 ** (rng.uniform(4.3, 18.7, len(serving)) / 10), serving


def water_filling(costs, budget):
    """The SINRs with the largest sum rate for which Σ cost · SINR is the budget."""
    for count in range(len(costs), 0, -1):
        cheapest = np.sort(costs)[:count]
        if (level := (budget + cheapest.sum()) / count) > cheapest[-1]:
            return np.maximum(level / costs - 1, 0)


def zero_forcing_rate(H, P):
    costs = np.linalg.inv(H @ H.conj().T).diagonal().real
    return np.log2(1 + water_filling(costs, P)).sum()


def greedy_zero_forcing(H, P):
    """The sum rate of greedy selection under zero-forcing with water-filling."""
    chosen, best = [], 0.0
    while len(chosen) < min(H.shape):
        rate, link = max(
            (zero_forcing_rate(H[[*chosen, i]], P), i) for i in range(len(H)) if i not in chosen
        )
        if rate <= best:
            break
        chosen, best = [*chosen, link], rate
    return best


def wmmse(H, P, weights, V):
    """Table I of Shi, Razaviyayn, Luo and He from the precoders V (M, N), with its search for μ."""
    rates = [-1.0, 0.0]
    while abs(rates[-1] - rates[-2]) > 1e-7:
        received = H @ V
        u = received.diagonal() / (np.sum(np.abs(received) ** 2, axis=1) + 1)
        w = weights / (1 - (u.conj() * received.diagonal()).real)
        values, basis = np.linalg.eigh((H.conj().T * (w * np.abs(u) ** 2)) @ H)
        rotated = basis.conj().T @ (H.conj().T * (w * u))
        energy, low, high = np.sum(np.abs(rotated) ** 2, axis=1), 1e-12, 1e6
        for _ in range(50):
            mu = np.sqrt(low * high)
            low, high = (mu, high) if np.sum(energy / (values + mu) ** 2) > P else (low, mu)
        V = basis @ (rotated / (values + high)[:, None])
        rates.append(weights @ np.log2(1 + downlink_sinr(H, V, 1.0)))
    return rates[-1]


def network_sinr(channels, sectors, beams, powers, noise):
    """From the channels (receivers, sectors, M) of all pairs. Returns the SINR and the SNR."""
    received = np.abs(np.einsum("ijm,jm->ij", channels[:, sectors], beams)) ** 2 * powers
    signal = received.diagonal()
    return signal / (
        received.sum(axis=1, where=~np.eye(len(powers), dtype=bool)) + noise
    ), signal / noise


def least_network_powers(channels, sectors, beams, targets, noise):
    """The powers at which `network_sinr` meets the targets exactly, by elimination."""
    gains = np.abs(np.einsum("ijm,jm->ij", channels[:, sectors], beams)) ** 2
    system = np.diag(gains.diagonal() * (1 + 1 / targets)) - gains
    return np.linalg.solve(system, np.full(len(targets), noise))


def block_sinr(channels, sectors, shares, beams, powers, noise):
    """The SINR with the capacity of a link's sub-bands. `beams` and `powers` are by sub-band."""
    bits = np.zeros(len(channels))
    band = np.zeros(len(channels))
    for share, its_beams, its_powers in zip(shares, beams, powers, strict=True):
        sinr, _ = network_sinr(channels, sectors, its_beams, its_powers, noise)
        bits += share * np.log2(1 + sinr)
        band += share * (its_powers > 0)
    return 2 ** (bits / np.maximum(band, 1e-300)) - 1
