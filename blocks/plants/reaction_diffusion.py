"""Reaction-diffusion-convection equations in one dimension, by the method of lines."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

import casadi
import numpy as np
from pydantic import Field, model_validator

from senseloop.blocks.plants import elements
from senseloop.blocks.plants.formula_plant import ZERO
from senseloop.blocks.plants.reactions import ReactingPlant
from senseloop.engine import symbolic
from senseloop.engine.core import Signal, check_size
from senseloop.engine.errors import InputError, Key
from senseloop.engine.parameters import Array, Component, Fixed, Formula, Integer, Name, Scalar

Nodes = Annotated[Integer, Field(ge=2)]
Length = Annotated[Fixed, Field(gt=0)]
ENDS = {"left": 0, "right": -1}
_CLOSED: Any = {"flux": 0}


class Boundary(Component):
    """One end's condition. In its formula, `z` and the fields have their values at that end."""

    value: Formula | None = Field(None, description="The field's value there.")
    flux: Formula | None = Field(None, description="Diffusive flux into the domain.")
    inflow: Formula | None = Field(
        None, description="Value in the stream that enters there (Danckwerts)."
    )

    @model_validator(mode="before")
    @classmethod
    def _check_one(cls, given: Any) -> Any:
        if not isinstance(given, dict) or sum(one is not None for one in given.values()) != 1:
            raise ValueError(
                "a boundary has one condition. Write {value: ...}, {flux: ...} or {inflow: ...}."
            )
        return given


class Species(Component):
    """One field: x_t = (diffusion · x_z)_z - velocity · x_z + source."""

    diffusion: Formula = Field(ZERO, description="Diffusion or dispersion coefficient.")
    velocity: Formula | None = Field(None, description="Its own, if not the plant's `velocity`.")
    initial: Formula = Field(ZERO, description="Value at the start: a formula in `z`, or a list.")
    source: Formula = Field(ZERO, description="Rate of production.")
    left: Boundary = Field(_CLOSED, description="Condition at z = 0.")
    right: Boundary = Field(_CLOSED, description="Condition at z = length.")

    def ends_with(self, kind: str) -> dict[int, Formula]:
        """The formulas of one kind of condition, by the index of the node: 0 or -1."""
        given = {end: getattr(getattr(self, side), kind) for side, end in ENDS.items()}
        return {end: formula for end, formula in given.items() if formula is not None}


class _Transport(NamedTuple):
    diffusion: Array
    velocity: Scalar
    influx: tuple[Scalar, Scalar]


