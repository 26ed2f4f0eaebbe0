"""Proper orthogonal decomposition (POD) of snapshots, and gappy POD to fill missing values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from senseloop.blocks.grid import Floats, Grid, Indices
from senseloop.engine.errors import InputError

JOINT = "all fields"  # The owner of a mode that covers every field.
_GRAM_SIZE = 400  # Above this, the method of snapshots is several times faster than an SVD.
_FILL_TOLERANCE = 1e-5  # Gappy POD has converged when the relative change is below this.
_WARM_UP_ITERATIONS, _FILL_ITERATIONS = 5, 50  # Of gappy POD: with fewer modes, and with all.


@dataclass(frozen=True, eq=False)
class SnapshotSet:
    """States of a plant, one in each row. The POD is computed from their values at `places`."""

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
    """A POD basis: state ≈ mean + modes · c. On `places`, modes / scale are orthonormal."""

    grid: Grid
    places: Grid
    modes: Floats
    """A column for each mode, a row for each channel of the grid, in the state's units."""
    mean: Floats
    scale: Floats
    weights: Floats
    """The diagonal of the inner product on the grid."""
    residual: Floats
    """For each channel, the mean square of the truncation error in the snapshots."""
    owners: tuple[str, ...]
    """For each mode, its field, or JOINT."""
    spectra: Mapping[str, Floats]
    """For each owner, all POD eigenvalues, including those of the modes that were not kept."""

    @property
    def size(self) -> int:
        return len(self.owners)

    @property
    def variances(self) -> Floats:
        """The eigenvalues of the kept modes: the prior variances of their coefficients."""
        return np.concatenate([s[: self.owners.count(o)] for o, s in self.spectra.items()])

    @property
    def energy(self) -> dict[str, float]:
        """The fraction of the snapshots' energy in the kept modes (Alonso et al., equation 15)."""
        return {
            owner: float(spectrum[: self.owners.count(owner)].sum() / spectrum.sum())
            for owner, spectrum in self.spectra.items()
        }

    @cached_property
    def projector(self) -> Floats:
        """The weighted least-squares projection on the modes: c = projector · (state - mean)."""
        return self.projector_from(np.arange(len(self.grid)))

    def projector_from(self, channels: Indices) -> Floats:
        factors = (np.sqrt(self.weights) / self.scale)[channels]
        return np.asarray(np.linalg.pinv(self.modes[channels] * factors[:, None]) * factors)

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
        """The modes at these places, a row for each, in the state's units: Qᵀ in Alonso et al."""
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
    """Proper orthogonal decomposition: the basis that fits the snapshots best in least squares.

    The modes φ solve R M φ = λ φ for the largest λ, with R = Σ x xᵀ / n over the n snapshots. They
    are found on `snapshots.places`, and extend to the grid as the same combination of snapshots.

    modes: how many to keep. A mapping gives each field that it names its own basis.
    energy: instead of `modes`, keep the fewest whose eigenvalues hold this fraction of Σ λ.
    mass: whether M is the lumped mass matrix, and not the identity.
    centre: whether to subtract the mean snapshot first.
    scale: a number to divide each field by, or True for its root mean square.
    separate: whether each field has its own basis.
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
    factors = np.sqrt(places.mass() if mass else 1) / sampler(scales)
    weighted = sampler(deviations) * factors
    # Centring a constant leaves rounding error, which must not become a mode.
    rounding = 1e-14 * np.abs(sampler(mean)) * factors

    joint = {JOINT: (np.arange(len(grid)), np.arange(len(places)))}
    by_field = {field: (grid.field(field), members) for field, members in places.members.items()}
    columns, owners, spectra = [], [], {}
    residual = deviations.copy()
    for owner, (channels, sampled) in (by_field if separate else joint).items():
        left, singular = _truncated_svd(weighted[:, sampled], np.linalg.norm(rounding[sampled]))
        count = _mode_count(
            singular, modes[owner] if isinstance(modes, Mapping) else modes, energy, owner
        )
        left = left[:, :count]
        shapes = np.zeros((len(grid), count))
        shapes[channels] = deviations[:, channels].T @ left
        residual -= left @ shapes.T
        columns.append(_with_fixed_signs(shapes / singular[:count]))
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


def fill_gaps(values: Floats, modes: int) -> Floats:
    """Gappy POD (Everson and Sirovich, 1995): fill each NaN by iterated fits of `modes` modes."""
    gaps = np.isnan(values)
    filled = np.where(gaps, np.nanmean(values, axis=0), values)
    # Adding one mode at a time keeps the small modes from fitting the first, crude fill.
    for count in range(1, modes + 1):
        for _ in range(_FILL_ITERATIONS if count == modes else _WARM_UP_ITERATIONS):
            mean = filled.mean(axis=0)
            left = _truncated_svd(filled - mean, 0.0)[0][:, :count]
            fit = mean + left @ (left.T @ (filled - mean))
            change = np.linalg.norm((fit - filled)[gaps])
            filled[gaps] = fit[gaps]
            if change <= _FILL_TOLERANCE * np.linalg.norm(filled - mean):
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


def _truncated_svd(matrix: Floats, rounding: float | np.floating) -> tuple[Floats, Floats]:
    """The left singular vectors and the singular values that are larger than rounding error.

    A large matrix takes the method of snapshots: the eigenvectors of its smaller Gram matrix.
    """
    rows, columns = matrix.shape
    if min(rows, columns) <= _GRAM_SIZE:
        left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
        kept: Indices = np.flatnonzero(singular > max(1e-12 * singular[0], rounding * rows**0.5))
        return left[:, kept], singular[kept]
    squares, vectors = np.linalg.eigh(matrix @ matrix.T if rows < columns else matrix.T @ matrix)
    kept = np.flatnonzero(squares > max(1e-13 * squares[-1], rounding**2 * rows))[::-1]
    singular, vectors = np.sqrt(squares[kept]), vectors[:, kept]
    return (vectors if rows < columns else matrix @ vectors / singular), singular


def _mode_count(singular: Floats, modes: int | None, energy: float | None, owner: str) -> int:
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


def _with_fixed_signs(modes: Floats) -> Floats:
    """Make each mode's largest entry positive, since LAPACK's signs are arbitrary."""
    largest = modes[np.abs(modes).argmax(axis=0), np.arange(modes.shape[1])]
    return np.asarray(modes * np.sign(largest))
