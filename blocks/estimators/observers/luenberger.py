"""The Luenberger observer."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext, suppress
from typing import Annotated, Any, Self

import casadi
import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from senseloop.blocks.design.reduction.basis import SnapshotSet
from senseloop.blocks.design.reduction.galerkin import ReducedModel
from senseloop.blocks.estimators.observers.luenberger_gain import (
    alpha_bound,
    lipschitz_constant,
    lyapunov_gain,
)
from senseloop.blocks.estimators.observers.observer import ModelObserver
from senseloop.blocks.estimators.states import States, nearest_states
from senseloop.blocks.grid import Floats, Grid
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine import symbolic
from senseloop.engine.core import (
    NEVER,
    ChannelNumbers,
    Clock,
    Horizon,
    Recording,
    Timetable,
    with_symbols,
)
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.model import Model
from senseloop.engine.parameters import (
    Array,
    Fixed,
    Matrix,
    Names,
    PositiveNumber,
    Reference,
    Scalar,
    Vector,
)
from senseloop.plotting.figures import Figure, new_panels

_MAX_PANELS = 6
_MAX_SNAPSHOTS = 500  # The Lipschitz estimate compares every pair of snapshots.
_ABOVE_BOUND = 1.01  # The theorem's inequality is strict.


class Luenberger(ModelObserver):
    """dx/dt = f(x, u) + Ω (y - Qᵀx): a copy of the model, corrected by the readings.

    Ω is `gain`, or else P⁻¹Q, where (A + αI)ᵀP + P(A + αI) = QQᵀ and A holds the terms of f that
    are linear in x (Alonso et al. 2004, Theorem 1). Modes of A that decay faster than α are left
    as they are. A missing reading gives no correction.
    """

    sensors: Reference[SensorArray] | None = Field(
        None, description="The `SensorArray` that feeds `y`."
    )
    measures: Names | None = Field(
        None, min_length=1, description="Without `sensors`: the channels or fields that `y` reads."
    )
    alpha: PositiveNumber | None = Field(
        None, description="The error decays at least at this rate. By default, the bound."
    )
    snapshots: Reference[SnapshotSet] | None = Field(
        None, description="States on which to estimate the Lipschitz constant, for the bound."
    )
    eta: Annotated[Fixed, Field(gt=0, lt=1)] = Field(0.5, description="η in the bound on α.")
    gain: Matrix | None = Field(None, description="The matrix Ω, of size states by readings.")
    initial: ChannelNumbers | None = Field(
        None, description="The first estimate, as a list or by field. By default, the model's."
    )

    _selection: Matrix = PrivateAttr()
    _gain: Matrix = PrivateAttr()
    _initial: Vector = PrivateAttr()

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if (self.sensors is None) == (self.measures is None):
            raise ValueError("say what `y` reads: give either `sensors` or `measures`.")
        if self.gain is not None and self.alpha is not None:
            raise ValueError("give `alpha` or `gain`, not both.")
        if self.gain is None and self.alpha is None and self.snapshots is None:
            raise ValueError("give `alpha`, or `snapshots` to derive it from, or a `gain`.")
        return self

    @property
    def _sensors(self) -> SensorArray:
        return self.sensors or SensorArray(measures=self.measures)

    def clock(self) -> Clock | None:
        return self.model.clock()

    def prepare(self) -> None:
        with at_key("sensors") if self.sensors else nullcontext():
            self._selection = self._sensors.selection(self.model.state_signal)
        self._sensors.check_readings(self.incoming[0], len(self._selection))
        shape = len(self.model.start), len(self._selection)
        if self.gain is None:
            self._gain = self._design_gain()[0]
        elif self.gain.shape == shape or (1 in shape and self.gain.size == max(shape)):
            self._gain = self.gain.reshape(shape)
        else:
            raise InputError(
                f"the gain is {' by '.join(map(str, self.gain.shape))}. It needs a row for each of "
                f"the model's {shape[0]} states, and a column for each of {shape[1]} readings.",
                key=("gain",),
            )
        given = States.of(self.model).start(self.initial)
        self._initial = np.where(np.isnan(given), self.model.start, given)

    def _design_gain(self) -> tuple[Floats, dict[str, float]]:
        """The gain of Theorem 1, and the numbers of its design to report as scores."""
        if self.model.sampled:
            raise InputError("Theorem 1 is for continuous models. Give a `gain`.", key=("model",))
        linear, nonlinear = _split_dynamics(self.model)
        weights = np.ones(len(self._selection)) * self._sensors.weights()
        if isinstance(self.model.block, ReducedModel):
            weights /= (self._selection @ self.model.block.mesh_basis().scale) ** 2
        rows = np.sqrt(weights)[:, None] * (self._selection @ self.model.plant_state_at_start()[1])
        scores = {"linear_norm": float(np.linalg.norm(linear, 2))}
        if self.snapshots is not None:
            with at_key("snapshots"):
                channels = Grid.of_signal(self.model.state_signal)
                states = self.snapshots.grid.resampler(channels)(self.snapshots.values)
            states = nearest_states(self.model, states[:: -(-len(states) // _MAX_SNAPSHOTS)])
            scores["lipschitz"] = lipschitz_constant(states, nonlinear(states))
            # A given alpha may work even where the theorem gives no bound.
            with nullcontext() if self.alpha is None else suppress(InputError):
                scores["alpha_bound"] = alpha_bound(linear, rows, scores["lipschitz"], self.eta)
        alpha = scores["alpha"] = self.alpha or _ABOVE_BOUND * scores["alpha_bound"]
        return lyapunov_gain(linear, rows, alpha) * np.sqrt(weights), scores

    def timetable(self, horizon: Horizon) -> Timetable | None:
        """Whether each reading has had its first sample. Until then, its value 0 is ignored."""
        if not (clocks := self.incoming[0].clocks) or set(clocks) <= {None, NEVER}:
            return None
        firsts = {clock: _first_hit(clock, horizon) for clock in set(clocks)}
        begins = np.array([firsts[clock] for clock in clocks])
        times = np.unique(begins[begins < np.inf])
        return Timetable(times, times[:, None] >= begins, begins <= horizon.start)

    def initial_state(self) -> Array:
        return self._initial

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        y, inputs = self.split(u)
        innovation = y - self._selection @ self.output(t, x, u)
        present = symbolic.present(y) * (1 if self.row is None else self.row)
        correction = self._gain @ casadi.if_else(present, innovation, 0)
        return self.model.dynamics(t, x, self.model_input(inputs)) + correction

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.derivative(t, x, u)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.model.plant_state(t, x, self.model_input(self.split(u)[1]))

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        return {} if self.gain is not None else self._design_gain()[1]

    def figures(self, recording: Recording) -> Iterator[Figure]:
        """Figure 8 of the paper: the dominant coefficients, true and estimated."""
        estimate = recording.outputs["estimate"]
        truths = recording.sources["y"].inputs.values() if "y" in recording.sources else ()
        truth = next((one for one in truths if one.signal.size == estimate.signal.size), None)
        if truth is None or not isinstance(self.model.block, ReducedModel):
            return
        basis = self.model.block.mesh_basis()
        caption = "Coefficients of the dominant modes, true and estimated"
        figure, panels = new_panels(caption, min(basis.size, _MAX_PANELS), columns=3)
        for series, label, style in ((truth, "truth", "k-"), (estimate, "estimate", "C1--")):
            for axes, coefficient in zip(panels, basis.project(series.values).T, strict=False):
                axes.plot(series.time, coefficient, style, lw=1, label=label)
        for mode, axes in enumerate(panels, 1):
            axes.set(title=f"mode {mode}", xlabel="time")
        panels[0].legend()
        yield figure


def _first_hit(clock: Clock | None, horizon: Horizon) -> float:
    if clock is None or clock == NEVER or clock.is_open:
        return horizon.start
    return float(horizon.hits(clock).min(initial=np.inf))


def _split_dynamics(model: Model) -> tuple[Floats, Callable[[Floats], Floats]]:
    """A and f, where dx/dt = A x + f(x) at time 0 and A gathers the terms that are linear in x."""
    with symbolic.numpy_on_symbols():
        general, parameters, values = with_symbols(model)
        x = casadi.SX.sym("x", len(model.start))
        rate = general.dynamics(0, x, general.nominal_input)
        jacobian = casadi.jacobian(casadi.separate_linear(rate, x, parameters)[1], x)
        matrix = casadi.Function("linear", [x, parameters], [jacobian])(model.start, values).full()
        whole = casadi.Function("rate", [x, parameters], [rate])
    return matrix, lambda states: whole(states.T, values).full().T - states @ matrix.T
