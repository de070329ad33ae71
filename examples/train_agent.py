"""Train an admission agent in NumPy alone, and compare it with random admission and `greedy`.

Run it with `python examples/train_agent.py`. First run `pip install ".[gym]"` in the
hetnet-sim folder.
"""

import numpy as np

import hetnet_sim as hs
from hetnet_sim.gym import FEATURES, AdmissionEnv, as_policy

SCENARIO = hs.load_scenario("paper-small", {"run.slots": 20})
TEST_SEED = 1_000_000  # training uses only smaller ones


class Ranker:
    """Scores each SAP by a weighted sum of its features, and admits the best few."""

    def __init__(self, parameters: np.ndarray) -> None:
        self.weights, self.count = parameters[:-1], max(round(4 + 2 * parameters[-1]), 1)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        action = np.zeros(len(observation), np.int8)
        action[np.argsort(-(observation @ self.weights))[: self.count]] = 1
        return action


class Lottery:
    """Admits as many SAPs as the hub has antennas, at random."""

    def __init__(self) -> None:
        self.rng = np.random.default_rng(0)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return self.rng.permutation(len(observation)) < SCENARIO.hub.antennas


def reward(env: AdmissionEnv, agent: Ranker, seeds: range) -> float:
    total = 0.0
    for seed in seeds:
        observation, ended = env.reset(seed=seed)[0], False
        while not ended:
            observation, gained, _, ended, _ = env.step(agent(observation))
            total += gained
    return total / len(seeds) / SCENARIO.run.slots


def train(rounds: int = 10, population: int = 20, layouts: int = 4) -> Ranker:
    """The cross-entropy method. The agents of a round play the same layouts."""
    env, rng = AdmissionEnv(SCENARIO), np.random.default_rng(0)
    mean, spread = np.zeros(len(FEATURES) + 1), np.ones(len(FEATURES) + 1)
    for number in range(rounds):
        tried = rng.normal(mean, spread, (population, len(mean)))
        seeds = range(number * layouts, (number + 1) * layouts)
        rewards = np.array([reward(env, Ranker(parameters), seeds) for parameters in tried])
        best = tried[np.argsort(-rewards)[: population // 4]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1
        print(f"Round {number + 1}: {rewards.mean():.1f} bit/s/Hz on average")
    return Ranker(mean)


def compare(agent: Ranker, drops: int = 40) -> hs.Run:
    """An ordinary paired run, on layouts that training never saw."""
    unseen = hs.load_scenario(SCENARIO, {"run.seed": TEST_SEED, "run.drops": drops})
    agents = {"random": as_policy(Lottery()), "trained": as_policy(agent)}
    return hs.simulate(unseen, policies=[agents, "greedy"])


if __name__ == "__main__":
    run, metrics = compare(train()), ["throughput_with_saps_bps", "served_saps", "outage"]
    print(run.summary(metrics).set_index("policy").T.to_string(float_format="{:.4g}".format))
    print(run.compare("random", metrics[:1]).to_string(float_format="{:.4g}".format))
