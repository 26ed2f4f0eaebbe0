"""Proper orthogonal decomposition: the few shapes that a set of snapshots is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from senseloop.blocks.grid import Floats, Grid, Indices
from senseloop.engine.errors import InputError

JOINT = "all fields"
_GRAM_SIZE = 400  # Above this, the eigenvectors of XXᵀ come several times faster than an SVD.


@dataclass(frozen=True, eq=False)
class SnapshotSet:
    """States of a plant, one a row. `places` are where a basis is to be found from them."""

    grid: Grid
    times: Floats
    values: Floats
    places: Grid
    incomplete: int = 0
    """How many rows had gaps, and were dropped or filled."""
    empty: tuple[str, ...] = ()
    """The columns that were left out for having no value at all."""


@dataclass(frozen=True, eq=False)
class Basis:
    """state ≈ mean + modes · c. The modes are orthonormal on `places`, once divided by `scale`."""

    grid: Grid
    places: Grid
    modes: Floats
    """A column for each mode, a row for each channel of the grid, in the state's units."""
    mean: Floats
    scale: Floats
    weights: Floats
    """The diagonal of the inner product on the grid."""
    residual: Floats
    """Each channel's mean square, in the snapshots, of what the modes leave out."""
    owners: tuple[str, ...]
    """For each mode, its field, or JOINT."""
    spectra: Mapping[str, Floats]
    """For each owner, the mean square of every mode's coefficient, kept or not."""

    @property
    def size(self) -> int:
        return len(self.owners)

    @property
    def variances(self) -> Floats:
        """Each coefficient's mean square in the snapshots: the prior of a Bayesian estimate."""
        return np.concatenate([s[: self.owners.count(o)] for o, s in self.spectra.items()])

    @property
    def energy(self) -> dict[str, float]:
        """The share of the snapshots' energy that the modes hold (Alonso et al., equation 15)."""
        return {
            owner: float(spectrum[: self.owners.count(owner)].sum() / spectrum.sum())
            for owner, spectrum in self.spectra.items()
        }

    @cached_property
    def projector(self) -> Floats:
        """c = projector · (state - mean) is the best fit to a state on the whole grid."""
        return self.projector_from(np.arange(len(self.grid)))

    def projector_from(self, channels: Indices) -> Floats:
        root = (np.sqrt(self.weights) / self.scale)[channels]
        return np.asarray(np.linalg.pinv(self.modes[channels] * root[:, None]) * root)

    def project(self, states: Floats) -> Floats:
        return (states - self.mean) @ self.projector.T

    def expand(self, coefficients: Floats) -> Floats:
        return self.mean + coefficients @ self.modes.T

    def on(self, grid: Grid) -> "Basis":
        """The same basis, interpolated to another mesh."""
        if grid.names == self.grid.names:
            return self
        sample = self.grid.resampler(grid)
        return replace(
            self,
            grid=grid,
            places=self.places.by_position(self.grid.remeshed_in(grid)),
            modes=sample(self.modes.T).T,
            mean=sample(self.mean),
            scale=sample(self.scale),
            weights=sample(self.weights / self.grid.mass()) * grid.mass(),
            residual=sample(self.residual),
        )

    def modes_at(self, places: Grid) -> Floats:
        """The paper's Qᵀ: a row for each place, in the state's units."""
        return self.grid.sampler(places)(self.modes.T).T


