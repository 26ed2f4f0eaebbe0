"""The candidate sensors, and the information that each one gives about the modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from senseloop.blocks.design.reduction.basis import Basis
from senseloop.blocks.design.reduction.reconstruction import reading_variance
from senseloop.blocks.grid import Floats, Grid, Indices, Mask
from senseloop.engine.errors import InputError


@dataclass(frozen=True, eq=False)
class Candidates:
    """Point sensors or arrays. Each place of the basis is read by exactly one of them."""

    basis: Basis
    sensors: Grid
    sensor_of: Indices
    """For each place, the sensor that reads it."""
    weights: Floats

    @classmethod
    def of(cls, basis: Basis, subdomains: int | None) -> Self:
        """Point sensors, or mass-weighted arrays on equal subdomains (García et al., A.6)."""
        places = basis.places
        if subdomains is None:
            return cls(basis, places, np.arange(len(places)), np.ones(len(places)))
        sensor_of = np.empty(len(places), dtype=np.intp)
        names: list[str] = []
        fields, centres = [], []
        for field, members in places.members.items():
            axis = places.axis(field)
            edges = np.linspace(axis[0], axis[-1], min(subdomains, len(axis) + 1) + 1)
            cells = np.searchsorted(edges[1:-1], axis + 1e-9 * np.ptp(axis))
            if len(np.unique(cells)) < subdomains:
                raise InputError(
                    f"some of {subdomains} subdomains of '{field}' hold none of its "
                    f"{len(axis)} places. Take fewer subdomains.",
                    key=("subdomains",),
                )
            sensor_of[members] = len(names) + cells
            names += [f"{field}@{edges[i]:.4g}..{edges[i + 1]:.4g}" for i in range(subdomains)]
            fields += [field] * subdomains
            centres += list((edges[:-1] + edges[1:]) / 2)
        sensors = Grid(tuple(names), tuple(fields), np.array(centres))
        return cls(basis, sensors, sensor_of, places.mass())

    @cached_property
    def max_readings(self) -> int:
        return int(np.bincount(self.sensor_of).max())

    def readings(self, chosen: Indices) -> Indices:
        """The places that these sensors read."""
        return np.flatnonzero(np.isin(self.sensor_of, chosen))

    def select(self, selectors: Sequence[str], *, strictly: bool = False) -> Mask:
        """The sensors that read any of the named places or, if `strictly`, only such places."""
        own = [selector for selector in selectors if selector in self.sensors.index]
        others = [selector for selector in selectors if selector not in self.sensors.index]
        inside = np.bincount(self.sensor_of, self.basis.places.select(others))
        chosen = inside == np.bincount(self.sensor_of) if strictly else inside > 0
        return np.asarray(chosen | self.sensors.select(own))

    def information(self, chosen: Indices) -> Floats:
        """The information matrix of these sensors: QQᵀ in Alonso et al., Π in García et al."""
        rows = self._weighted_modes[self.readings(chosen)]
        return rows.T @ rows

    def rows(self) -> tuple[Floats, Floats]:
        """The `rows` and the zero `prior` of a `Problem`, for least squares."""
        return self._rows_by_sensor(self._weighted_modes), np.zeros((self.basis.size,) * 2)

    def posterior_rows(self, noise_std: float) -> tuple[Floats, Floats]:
        """As `rows`, for the Bayesian estimate: tr(information⁻¹) is its mean variance."""
        basis = self.basis
        averaging = np.sqrt(basis.weights / basis.weights.sum()) / basis.scale
        transform = np.linalg.inv(np.linalg.qr(basis.modes * averaging[:, None], mode="r"))
        std = np.sqrt(reading_variance(basis, basis.places, noise_std))
        rows = basis.modes_at(basis.places) / std[:, None] @ transform
        return self._rows_by_sensor(rows), transform.T / basis.variances @ transform

    @cached_property
    def _weighted_modes(self) -> Floats:
        basis = self.basis
        factors = np.sqrt(self.weights) / basis.grid.sampler(basis.places)(basis.scale)
        return basis.modes_at(basis.places) * factors[:, None]

    def _rows_by_sensor(self, rows: Floats) -> Floats:
        order = np.argsort(self.sensor_of, kind="stable")
        sensors = self.sensor_of[order]
        slots = np.arange(len(order)) - np.searchsorted(sensors, sensors)
        grouped = np.zeros((len(self.sensors), self.max_readings, self.basis.size))
        grouped[sensors, slots] = rows[order]
        # With more readings than modes, the R of Z = QR is smaller and has RᵀR = ZᵀZ.
        tall = self.max_readings > self.basis.size
        return np.asarray(np.linalg.qr(grouped, mode="r") if tall else grouped)
