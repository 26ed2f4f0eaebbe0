"""Places sensors for a basis, and describes the result as a `Layout`."""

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

_SEARCH_SHARE = 0.97  # Of the time limit. The rest is for building the result.


@dataclass(frozen=True, eq=False)
class Layout:
    """The chosen sensors, their value under the criterion, and a bound on the optimal value."""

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
    """The eigenvalues of the information matrix QQᵀ, in ascending order."""
    history: Floats
    """A row for each iterate: value, bound, least and greatest eigenvalue, then QQᵀ's diagonal."""

    @property
    def gap(self) -> float:
        """The optimality gap: the distance from value to bound, relative to the larger."""
        return abs(self.bound - self.value) / (max(self.bound, self.value) or 1)

    def places_on(self, grid: Grid) -> Grid:
        """The places for use on `grid`. They are named by position where its mesh differs."""
        return self.places.by_position(self.basis.grid.remeshed_in(grid))

    def reconstruction(self) -> Reconstruction:
        """The estimator that the criterion assumes: Bayesian, or least squares."""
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

    `noise_std` is used by posterior_variance only, and `time_limit` is in seconds. Unless `exact`,
    the search stops at a layout that no exchange improves.
    """
    deadline = time.monotonic() + _SEARCH_SHARE * time_limit
    if criterion not in CRITERIA:
        raise InputError(f"there is no criterion '{criterion}'. {suggest(criterion, CRITERIA)}")
    candidates = Candidates.of(basis, subdomains)
    bayesian = criterion == "posterior_variance"
    rows, prior = candidates.posterior_rows(noise_std) if bayesian else candidates.rows()
    whole = Request(candidates, constraints, CRITERIA[criterion], rows, prior)
    effort: Effort = "greedy" if criterion == "qr" else "exact" if exact else "exchange"

    parts = _independent_parts(whole, basis)
    searches, histories = [], []
    for done, part in enumerate(parts):
        if not bayesian:
            part.require_enough_readings()
        search, own = part.solve((deadline - time.monotonic()) / (len(parts) - done), effort)
        searches.append(search)
        histories.append(own)

    # Join the parts' histories end to end. Before its own search, a part has its first layout.
    steps = [[own[0] for own in histories]]
    for index, own in enumerate(histories):
        steps += [[*steps[-1][:index], iterate, *steps[-1][index + 1 :]] for iterate in own[1:]]
    history, sizes = [], [len(part.prior) for part in parts]
    residual = np.average(basis.residual / basis.scale**2, weights=basis.weights) if bayesian else 0
    required = np.flatnonzero(whole.required)
    for iterates in steps:
        chosen = np.sort(np.concatenate([required, *(i.chosen for i in iterates)]))
        matrix = candidates.information(chosen)
        eigenvalues = np.maximum(np.linalg.eigvalsh(matrix), 0)
        value = residual + _joint_value(whole.criterion, [i.merit for i in iterates], sizes)
        bound = residual + _joint_value(whole.criterion, [i.bound for i in iterates], sizes)
        history.append([value, bound, *eigenvalues[[0, -1]], *np.diag(matrix)])
    # If the criterion is a minimum, it is enough that the weakest part is proven optimal.
    proven = all(search.proven for search in searches) or 0 < value == bound < np.inf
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
        timed_out=any(search.timed_out for search in searches),
        cost=float(whole.costs[chosen].sum()),
        eigenvalues=eigenvalues,
        history=np.array(history),
    )


def _joint_value(criterion: Criterion, merits: list[float], sizes: list[int]) -> float:
    """The value of a block-diagonal matrix, from the merits of its blocks."""
    merit = criterion.merit(np.diag(np.repeat(merits, sizes)))
    return criterion.value(float(merit), sum(sizes))


def _independent_parts(whole: Request, basis: Basis) -> list[Request]:
    """A request for each field with its own modes and count; jointly, only the worst counts."""
    count, budget = whole.constraints.count, whole.constraints.budget
    if JOINT in basis.owners or not isinstance(count, Mapping) or budget is not None:
        return [whole]
    parts = []
    for name in basis.spectra:
        own = np.array(basis.owners) == name
        rows, prior = whole.rows[..., own], whole.prior[np.ix_(own, own)]
        parts.append(replace(whole, rows=rows, prior=prior, only=name))
    return parts
