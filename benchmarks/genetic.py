"""How often the genetic algorithm finds the best of the stirred tank's 405 sensor networks.

Give it the runs.csv of `senseloop network cstr`, whose exhaustive search knows the answer.
"""

import csv
import sys
from collections import defaultdict

import numpy as np

from senseloop.loading.draft import Draft
from senseloop.studies.genetic import evolve
from senseloop.studies.space import Space

TRIALS = 200
BUDGETS = range(2, 37, 2)


def main(path: str) -> None:
    space, by_label = Space(Draft.of_file("cstr").circuit()), defaultdict(list)
    with open(path, encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            by_label[row["network"]].append(float(row["index"]))
    index = {one: np.mean(by_label[space.label(one)]) for one in space.within(np.inf)}
    cost = {one: space.cost(one) for one in index}
    random = np.random.default_rng(0)

    def tried(budgets):
        return evolve(
            space.options, cost.get, budgets, lambda some: {n: index[n] for n in some}, random
        )

    def best(networks, budget):
        return max(index[one] for one in networks if cost[one] <= budget)

    together = [tried(BUDGETS) for _ in range(TRIALS)]
    print("budget  alone: found  worst miss  networks   together: found")
    shares = []
    for budget in BUDGETS:
        optimum, alone = best(index, budget), [tried([budget]) for _ in range(TRIALS)]
        misses = np.array([optimum - best(networks, budget) for networks in alone])
        pooled = np.mean([best(networks, budget) == optimum for networks in together])
        shares.append((np.mean(misses == 0), pooled, np.mean([*map(len, alone)])))
        found, _, count = shares[-1]
        print(f"{budget:6} {found:13.0%} {misses.max():11.3f} {count:9.0f} {pooled:17.0%}")
    found, pooled, count = np.mean(shares, axis=0)
    print(f"   all {found:13.0%} {'':11} {count:9.0f} {pooled:17.1%}")
    print(f"Together they try {np.mean([*map(len, together)]):.0f} of {space.size} networks.")


if __name__ == "__main__":
    main(*sys.argv[1:])