def pod(
    snapshots: SnapshotSet,
    *,
    modes: int | Mapping[str, int] | None = None,
    energy: float | None = None,
    mass: bool = False,
    centre: bool = False,
    scale: bool | Mapping[str, float] = False,
    separate: bool = False,
) -> Basis:
    """The leading solutions of R M φ = λ φ, where R = Σ x xᵀ / n over the n snapshots.

    M is the lumped mass matrix if `mass`, else the identity. `scale` divides each field by a
    number, or by its root mean square. There is a basis for each field if `separate`, or for
    those that `modes` names. A basis found on a few places extends to the whole grid as the same
    combination of the full snapshots.
    """
    if (modes is None) == (energy is None):
        raise InputError("give either the number of `modes` or the `energy` that they must hold.")
    if energy is not None and not 0 < energy <= 1:
        raise InputError(f"energy is {energy:g}. Give a share above 0 and at most 1, like 0.999.")
    if not len(snapshots.values) or not np.isfinite(snapshots.values).all():
        raise InputError("POD needs snapshots without gaps. Drop or fill the incomplete ones.")
    grid, places, values = snapshots.grid, snapshots.places, snapshots.values
    if isinstance(modes, Mapping):
        kept = np.sort(np.concatenate([grid.field(field) for field in modes]))
        places = places[np.sort(np.concatenate([places.field(field) for field in modes]))]
        grid, values, separate = grid[kept], values[:, kept], True

    mean = values.mean(axis=0) if centre else np.zeros(len(grid))
    deviations = values - mean
    scales = _scales(grid, deviations, scale)
    sampler = grid.sampler(places)
    root = np.sqrt(places.mass() if mass else 1) / sampler(scales)
    weighted = sampler(deviations) * root
    # What centring leaves of a constant is rounding error, not a mode.
    rounding = 1e-14 * np.abs(sampler(mean)) * root

    everything = {JOINT: (np.arange(len(grid)), np.arange(len(places)))}
    apart = {field: (grid.field(field), members) for field, members in places.members.items()}
    columns, owners, spectra = [], [], {}
    residual = deviations.copy()
    for owner, (channels, sampled) in (apart if separate else everything).items():
        histories, singular = _decompose(weighted[:, sampled], np.linalg.norm(rounding[sampled]))
        count = _count(
            singular, modes[owner] if isinstance(modes, Mapping) else modes, energy, owner
        )
        histories = histories[:, :count]
        shapes = np.zeros((len(grid), count))
        shapes[channels] = deviations[:, channels].T @ histories
        residual -= histories @ shapes.T
        columns.append(_upright(shapes / singular[:count]))
        owners += [owner] * count
        spectra[owner] = singular**2 / len(values)
    return Basis(
        grid=grid,
        places=places,
        modes=np.hstack(columns),
        mean=mean,
        scale=scales,
        weights=grid.mass() if mass else np.ones(len(grid)),
        residual=np.mean(residual**2, axis=0),
        owners=tuple(owners),
        spectra=spectra,
    )


def fill_gaps(values: Floats, modes: int, iterations: int = 50) -> Floats:
    """Gappy POD: fill each NaN from the leading modes, refitting them until the fill settles."""
    gaps = np.isnan(values)
    filled = np.where(gaps, np.nanmean(values, axis=0), values)
    # Adding one mode at a time keeps the small modes from fitting the first, crude fill.
    for count in range(1, modes + 1):
        for _ in range(iterations if count == modes else 5):
            mean = filled.mean(axis=0)
            histories = _decompose(filled - mean, 0.0)[0][:, :count]
            fit = mean + histories @ (histories.T @ (filled - mean))
            change = np.linalg.norm((fit - filled)[gaps])
            filled[gaps] = fit[gaps]
            if change <= 1e-5 * np.linalg.norm(filled - mean):
                break
    return filled


def _scales(grid: Grid, deviations: Floats, scale: bool | Mapping[str, float]) -> Floats:
    scales = np.ones(len(grid))
    if isinstance(scale, Mapping):
        for field, size in scale.items():
            scales[grid.field(field)] = size
    elif scale:
        for members in grid.members.values():
            scales[members] = np.sqrt(np.mean(deviations[:, members] ** 2)) or 1
    return scales


def _decompose(matrix: Floats, rounding: float | np.floating) -> tuple[Floats, Floats]:
    """The left singular vectors and singular values that stand clear of rounding error."""
    rows, columns = matrix.shape
    if min(rows, columns) <= _GRAM_SIZE:
        left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
        clear: Indices = np.flatnonzero(singular > max(1e-12 * singular[0], rounding * rows**0.5))
        return left[:, clear], singular[clear]
    squares, vectors = np.linalg.eigh(matrix @ matrix.T if rows < columns else matrix.T @ matrix)
    clear = np.flatnonzero(squares > max(1e-13 * squares[-1], rounding**2 * rows))[::-1]
    singular, vectors = np.sqrt(squares[clear]), vectors[:, clear]
    return (vectors if rows < columns else matrix @ vectors / singular), singular


def _count(singular: Floats, modes: int | None, energy: float | None, owner: str) -> int:
    subject = "the snapshots" if owner == JOINT else f"the snapshots of '{owner}'"
    if not len(singular):
        raise InputError(f"{subject} do not vary, so they have no modes. Excite the plant.")
    if modes is None:
        held = np.cumsum(singular**2)
        return int(np.searchsorted(held / held[-1], energy or 1)) + 1
    if not 1 <= modes <= len(singular):
        raise InputError(
            f"{subject} hold {len(singular)} independent modes, and {modes} were asked for. "
            f"Ask for 1 to {len(singular)}, or take more varied snapshots.",
            key=("modes",),
        )
    return modes


def _upright(modes: Floats) -> Floats:
    """Fix each mode's sign, which LAPACK leaves to chance: its largest entry is positive."""
    largest = modes[np.abs(modes).argmax(axis=0), np.arange(modes.shape[1])]
    return np.asarray(modes * np.sign(largest))
