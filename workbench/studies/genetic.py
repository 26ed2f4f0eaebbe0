"""The genetic algorithm of Salahshoor, Bayat and Mosallaei, with a population for each budget.

A gene is the sensor at one place. The paper leaves two things open, which are chosen here: children
replace the least fit, and a network over budget loses sensors at random until it fits.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

Genes = tuple[int, ...]

INDIVIDUALS = 20
GENERATIONS = 10
CHILDREN = 10
CROSSOVER = 0.7
"""The chance for each pair. That of a mutation, for each gene, is this over the number of genes."""


def evolve(
    options: Sequence[int],
    cost: Callable[[Genes], float],
    budgets: Sequence[float],
    fitness: Callable[[list[Genes]], Mapping[Genes, float]],
    random: np.random.Generator,
) -> dict[Genes, float]:
    """Every network that was tried, with its fitness, which is asked once for each.

    Gene i is below `options[i]`, and 0 costs nothing. The populations advance together, so that
    one call of `fitness` has a whole generation of all of them to run side by side.
    """
    breeders = [_Breeder(np.array(options), cost, budget, random) for budget in budgets]
    known: dict[Genes, float] = {}

    def assess(groups: list[list[Genes]]) -> None:
        if new := sorted({genes for group in groups for genes in group} - known.keys()):
            known.update(fitness(new))

    populations = [breeder.founders() for breeder in breeders]
    assess(populations)
    for _ in range(GENERATIONS):
        populations = [
            sorted(population, key=known.__getitem__)[CHILDREN:]
            + breeder.children(population, np.array([known[genes] for genes in population]))
            for breeder, population in zip(breeders, populations, strict=True)
        ]
        assess(populations)
    return known


@dataclass(frozen=True)
class _Breeder:
    options: np.ndarray
    cost: Callable[[Genes], float]
    budget: float
    random: np.random.Generator

    def founders(self) -> list[Genes]:
        return [self.affordable(self.random.integers(self.options)) for _ in range(INDIVIDUALS)]

    def children(self, population: Sequence[Genes], fitness: np.ndarray) -> list[Genes]:
        """By roulette selection, two-point crossover and mutation."""
        random, length = self.random, len(self.options)
        shares = fitness / fitness.sum() if fitness.any() else None
        brood = random.choice(np.array(population), CHILDREN, p=shares)
        for pair in brood.reshape(-1, 2, length):
            if random.random() < CROSSOVER:
                first, end = np.sort(random.choice(length + 1, 2, replace=False))
                pair[:, first:end] = pair[::-1, first:end].copy()
        mutated = random.random(brood.shape) < CROSSOVER / length
        others = (brood + random.integers(1, self.options, brood.shape)) % self.options
        return [self.affordable(genes) for genes in np.where(mutated, others, brood)]

    def affordable(self, genes: np.ndarray) -> Genes:
        while self.cost(found := tuple(genes.tolist())) > self.budget:
            genes[self.random.choice(np.flatnonzero(genes))] = 0
        return found
