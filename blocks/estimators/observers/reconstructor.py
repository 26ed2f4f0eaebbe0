"""The static estimator: a fit of a basis to the latest readings."""

from collections.abc import Sequence
from typing import Literal, Self

import casadi
import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.design.reduction.basis import Basis
from senseloop.blocks.design.reduction.reconstruction import Reconstruction
from senseloop.blocks.estimators.wiring import Wiring
from senseloop.blocks.grid import Grid
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine import symbolic
from senseloop.engine.core import Block, Clock, Port, Signal
from senseloop.engine.diagram import Circuit, WiringAware
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.parameters import Array, Matrix, Reference, Scalar, Vector


class Reconstructor(Block, WiringAware):
    """Fits a basis to the readings: c = (prior + Q W Qᵀ)⁻¹ Q W y, and estimate = Φ c.

    Least squares has no prior. Where missing readings leave coefficients undetermined, it keeps
    their last estimate. The Bayesian method takes its prior from the snapshots, works with fewer
    sensors than modes, and gives the standard deviation as `std`.
    """

    basis: Reference[Basis] = Field(description="A `POD` or `SavedBasis` step.")
    sensors: Reference[SensorArray] | None = Field(
        None, description="The `SensorArray` that feeds `y`. If absent, `y` names its places."
    )
    method: Literal["least_squares", "bayesian"] | None = Field(
        None, description="By default, Bayesian if the sensors were placed by posterior_variance."
    )

    _modes: Matrix = PrivateAttr()
    _mean: Vector = PrivateAttr()
    _residual: Vector = PrivateAttr()
    _rows: Matrix = PrivateAttr()
    _offset: Vector = PrivateAttr()
    _weights: Vector = PrivateAttr()
    _prior: Vector = PrivateAttr()
    _gain: Matrix = PrivateAttr()
    _std: Vector = PrivateAttr()

    @property
    def bayesian(self) -> bool:
        layout = self.sensors.placement if self.sensors else None
        by_variance = layout is not None and layout.criterion == "posterior_variance"
        return self.method == "bayesian" or (self.method is None and by_variance)

    def input_ports(self) -> Sequence[Port]:
        return Port("y"), Port("u", default=0.0)

    def output_ports(self) -> Sequence[str]:
        return ("estimate", "std") if self.bayesian else ("estimate",)

    def output_signals(self) -> Sequence[Signal]:
        signal = self.basis.grid.signal(self.incoming[0].lag).following(self.incoming[:1])
        return [signal] * len(self.output_ports())

    def clock(self) -> Clock | None:
        return self.incoming[0].clock

    def prepare(self) -> None:
        fit = self._reconstruction()
        everything = np.ones(len(fit.rows), dtype=bool)
        self._modes, self._mean = self.basis.modes, self.basis.mean
        self._residual, self._std = self.basis.residual, fit.std(everything)
        self._rows, self._offset, self._weights = fit.rows, fit.offset, fit.weights
        self._gain = fit.gain(everything)
        # Weak Tikhonov regularisation towards the last estimate, in case readings are missing.
        ridge = 1e-10 * np.sum(fit.weights @ fit.rows**2)
        self._prior = fit.prior if self.bayesian else np.full(self.basis.size, ridge)

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        Wiring(circuit, name).check_unchanged()
        return self

    def _reconstruction(self) -> Reconstruction:
        basis, sensors, y = self.basis, self.sensors or SensorArray(), self.incoming[0]
        with at_key("sensors"):
            if sensors.measures or sensors.at or sensors.placement:
                places = sensors.places(basis.grid.signal())
            else:
                places = Grid.of_signal(y).by_position(y.meshes)
            rows = basis.modes_at(places)
        sensors.check_readings(y, len(rows))
        if self.bayesian:
            noise = sensors.noise_std.on(y)
            planned = sensors.placement.noise_std if sensors.placement else 0.0
            return Reconstruction.bayesian(basis, places, noise if noise.any() else planned)
        if (rank := np.linalg.matrix_rank(rows)) < basis.size:
            raise InputError(
                f"{len(rows)} readings determine only {rank} of the {basis.size} modes. "
                "Add sensors, keep fewer modes, or set `method` to bayesian.",
                key=("sensors",),
            )
        return Reconstruction.least_squares(basis, places, sensors.weights())

    def initial_state(self) -> Array:
        return np.zeros(self.basis.size if self.sampled and not self.bayesian else 0)

    def initial_output(self) -> Array:
        return (self._mean, self._std)[: len(self.output_ports())]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.sample(t, x, u)[0]

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        size, deviations = self.basis.size, self.split(u)[0] - self._offset
        last = x if x.numel() else casadi.SX.zeros(size)
        complete = casadi.vertcat(self._gain @ deviations, *([self._std] if self.bayesian else []))
        gaps = casadi.logic_not(symbolic.finite(deviations))
        found = symbolic.when(gaps, self._fit_with_gaps, complete, deviations, last)
        estimate = self._mean + self._modes @ found[:size]
        return (estimate, found[size:]) if self.bayesian else estimate, found[: x.numel()]

    def _fit_with_gaps(self, _: Array, deviations: Array, last: Array) -> Array:
        present = symbolic.present(deviations)
        weighted = self._rows.T @ casadi.diag(self._weights * present)
        information = weighted @ self._rows + casadi.diag(self._prior)
        innovation = casadi.if_else(present, deviations - self._rows @ last, 0)
        root = casadi.chol(casadi.densify(information))
        coefficients = last + casadi.solve(root, casadi.solve(root.T, weighted @ innovation))
        if not self.bayesian:
            return coefficients
        spread = casadi.solve(root.T, self._modes.T)
        return casadi.vertcat(coefficients, casadi.sqrt(casadi.sum1(spread**2).T + self._residual))
