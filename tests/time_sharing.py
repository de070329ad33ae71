"""An independent reference for sharing an array in time, by column generation.

A column is a set of zero-forcing beams with their rates. A linear programme gives each column a
share of the time, to carry the most of the demand. Its dual prices then weight a greedy search for
better columns. The result can be achieved, and is not a proven optimum. Noise and budget are 1.
"""

import numpy as np
from scipy.optimize import linprog

from tests.laws.observation import WITHOUT, observe

SHORTLIST = 96  # receivers that the search for one column looks at


def water_filling_rates(costs, weights):
    """Rates (..., n) that maximise Σ weight · log2(1 + SINR), subject to Σ cost · SINR ≤ 1."""
    active = np.ones(costs.shape, bool)
    while True:
        level = (1 + (costs * active).sum(-1)) / (weights * active).sum(-1)
        sinr = np.where(active, weights * level[..., None] / costs - 1, 0.0)
        if (sinr >= 0).all():
            return np.log2(1 + sinr)
        active &= sinr >= 0


def best_column(channels, weights):
    """Add the receiver that raises the weighted sum rate most, for as long as one does."""
    merit = weights * np.log1p((np.abs(channels) ** 2).sum(axis=1))
    others = [i for i in np.argsort(-merit)[:SHORTLIST] if merit[i] > 1e-9]
    chosen = []
    column = np.zeros(len(channels))
    while others and len(chosen) < channels.shape[1]:
        inverse = np.linalg.pinv(channels[chosen])  # (M, chosen)
        along = channels[others] @ inverse
        outside = (np.abs(channels[others] - along @ channels[chosen]) ** 2).sum(axis=1) + 1e-30
        old_costs = (np.abs(inverse) ** 2).sum(axis=0) + np.abs(along) ** 2 / outside[:, None]
        costs = np.column_stack([old_costs, 1 / outside])
        each = np.column_stack([np.tile(weights[chosen], (len(others), 1)), weights[others]])
        rates = water_filling_rates(costs, each)
        best = int(np.argmax((rates * each).sum(axis=1)))
        if rates[best] @ each[best] <= column @ weights * (1 + 1e-9):
            break
        chosen.append(others.pop(best))
        column = np.zeros(len(channels))
        column[chosen] = rates[best]
    return column


def time_sharing_throughput(channels, demands, rounds=40):
    """The bit/s/Hz carried of `demands` (N,), over `channels` (N, M)."""
    count = len(demands)
    columns = list(np.diag(np.log2(1 + (np.abs(channels) ** 2).sum(axis=1))))
    for _ in range(rounds):
        rates = np.array(columns).T
        # The variables are each receiver's throughput, and then each column's time.
        limits = np.block([[np.eye(count), -rates], [np.zeros(count), np.ones(len(columns))]])
        solution = linprog(
            np.concatenate([-np.ones(count), np.zeros(len(columns))]),
            A_ub=limits,
            b_ub=np.append(np.zeros(count), 1.0),
            bounds=[*((0, demand) for demand in demands), *[(0, None)] * len(columns)],
        )
        prices = -solution.ineqlin.marginals
        weights = np.maximum(prices[:count], 0.0)
        known = len(columns)
        while weights.any() and len(columns) < known + 16:  # several columns, for other receivers
            column = best_column(channels, weights)
            if column @ weights <= prices[count] * 1.002 + 1e-12:
                break
            columns.append(column)
            weights = weights * (column == 0)
        if len(columns) == known:
            break
    return -solution.fun


def random_load(antennas, seed):
    """A macro cell with up to 25 users an antenna, who want 0.5 to 20 bit/s/Hz an antenna."""
    rng = np.random.default_rng([antennas, seed])
    users = max(2, int(antennas * rng.choice([0.5, 1, 2, 4, 8, 25])))
    total = np.exp(rng.uniform(np.log(0.5), np.log(20))) * antennas
    top_db = float(rng.choice([0, 20]))  # equal demands of 1 bit/s/Hz, or about 3.5 on average
    return {
        "hub.antennas": antennas,
        "saps.count": users,
        "saps.power_dbm": -100.0,
        "cell.radius_m": float(rng.choice([150, 400, 1000])),
        "macro.power_dbm": float(rng.choice([30, 46])),
        "service.model": "elastic",
        "traffic.min_sinr_db": 0.0,
        "traffic.max_sinr_db": top_db,
        "traffic.hold_slots": 0,
        "traffic.daily_profile": [total / users / (3.5 if top_db else 1.0)],
        "run.seed": seed,
    }


def share_of_reference(settings, policies=("greedy", "alg2")):
    """What the macro station carries under each policy in one slot, over the reference's."""
    runs = [observe(settings | {"run.policies": [policy]}, 1) for policy in policies]
    (slot,) = runs[0].slots
    macro = runs[0].hops["macro"]
    channels = slot.true["macro"] * np.sqrt(macro.budget / macro.noise)
    demands = slot.outcome.without_saps.offered / macro.bandwidth_hz
    reference_bps = time_sharing_throughput(channels, demands) * macro.bandwidth_hz
    return [run.delivered(WITHOUT).sum() / reference_bps for run in runs]
