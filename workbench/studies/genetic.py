"""The genetic algorithm of Salahshoor, Bayat and Mosallaei, with one population per budget.

A gene is the sensor at one place. Two details that the paper leaves open are chosen here: children
replace the least fit individuals, and a network over budget is repaired by removing random sensors.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

Genes = tuple[int, ...]

INDIVIDUALS = 20
GENERATIONS = 10
CHILDREN = 10
CROSSOVER = 0.7
"""Crossover probability per pair. The mutation probability per gene is this / number of genes."""


def evolve(
    options: Sequence[int],
    cost: Callable[[Genes], float],
    budgets: Sequence[float],
    fitness: Callable[[list[Genes]], Mapping[Genes, float]],
    random: np.random.Generator,
) -> dict[Genes, float]:
    """Runs the genetic algorithm and returns the fitness of every network that it evaluated.

    Gene i ranges from 0 (no sensor) to `options[i]` - 1. `fitness` gets the new networks of one
    generation of all populations in one call, so that they can run in parallel.
    """
    breeders = [_Operators(np.array(options), cost, budget, random) for budget in budgets]
    known: dict[Genes, float] = {}

    def evaluate(groups: list[list[Genes]]) -> None:
        if new := sorted({genes for group in groups for genes in group} - known.keys()):
            known.update(fitness(new))

    populations = [breeder.initial_population() for breeder in breeders]
    evaluate(populations)
    for _ in range(GENERATIONS):
        populations = [
            sorted(population, key=known.__getitem__)[CHILDREN:]
            + breeder.children(population, np.array([known[genes] for genes in population]))
            for breeder, population in zip(breeders, populations, strict=True)
        ]
        evaluate(populations)
    return known


@dataclass(frozen=True)
class _Operators:
    options: np.ndarray
    cost: Callable[[Genes], float]
    budget: float
    random: np.random.Generator

    def initial_population(self) -> list[Genes]:
        return [self.repair(self.random.integers(self.options)) for _ in range(INDIVIDUALS)]

    def children(self, population: Sequence[Genes], fitness: np.ndarray) -> list[Genes]:
        """Breeds by roulette-wheel selection, two-point crossover and mutation."""
        random, length = self.random, len(self.options)
        probabilities = fitness / fitness.sum() if fitness.any() else None
        offspring = random.choice(np.array(population), CHILDREN, p=probabilities)
        for pair in offspring.reshape(-1, 2, length):
            if random.random() < CROSSOVER:
                first, end = np.sort(random.choice(length + 1, 2, replace=False))
                pair[:, first:end] = pair[::-1, first:end].copy()
        mutated = random.random(offspring.shape) < CROSSOVER / length
        others = (offspring + random.integers(1, self.options, offspring.shape)) % self.options
        return [self.repair(genes) for genes in np.where(mutated, others, offspring)]

    def repair(self, genes: np.ndarray) -> Genes:
        while self.cost(found := tuple(genes.tolist())) > self.budget:
            genes[self.random.choice(np.flatnonzero(genes))] = 0
        return found
