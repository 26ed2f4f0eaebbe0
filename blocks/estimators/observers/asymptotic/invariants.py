"""Reaction invariants: the combinations z = x_e + A₀ x_m of species that no reaction changes."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from senseloop.engine.errors import InputError

_ROUNDING = 1e-10  # Smaller singular values of the equilibrated yield matrix count as zero.
_MAX_LISTED = 8  # sets of species listed in the error message


def invariants(yields: np.ndarray, species: Sequence[str], measured: Sequence[str]) -> np.ndarray:
    """A₀, with K_e + A₀ K_m = 0: a row for each other species, a column for each measured one.

    It is -K_e K_m⁻¹ (equation 7), or the least-norm solution if extra species are measured.
    """
    balanced, scales = _equilibrated(yields)
    known = [species.index(name) for name in measured]
    others = [place for place in range(len(species)) if place not in known]
    weights = -balanced[others] @ np.linalg.pinv(balanced[known], rcond=_ROUNDING)
    residual = np.abs(balanced[others] + weights @ balanced[known]).max(axis=1, initial=0)
    if undetermined := [species[others[row]] for row in np.flatnonzero(residual > 100 * _ROUNDING)]:
        sets = list(islice(sufficient_sets(yields, [*known, *others]), _MAX_LISTED + 1))
        listed = [f"[{', '.join(species[place] for place in sorted(one))}]" for one in sets]
        raise InputError(
            f"{', '.join(undetermined)} cannot be found from {', '.join(measured)} without the "
            "rates, since some reactions do not show in what is measured. Measure one of these "
            f"sets: {', '.join(listed[:_MAX_LISTED])}{', ...' * (len(sets) > _MAX_LISTED)}.",
            key=("measures",),
        )
    weights[np.abs(weights) < _ROUNDING] = 0
    return np.asarray(weights * scales[others, None] / scales[known])


def sufficient_sets(yields: np.ndarray, order: Sequence[int]) -> Iterator[list[int]]:
    """The smallest sets of species that determine the rest, those early in `order` first."""
    balanced = _equilibrated(yields)[0]

    def rank(places: Sequence[int]) -> int:
        return int(np.linalg.matrix_rank(balanced[list(places)], _ROUNDING)) if places else 0

    needed = rank(order)
    pending: list[tuple[list[int], list[int]]] = [([], list(order))]
    while pending:
        chosen, rest = pending.pop()
        if len(chosen) == needed:
            yield chosen
        elif rank(chosen + rest) == needed:
            pending.append((chosen, rest[1:]))
            if rank(more := [*chosen, rest[0]]) == len(more):
                pending.append((more, rest[1:]))


def _equilibrated(yields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equilibrates K, so that its rank does not depend on units. Also returns the row scales."""
    balanced, scales = np.array(yields, float), np.ones(len(yields))
    for _ in range(3):
        rows = np.abs(balanced).max(axis=1, initial=0)
        rows[rows == 0] = 1
        balanced, scales = balanced / rows[:, None], scales * rows
        columns = np.abs(balanced).max(axis=0)
        balanced /= np.where(columns, columns, 1)
    return balanced, scales