class ReactionDiffusion(ReactingPlant):
    """x_t = (diffusion · x_z)_z - velocity · x_z + source for each field, on linear elements.

    Formulas may use `t`, the position `z`, the fields, the inputs, `constants`, `let` and the
    diagram's parameters. `inlet(C)` is C at z = 0 and `outlet(C)` is C at z = length.
    """

    length: Length = Field(description="Length of the domain.")
    nodes: Nodes = Field(description="Number of evenly spaced nodes, both ends included.")
    velocity: Formula = Field(ZERO, description="Speed of the flow towards z = length.")
    fields: dict[Name, Species] = Field(min_length=1, description="Each field's equation.")
    upwind: bool = Field(
        False, description="Whether to add the least diffusion that keeps fronts from oscillating."
    )

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        check_size(self.nodes * len(self.fields), ("nodes",))
        if "z" in self.fields:
            raise InputError("`z` is the position. Give the field another name.", key=("fields",))
        for name, values in self._initial_fields().items():
            if np.size(values) not in (1, self.nodes) or not np.isfinite(values).all():
                raise InputError(
                    f"'{name}' must start at a finite number at each of the {self.nodes} nodes.",
                    key=("fields", name, "initial"),
                )
            key, velocity = self._velocity(name)
            if self._varies_in_space(velocity):
                raise InputError(
                    "the velocity is the same all along. Let it depend only on time, inputs and "
                    "constants.",
                    key=key,
                )
        return self

    @property
    def species(self) -> list[str]:
        return list(self.fields)

    @property
    def mesh(self) -> np.ndarray:
        return np.linspace(0, self.length, self.nodes)

    @property
    def spacing(self) -> float:
        return self.length / (self.nodes - 1)

    @property
    def mass(self) -> np.ndarray:
        """The diagonal of the lumped mass matrix: the length that each node represents."""
        mass = np.full(self.nodes, self.spacing)
        mass[[0, -1]] /= 2
        return mass

    def variables(self) -> Mapping[str, Any]:
        return {"z": 1.0, **dict.fromkeys(self.fields, 1.0), **_END_FUNCTIONS}

    def formulas(self) -> Iterator[tuple[Key, Formula]]:
        yield from super().formulas()
        for name, field in self.fields.items():
            yield self._velocity(name)
            yield ("fields", name, "diffusion"), field.diffusion
            yield ("fields", name, "source"), field.source
            for side in ENDS:
                for kind, formula in getattr(field, side):
                    if formula is not None:
                        yield ("fields", name, side, kind), formula

    def state_signal(self) -> Signal:
        fields = self._initial_fields().values()
        nominal = [np.broadcast_to(values, self.nodes) for values in fields]
        return Signal.of_fields(dict.fromkeys(self.fields, self.mesh)).with_nominal(nominal)

    def prepare(self) -> None:
        for name, diffusion, velocity in self._coefficients():
            if diffusion is not None and not np.all(np.isfinite(diffusion) & (diffusion >= 0)):
                raise InputError(
                    f"the diffusion coefficient of '{name}' is {np.min(diffusion):g}. "
                    "Make it a finite number, zero or more.",
                    key=("fields", name, "diffusion"),
                )
            if not velocity:
                continue
            entry, exit_ = list(ENDS)[:: 1 if velocity > 0 else -1]
            field = self.fields[name]
            if getattr(field, exit_).inflow and not getattr(field, entry).inflow:
                raise InputError(
                    f"'{name}' has its inflow at the {exit_} end, where a velocity of {velocity:g} "
                    f"carries it out. Move it to `{entry}`, or change the velocity's sign.",
                    key=("fields", name, exit_),
                )
        super().prepare()

    def cautions(self) -> Iterator[InputError]:
        for name, diffusion, velocity in self._coefficients():
            if velocity is not None:
                yield from self._boundary_cautions(name, velocity)
            if self.upwind or diffusion is None or velocity is None:
                continue
            peclet = elements.cell_peclet(self.spacing, diffusion, velocity)
            needed = round(peclet / elements.MAX_CELL_PECLET * (self.nodes - 1) + 1, 6)
            if needed > self.nodes:
                finer = f"Use {math.ceil(needed):,} nodes, or set" if needed < math.inf else "Set"
                yield InputError(
                    f"the cell Peclet number of '{name}' is {peclet:.3g}, above 2, so steep fronts "
                    f"will oscillate. {finer} `upwind: true`, which smears them instead.",
                    key=("nodes",),
                )

    def _boundary_cautions(self, name: str, velocity: float) -> Iterator[InputError]:
        field, entry = self.fields[name], "left" if velocity > 0 else "right"
        if not velocity and field.ends_with("inflow"):
            yield InputError(
                f"'{name}' has an `inflow` but no velocity, so nothing enters. Give a `velocity`, "
                "or a `value` at that end.",
                key=("fields", name),
            )
        if velocity and entry not in field.model_fields_set:
            yield InputError(
                f"'{name}' flows in at the {entry} end, but nothing says at what value, so it "
                f"keeps the one it has there. Give `{entry}` an `inflow`, or `velocity: 0` to a "
                "field that stays in place.",
                key=("fields", name),
            )

    def initial_state(self) -> Array:
        return [symbolic.column(values, self.nodes) for values in self._initial_fields().values()]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return list(self._with_dirichlet(t, x, u).values())

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        fields = self._with_dirichlet(t, x, u)
        scope, flows = self._scope(t, u, self.mesh, fields), self._flows(t, u, fields)
        production, rates = self.production(scope), []
        for (name, field), stored in zip(self.fields.items(), self._split(x), strict=True):
            values, flow = fields[name], flows[name]
            rate = elements.transport(values, self.spacing, *flow)
            rate += symbolic.column(field.source(scope)) + production[name]
            # No equation reads the state of a Dirichlet node, but estimators do. So it relaxes to
            # the boundary value, as fast as its neighbours move.
            for end in field.ends_with("value"):
                speed = flow.diffusion[end] / self.spacing + np.fabs(flow.velocity)
                rate[end] = 2 * speed / self.spacing * (values[end] - stored[end])
            rates.append(rate)
        return symbolic.column(rates)

    def outward_slopes(self, t: Scalar, x: Array, u: Array, end: int) -> Array:
        """Each field's slope out of an end, as its flux or inflow there implies; else zero."""
        flows = self._flows(t, u, self._with_dirichlet(t, x, u)).values()
        slopes = [
            casadi.if_else(flow.diffusion[end] > 0, flow.influx[end] / flow.diffusion[end], 0)
            for flow in flows
        ]
        return symbolic.column(slopes)

    def _flows(self, t: Scalar, u: Array, fields: Mapping[str, Array]) -> dict[str, _Transport]:
        at_ends = between = self._scope_at_ends(t, u, fields)
        if any(self._varies_in_space(field.diffusion) for field in self.fields.values()):
            middles = {name: elements.midpoints(values) for name, values in fields.items()}
            between = self._scope(t, u, elements.midpoints(self.mesh), middles)
        flows = {}
        for name, field in self.fields.items():
            values, velocity = fields[name], self._velocity(name)[1](at_ends)
            diffusion = symbolic.column(field.diffusion(between))
            if self.upwind:
                diffusion = elements.upwinded(self.spacing, diffusion, velocity)
            influx = (
                _influx(field.left, 0, at_ends, values, velocity),
                _influx(field.right, -1, at_ends, values, -velocity),
            )
            flows[name] = _Transport(diffusion, velocity, influx)
        return flows

    def _split(self, x: Array) -> list[Array]:
        return symbolic.split(symbolic.column(x), [self.nodes] * len(self.fields))

    def _with_dirichlet(self, t: Scalar, x: Array, u: Array) -> dict[str, Array]:
        """The fields with their Dirichlet values set. Values that depend on fields are set last."""
        fields = dict(zip(self.fields, self._split(x), strict=True))
        conditions = [
            (name, end, formula)
            for name, field in self.fields.items()
            for end, formula in field.ends_with("value").items()
        ]
        for name, end, formula in sorted(conditions, key=lambda one: self._varies_in_space(one[2])):
            fields[name][end] = _at(end, formula(self._scope_at_ends(t, u, fields)))
        return fields

    def _scope(self, t: Scalar, u: Array, z: Array, fields: Mapping[str, Array]) -> dict[str, Any]:
        return self.scope(t, u, {"z": z, **fields, **_END_FUNCTIONS})

    def _scope_at_ends(self, t: Scalar, u: Array, fields: Mapping[str, Array]) -> dict[str, Any]:
        ends = {name: values[[0, -1]] for name, values in fields.items()}
        return self._scope(t, u, self.mesh[[0, -1]], ends)

    def _initial_fields(self) -> dict[str, Array]:
        scope = self.named_constants() | {"z": self.mesh}
        return {
            name: field.initial(scope, ("fields", name, "initial"))
            for name, field in self.fields.items()
        }

    def _velocity(self, name: str) -> tuple[Key, Formula]:
        own = self.fields[name].velocity
        if own is None:
            return ("velocity",), self.velocity
        return ("fields", name, "velocity"), own

    def _varies_in_space(self, formula: Formula) -> bool:
        return not self.reads(formula).isdisjoint({"z", *self.fields})

    def _coefficients(self) -> Iterator[tuple[str, Array | None, float | None]]:
        """Each field's diffusion and velocity, or None for one that is unknown before the run."""
        known = self.named_constants() | {"z": elements.midpoints(self.mesh)}
        for name, field in self.fields.items():
            velocity = self._velocity(name)[1]
            yield name, self.value_in(known, field.diffusion), self.value_in(known, velocity)


def _at(end: int, values: Array) -> Scalar:
    return np.ravel(values)[end] if isinstance(values, float | np.ndarray) else values[end]


_END_FUNCTIONS = {
    "inlet()": lambda values: _at(0, values),
    "outlet()": lambda values: _at(-1, values),
}


def _influx(
    boundary: Boundary, end: int, scope: Mapping[str, Any], values: Array, inward: Scalar
) -> Scalar:
    """The diffusive flux into the domain. An `inflow` end is an outlet while the flow leaves."""
    if boundary.inflow is not None:
        return np.fmax(inward, 0) * (_at(end, boundary.inflow(scope)) - values[end])
    return 0.0 if boundary.flux is None else _at(end, boundary.flux(scope))
