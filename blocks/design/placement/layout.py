"""Place sensors for a basis: from the engineer's wishes to a search problem, and back."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from senseloop.blocks.design.placement.candidates import Candidates
from senseloop.blocks.design.placement.constraints import Constraints, Request
from senseloop.blocks.design.placement.criteria import CRITERIA, Criterion
from senseloop.blocks.design.placement.search import Effort
from senseloop.blocks.design.reduction.basis import JOINT, Basis
from senseloop.blocks.design.reduction.reconstruction import Reconstruction
from senseloop.blocks.grid import Floats, Grid
from senseloop.engine.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Layout:
    """The chosen sensors, and how far from the best they can be."""

    basis: Basis
    sensors: Grid
    places: Grid
    """Where readings are taken: one place for a point sensor, several for an array."""
    weights: Floats
    """Each reading's weight in least squares."""
    noise_std: float
    criterion: str
    value: float
    bound: float
    """No layout within the constraints has a better value."""
    proven: bool
    timed_out: bool
    cost: float
    eigenvalues: Floats
    """Of QQᵀ, ascending."""
    history: Floats
    """A row for each advance: value, bound, least and greatest eigenvalue, then QQᵀ's diagonal."""

    @property
    def gap(self) -> float:
        """The distance from value to bound, as a share of the larger."""
        return abs(self.bound - self.value) / (max(self.bound, self.value) or 1)

    def places_on(self, grid: Grid) -> Grid:
        """The places on a grid that may have another mesh than the basis: then by position."""
        return self.places.by_position(self.basis.grid.remeshed_in(grid))

    def reconstruction(self) -> Reconstruction:
        """The estimator that the criterion has in mind."""
        if self.criterion == "posterior_variance":
            return Reconstruction.bayesian(self.basis, self.places, self.noise_std)
        return Reconstruction.least_squares(self.basis, self.places, self.weights)


def place(
    basis: Basis,
    constraints: Constraints,
    criterion: str = "min_eigenvalue",
    *,
    subdomains: int | None = None,
    noise_std: float = 0.0,
    time_limit: float = 10.0,
    exact: bool = True,
) -> Layout:
    """The best layout of point sensors, or of arrays that each cover one of `subdomains`.

    Unless `exact`, the search stops at a layout that no swap improves.
    """
    deadline = time.monotonic() + 0.97 * time_limit  # The rest is for writing up.
    if criterion not in CRITERIA:
        raise InputError(f"there is no criterion '{criterion}'. {suggest(criterion, CRITERIA)}")
    candidates = Candidates.of(basis, subdomains)
    bayesian = criterion == "posterior_variance"
    rows, prior = candidates.posterior_rows(noise_std) if bayesian else candidates.rows()
    whole = Request(candidates, constraints, CRITERIA[criterion], rows, prior)
    effort: Effort = "greedy" if criterion == "qr" else "exact" if exact else "exchange"

    parts = _independent_parts(whole, basis)
    outcomes = []
    for done, part in enumerate(parts):
        if not bayesian:
            part.require_enough_readings()
        seconds = (deadline - time.monotonic()) / (len(parts) - done)
        outcomes.append(part.solve(seconds, effort))

    # Parts are searched one after another; until its turn, each stands at its first layout.
    ends = [len(search.history) - 1 for search, _ in outcomes]
    history, chosen = [], np.empty(0, dtype=np.intp)
    floor = np.average(basis.residual / basis.scale**2, weights=basis.weights) if bayesian else 0
    for step in range(sum(ends) + 1):
        turns = np.clip(step - np.cumsum([0, *ends[:-1]]), 0, ends)
        stones = [search.history[turn] for (search, _), turn in zip(outcomes, turns, strict=True)]
        picks = [free[stone.chosen] for (_, free), stone in zip(outcomes, stones, strict=True)]
        chosen = np.sort(np.concatenate([np.flatnonzero(whole.required), *picks]))
        sizes = [len(part.prior) for part in parts]
        matrix = candidates.information(chosen)
        history.append(
            [
                floor + _combined(whole.criterion, [stone.merit for stone in stones], sizes),
                floor + _combined(whole.criterion, [stone.bound for stone in stones], sizes),
                *np.maximum(np.linalg.eigvalsh(matrix), 0)[[0, -1]],
                *np.diag(matrix),
            ]
        )
    value, bound = history[-1][:2]
    # Under a minimum, only the weakest part needs its proof.
    proven = all(search.proven for search, _ in outcomes) or 0 < value == bound < np.inf
    readings = candidates.readings(chosen)
    return Layout(
        basis=basis,
        sensors=candidates.sensors[chosen],
        places=basis.places[readings],
        weights=candidates.weights[readings],
        noise_std=float(noise_std),
        criterion=criterion,
        value=float(value),
        bound=float(value if proven else bound),
        proven=proven,
        timed_out=any(search.timed_out for search, _ in outcomes),
        cost=float(whole.costs[chosen].sum()),
        eigenvalues=np.maximum(np.linalg.eigvalsh(candidates.information(chosen)), 0),
        history=np.array(history),
    )


def _combined(criterion: Criterion, merits: list[float], sizes: list[int]) -> float:
    """The value of a block-diagonal matrix, from the merits of its blocks."""
    merit = criterion.merit(np.diag(np.repeat(merits, sizes)))
    return criterion.value(float(merit), sum(sizes))


def _independent_parts(whole: Request, basis: Basis) -> list[Request]:
    """Fields with their own modes and counts are placed apart, or only the worst would matter."""
    wishes = whole.constraints
    if JOINT in basis.owners or not isinstance(wishes.count, Mapping) or wishes.budget is not None:
        return [whole]
    parts = []
    for name in basis.spectra:
        own = np.array(basis.owners) == name
        rows, prior = whole.rows[..., own], whole.prior[np.ix_(own, own)]
        parts.append(replace(whole, rows=rows, prior=prior, only=name))
    return parts
