"""The sensors that could be placed. Each is a group of weighted readings."""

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
    """Sensors that share out the places of a basis. A point sensor reads one, with weight 1."""

    basis: Basis
    sensors: Grid
    reader: Indices
    """For each place, the sensor that reads it."""
    weights: Floats

    @classmethod
    def of(cls, basis: Basis, subdomains: int | None) -> Self:
        """Point sensors, or else arrays over equal subdomains, weighted by mass (equation A.6)."""
        places = basis.places
        if subdomains is None:
            return cls(basis, places, np.arange(len(places)), np.ones(len(places)))
        reader = np.empty(len(places), dtype=np.intp)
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
            reader[members] = len(names) + cells
            names += [f"{field}@{edges[i]:.4g}..{edges[i + 1]:.4g}" for i in range(subdomains)]
            fields += [field] * subdomains
            centres += list((edges[:-1] + edges[1:]) / 2)
        sensors = Grid(tuple(names), tuple(fields), np.array(centres))
        return cls(basis, sensors, reader, places.mass())

    @cached_property
    def most_readings(self) -> int:
        return int(np.bincount(self.reader).max())

    def readings(self, chosen: Indices) -> Indices:
        """The places that these sensors read."""
        return np.flatnonzero(np.isin(self.reader, chosen))

    def select(self, selectors: Sequence[str], *, strictly: bool = False) -> Mask:
        """The sensors that touch the named places or, if `strictly`, that lie within them."""
        own = [selector for selector in selectors if selector in self.sensors.index]
        others = [selector for selector in selectors if selector not in self.sensors.index]
        inside = np.bincount(self.reader, self.basis.places.select(others))
        chosen = inside == np.bincount(self.reader) if strictly else inside > 0
        return np.asarray(chosen | self.sensors.select(own))

    def information(self, chosen: Indices) -> Floats:
        """QQᵀ of Alonso et al., which is Π of García et al."""
        rows = self._weighted[self.readings(chosen)]
        return rows.T @ rows

    def rows(self) -> tuple[Floats, Floats]:
        """Each sensor's Z, with Π = Σ ZᵀZ, and no prior."""
        return self._grouped(self._weighted), np.zeros((self.basis.size,) * 2)

    def posterior_rows(self, noise_std: float) -> tuple[Floats, Floats]:
        """Rows and prior, in coordinates where tr(information⁻¹) is the mean posterior variance."""
        basis = self.basis
        averaging = np.sqrt(basis.weights / basis.weights.sum()) / basis.scale
        change = np.linalg.inv(np.linalg.qr(basis.modes * averaging[:, None], mode="r"))
        spread = np.sqrt(reading_variance(basis, basis.places, noise_std))
        rows = basis.modes_at(basis.places) / spread[:, None] @ change
        return self._grouped(rows), change.T / basis.variances @ change

    @cached_property
    def _weighted(self) -> Floats:
        basis = self.basis
        factors = np.sqrt(self.weights) / basis.grid.sampler(basis.places)(basis.scale)
        return basis.modes_at(basis.places) * factors[:, None]

    def _grouped(self, rows: Floats) -> Floats:
        order = np.argsort(self.reader, kind="stable")
        readers = self.reader[order]
        slots = np.arange(len(order)) - np.searchsorted(readers, readers)
        grouped = np.zeros((len(self.sensors), self.most_readings, self.basis.size))
        grouped[readers, slots] = rows[order]
        # A long array carries no more information than its triangular factor.
        long = self.most_readings > self.basis.size
        return np.asarray(np.linalg.qr(grouped, mode="r") if long else grouped)
