"""Named places along one axis: the nodes of a field's mesh, or the positions of sensors."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from senseloop.engine.core import Signal
from senseloop.engine.errors import InputError, suggest

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_TOLERANCE = 1e-9  # Positions count as equal within this fraction of the length of a field.
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_SELECTOR = re.compile(rf"(.*)@\s*({_NUMBER})(?:\s*\.\.\s*({_NUMBER}))?")
_NODE = re.compile(r"(.*[^\W\d].*)\.(0|[1-9]\d*)")
_LABEL = re.compile(r"(|.*?[^\W\d_]-?|.*?[_ =@(\[]|.*?\d-)(-?\d+(?:\.\d+)?)\s*[a-zA-Z]{0,2}[)\]]?")


def _position_name(field: str, position: float) -> str:
    return f"{field}@{position:.6g}"


@dataclass(frozen=True, eq=False)
class Grid:
    """Places, each with a name, the field it belongs to and its position (NaN if it has none)."""

    names: tuple[str, ...]
    fields: tuple[str, ...]
    positions: Floats

    @classmethod
    def of_columns(cls, names: Sequence[str]) -> Self:
        """Read fields and positions from headings such as `T.3`, `wtr_0.5`, `TC12` or `2.5 m`."""
        nodes = [_NODE.fullmatch(name) for name in names]
        # `O2.1` is node 1 of O2 if O2 has the nodes 0, 1 and so on; otherwise it is O at 2.1.
        sizes = Counter(node[1] for node in nodes if node)
        numbered = all(
            not node[1][-1].isdigit() or max(int(node[2]), 1) < sizes[node[1]]
            for node in nodes
            if node
        ) and not any(re.search(r"[_ =@]-?\d+$", stem) for stem in sizes)
        fields, positions = [], []
        for name, node in zip(names, nodes, strict=True):
            parts = node if node and numbered else _LABEL.fullmatch(name)
            fields.append(parts[1].rstrip("_ =@([-") if parts else name)
            positions.append(float(parts[2]) if parts else np.nan)
        if len(set(zip(fields, positions, strict=True))) < len(names):
            return cls(tuple(names), tuple(names), np.full(len(names), np.nan))
        return cls(tuple(names), tuple(fields), np.array(positions))

    @classmethod
    def of_signal(cls, signal: Signal) -> Self:
        """The channels of a signal. One outside any mesh is its own field, without a position."""
        nodes = {
            f"{field}.{node}": (field, position)
            for field, mesh in signal.meshes.items()
            for node, position in enumerate(mesh)
        }
        places = [nodes.get(channel, (channel, np.nan)) for channel in signal.channels]
        fields, positions = zip(*places, strict=True)
        return cls(signal.channels, fields, np.array(positions))

    @classmethod
    def at(cls, positions: Mapping[str, Iterable[float]]) -> Self:
        """The places with these positions in each field, named `field@position`."""
        places = [(field, float(z)) for field, values in positions.items() for z in values]
        return cls(
            tuple(_position_name(field, z) for field, z in places),
            tuple(field for field, _ in places),
            np.array([z for _, z in places]),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, indices: Iterable[Any]) -> "Grid":
        chosen = list(indices)
        return Grid(
            tuple(self.names[i] for i in chosen),
            tuple(self.fields[i] for i in chosen),
            self.positions[chosen],
        )

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def members(self) -> dict[str, Indices]:
        """The indices of each field's places, in order of position."""
        found: dict[str, list[int]] = {}
        for i in np.argsort(self.positions, kind="stable"):
            found.setdefault(self.fields[i], []).append(int(i))
        return {field: np.array(found[field]) for field in dict.fromkeys(self.fields)}

    def field(self, name: str) -> Indices:
        if name not in self.members:
            raise InputError(f"there is no field '{name}'. {suggest(name, self.members)}")
        return self.members[name]

    def axis(self, field: str) -> Floats:
        """A field's positions, ascending."""
        positions = self.positions[self.field(field)]
        if np.isnan(positions).any():
            raise InputError(f"'{field}' has no positions. Name its channels instead.")
        return positions

    def signal(self, lag: float = 0.0) -> Signal:
        """A signal with these channels. A field with channels `T.0`, `T.1`, ... gets a mesh."""
        meshes = {
            field: tuple(self.positions[members].tolist())
            for field, members in self.members.items()
            if all(self.names[i] == f"{field}.{node}" for node, i in enumerate(members))
            and not np.isnan(self.positions[members]).any()
        }
        return Signal(self.names, meshes, lag=lag)

    def by_position(self, fields: Container[str]) -> "Grid":
        """The same places, with those of `fields` named by position, so as to fit any mesh."""
        places = zip(self.names, self.fields, self.positions, strict=True)
        names = (_position_name(field, z) if field in fields else name for name, field, z in places)
        return Grid(tuple(names), self.fields, self.positions)

    def remeshed_in(self, other: "Grid") -> list[str]:
        """The fields that have another mesh in `other`. Their two ends must be the same."""
        remeshed = [
            field
            for field, members in self.members.items()
            if field in other.members and self[members].names != other[other.members[field]].names
        ]
        for field in remeshed:
            here, there = self.axis(field)[[0, -1]], other.axis(field)[[0, -1]]
            if not np.allclose(here, there, rtol=_TOLERANCE, atol=0):
                raise InputError(
                    f"the snapshots had '{field}' from {here[0]:g} to {here[1]:g}, but here it "
                    f"runs from {there[0]:g} to {there[1]:g}. If they come from a table that "
                    "numbers its nodes, give the table's `length`."
                )
        return remeshed

    def resampler(self, other: "Grid") -> "Sampler":
        """The interpolation from this grid to another mesh of the same fields."""
        return self.sampler(other.by_position(self.remeshed_in(other)))

    def stretched(self, length: float) -> "Grid":
        """The same places, with each field's positions scaled to run from 0 to `length`."""
        positions = np.empty(len(self))
        for field, members in self.members.items():
            axis = self.axis(field)
            positions[members] = length * (axis - axis[0]) / (np.ptp(axis) or 1)
        return Grid(self.names, self.fields, positions)

    def mass(self) -> Floats:
        """The diagonal of the lumped mass matrix of linear elements (trapezoidal weights)."""
        mass = np.ones(len(self))
        for field, members in self.members.items():
            if len(members) > 1:
                halves = np.diff(self.axis(field)) / 2
                mass[members] = np.append(halves, 0) + np.append(0, halves)
        return mass

    def select(self, selectors: Iterable[str]) -> Mask:
        """The places selected by a name, a field, `T@0.3` (the nearest) or `T@0.2..0.4`."""
        chosen = np.zeros(len(self), dtype=bool)
        for selector in selectors:
            if selector in self.index:
                chosen[self.index[selector]] = True
            elif selector in self.members:
                chosen[self.members[selector]] = True
            elif match := _SELECTOR.fullmatch(selector):
                chosen[self._at_position(selector, *match.groups())] = True
            else:
                options = [*self.members, *self.names]
                raise InputError(f"there is no place '{selector}'. {suggest(selector, options)}")
        return chosen

    def _at_position(self, selector: str, field: str, start: str, end: str | None) -> Indices:
        axis, members = self.axis(field), self.members[field]
        tolerance = _TOLERANCE * (np.ptp(axis) or 1)
        if end is not None:
            inside = (axis >= float(start) - tolerance) & (axis <= float(end) + tolerance)
        else:
            max_distance = np.diff(axis).max(initial=0) / 2 + tolerance
            distance = np.abs(axis - float(start))
            inside = (np.arange(len(axis)) == distance.argmin()) & (distance <= max_distance)
        if not inside.any():
            raise InputError(
                f"'{selector}' holds no place. Those of '{field}' run from {axis[0]:g} "
                f"to {axis[-1]:g}."
            )
        return members[inside]

    def sampler(self, places: "Grid") -> "Sampler":
        """The `Sampler` that reads these places: by name, or else by linear interpolation."""
        lower, upper = np.zeros((2, len(places)), dtype=np.intp)
        share = np.zeros(len(places))
        for i, (name, z) in enumerate(zip(places.names, places.positions, strict=True)):
            if name in self.index:
                lower[i] = upper[i] = self.index[name]
            elif np.isnan(z):
                raise InputError(f"there is no channel '{name}'. {suggest(name, self.names)}")
            else:
                lower[i], upper[i], share[i] = self._interpolation(places.fields[i], z)
        return Sampler(lower, upper, share, len(self))

    def _interpolation(self, field: str, z: float) -> tuple[int, int, float]:
        axis, members = self.axis(field), self.members[field]
        nearest = np.abs(axis - z).argmin()
        if abs(axis[nearest] - z) <= _TOLERANCE * np.ptp(axis):
            return members[nearest], members[nearest], 0.0
        if not axis[0] < z < axis[-1]:
            raise InputError(
                f"position {z:.12g} is outside '{field}'. "
                f"Choose one from {axis[0]:.12g} to {axis[-1]:.12g}."
            )
        right = int(np.searchsorted(axis, z))
        share = (z - axis[right - 1]) / (axis[right] - axis[right - 1])
        return members[right - 1], members[right], share


@dataclass(frozen=True, eq=False)
class Sampler:
    """Linear interpolation of a state x: (1 - share) · x[lower] + share · x[upper]."""

    lower: Indices
    upper: Indices
    share: Floats
    channels: int

    def __call__(self, values: Floats) -> Floats:
        """Sample along the last axis."""
        return (1 - self.share) * values[..., self.lower] + self.share * values[..., self.upper]

    def matrix(self) -> Floats:
        matrix = np.zeros((len(self.share), self.channels))
        rows = np.arange(len(self.share))
        matrix[rows, self.lower] = 1 - self.share
        matrix[rows, self.upper] += self.share
        return matrix
