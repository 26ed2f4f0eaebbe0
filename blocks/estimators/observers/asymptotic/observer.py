"""The asymptotic observer."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import casadi
import numpy as np
from casadi import SX
from pydantic import Field, PrivateAttr, model_validator

from senseloop.blocks.estimators.observers.asymptotic.balance import Balance
from senseloop.blocks.estimators.observers.asymptotic.expansions import LaplacianExpansion
from senseloop.blocks.estimators.observers.asymptotic.forms import FormName, FullForm, ModalForm
from senseloop.blocks.estimators.observers.observer import ModelObserver
from senseloop.blocks.estimators.wiring import Wiring
from senseloop.blocks.plants.built_in import BuiltInPlant
from senseloop.blocks.plants.reactions import ReactingPlant
from senseloop.engine import symbolic
from senseloop.engine.compiling import ModelReference
from senseloop.engine.core import (
    NEVER,
    Clock,
    Delay,
    Delaying,
    Horizon,
    Jumping,
    Recording,
    Signal,
    Timetable,
    fixed_lag,
)
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.parameters import Array, Count, Formula, Name, Scalar, Vector, distinct


class AsymptoticObserver(ModelObserver, Jumping, Delaying):
    """Estimates the unmeasured species of a tube or tank without knowing the reaction rates.

    The reaction invariants z = x_e + A₀ x_m, with A₀ = -K_e K_m⁻¹ from the yields, depend on
    transport alone. It simulates z, and x_e = z - A₀ y. The error decays as the vessel is flushed.
    If `y` is delayed, so is the estimate. If a sample is missing, the previous one is used.
    """

    model: ModelReference = Field(description="A plant with `reactions`. Their rates are not used.")
    measures: list[Name] | None = Field(
        None, min_length=1, description="The measured species; by default, those that `y` names."
    )
    form: FormName = Field(
        "full",
        description="Every node; the paper's Laplacian modes; or the slowest modes of the whole "
        "transport, with the others quasi-steady.",
    )
    modes: dict[Name, Count] | Count | None = Field(
        None, description="How many modes, for all estimated fields or for each."
    )
    initial: dict[Name, Formula] = Field(
        {},
        description="By species, the first guess: a formula in `z` and the species as the model "
        "starts. Guess measured species too, if the model has them wrong.",
    )

    _form: FullForm = PrivateAttr()
    _guess: Vector = PrivateAttr()
    _places: tuple[int, ...] = PrivateAttr(())
    """Where `y` has the measured species."""
    _holds: bool = PrivateAttr(False)
    _delay: float = PrivateAttr(0.0)
    """The delay that aligns `u` with `y`."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        species = self._plant.species
        distinct(self.measures or (), "measured species")
        named = {"measures": self.measures or (), "initial": self.initial}
        for key, names in (named | {"modes": self._given_counts}).items():
            for name in names:
                if name not in species:
                    message = f"the model has no species '{name}'. {suggest(name, species)}"
                    raise InputError(message, key=(key,))
        if (self.form == "full") != (self.modes is None):
            raise InputError(
                "`modes` goes with the forms laplacian and quasi_steady. Give both or neither.",
                key=("form",) if self.modes is None else ("modes",),
            )
        return self

    @property
    def _plant(self) -> ReactingPlant:
        block = self.model.block
        plant = block.formula_plant if isinstance(block, BuiltInPlant) else block
        if not isinstance(plant, ReactingPlant) or not plant.reactions:
            raise InputError(
                "the model has no `reactions`. Write them in an Equations or ReactionDiffusion "
                "plant, each with its `yields` and its `rate`, which may be 0 if it is unknown.",
                key=("model",),
            )
        return plant

    @property
    def _given_counts(self) -> dict[str, int]:
        return self.modes if isinstance(self.modes, dict) else {}

    @property
    def equations(self) -> FullForm:
        """The equations of the prepared observer."""
        return self._form

    @property
    def lag(self) -> float:
        return self.incoming[0].lag

    def prepare(self) -> None:
        y, u = self.incoming
        measured = self.measures or [name for name in self._plant.species if name in y.groups]
        self._places = _places_in(y, measured, self.model.state_signal)
        balance = Balance.of(self._plant, measured)
        self._form = FullForm(balance) if self.form == "full" else self._modal(balance)
        self._guess = self._first_guess()
        self._holds = self.jump_clock() is not None
        if self.model.input_size and set(u.clocks or [None]) != {NEVER}:
            self._delay = y.lag - u.lag
        if self._delay < 0:
            raise InputError(
                f"'u' runs {-self._delay:g} later than 'y'. Wire it in without the late hold."
            )

    def prepare_wired(self, wiring: Wiring) -> None:
        wiring.check_unchanged()

    def _modal(self, balance: Balance) -> ModalForm:
        counts = self._given_counts
        if isinstance(self.modes, int):
            counts = dict.fromkeys(balance.estimated, self.modes)
        if set(counts) != set(balance.estimated):
            raise InputError(
                f"the estimated fields are {', '.join(balance.estimated)}. Give a count for each "
                "of those, or one for all.",
                key=("modes",),
            )
        return ModalForm.of(balance, self.form, counts)

    def _first_guess(self) -> np.ndarray:
        signal, species = self.model.state_signal, self._plant.species
        start = self.model.start.reshape(len(species), -1)
        positions = {"z": np.array(signal.meshes[species[0]])} if signal.meshes else {}
        scope, guess = positions | dict(zip(species, start, strict=True)), start.copy()
        for name, formula in self.initial.items():
            values = formula(scope, ("initial", name))
            if np.size(values) not in (1, guess.shape[1]) or not np.isfinite(values).all():
                raise InputError(
                    f"the guess for '{name}' needs one finite number, or one for each node.",
                    key=("initial", name),
                )
            guess[species.index(name)] = values
        return np.asarray(guess.ravel())

    def cautions(self) -> Iterator[InputError]:
        yield from super().cautions()
        if any(fixed_lag(timing) != 0 for timing in set(self.incoming[0].timings())):
            yield InputError(
                "its readings arrive late, but it takes them for present ones. Use a filter, which "
                "corrects the state of the time at which they were taken."
            )
        for name, rate in self.decay_rates().items():
            if rate <= 0:
                yield InputError(
                    f"nothing flushes '{name}' out, so an error in its first guess will stay.",
                    key=("model",),
                )

    def decay_rates(self) -> dict[str, float]:
        """The decay rate of each estimated species' error, where Proposition 1 applies."""
        operators = self._form.balance.operators().items()
        return {name: one.decay_rate() for name, one in operators if one.scaling() is not None}

    def jump_clock(self) -> Clock | None:
        return self.incoming[0].clock

    def timetable(self, horizon: Horizon) -> Timetable | None:
        """If `y` is delayed, the observer starts after that delay."""
        return Timetable(np.array([horizon.start + self.lag]), np.ones(1)) if self.lag else None

    def initial_state(self) -> Array:
        """The invariants; then, if `y` is sampled, the last reading of each channel."""
        balance = self._form.balance
        readings = [casadi.vec(balance.columns(self._guess, balance.measured))] * self._holds
        return [self._form.project(balance.invariants(self._guess)), *readings]

    def jump(self, t: Scalar, x: Array, u: Array) -> Array:
        state, last = self._parts(x)
        readings = self._readings(u)
        return [state, casadi.if_else(symbolic.present(readings), readings, last)]

    def history(self, t: Scalar, x: Array, u: Array) -> Delay | None:
        return Delay(self.split(u)[1], self._delay, 0.0) if self._delay else None

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        rate = self._once_started(self._form.rate(*self._arguments(t, x, u)), 0)
        return [rate, np.zeros(len(self._places) * self._holds)]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._once_started(self._form.estimate(*self._arguments(t, x, u)), self._guess)

    def model_inputs(self, recording: Recording, times: np.ndarray) -> np.ndarray:
        """What the model's inputs were at those times, a row for each."""
        if self.model.input_size and (u := recording.inputs.get("u")):
            return np.transpose(
                [
                    np.interp(times + u.signal.lag, u.time, one)
                    for one in u.values.T[list(self._input_order)]
                ]
            )
        with symbolic.numpy_on_symbols():
            defaults = symbolic.evaluated(self.model.default_input)
        return np.tile(defaults, (len(times), 1))

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        form, balance = self._form, self._form.balance
        weights = [
            dict(zip(balance.measured, row, strict=True)) for row in balance.weights.tolist()
        ]
        with symbolic.numpy_on_symbols():
            equations = form.project(balance.invariants(self._guess)).numel()
        found = {
            "differential_equations": equations,
            "invariants": dict(zip(balance.estimated, weights, strict=True)),
        }
        expansions = form.expansions if isinstance(form, ModalForm) else ()
        eigenvalues = {
            name: expansion.eigenvalues.tolist()
            for name, expansion in zip(balance.estimated, expansions, strict=False)
            if isinstance(expansion, LaplacianExpansion)
        }
        optional = {"decay_rate": self.decay_rates(), "laplacian_eigenvalues": eigenvalues}
        return found | {name: value for name, value in optional.items() if value}

    def _parts(self, x: SX) -> list[SX]:
        held = len(self._places) * self._holds
        return symbolic.split(x, [x.numel() - held, held])

    def _readings(self, u: SX) -> SX:
        return symbolic.take(self.split(u)[0], self._places)

    def _arguments(self, t: Scalar, x: SX, u: SX) -> tuple[Scalar, SX, SX, SX]:
        state, held = self._parts(x)
        y = casadi.reshape(held if self._holds else self._readings(u), self._form.balance.nodes, -1)
        inputs = self.delayed if self._delay else self.split(u)[1]
        return t - self.lag, state, y, self.model_input(inputs)

    def _once_started(self, value: SX, before: Array) -> SX:
        return value if self.row is None else casadi.if_else(self.row, value, before)


def _places_in(y: Signal, measured: Sequence[str], state: Signal) -> tuple[int, ...]:
    """The indices of the measured species in `y`: found by name, or else taken in order."""
    if not measured:
        raise InputError(
            "input 'y' names none of the model's species. List those it holds in `measures`.",
            key=("measures",),
        )
    wanted = [state.channels[place] for name in measured for place in state.groups[name]]
    for name in measured:
        mesh, own = y.meshes.get(name), state.meshes.get(name, ())
        if mesh and (len(mesh) != len(own) or not np.allclose(mesh, own, rtol=1e-9, atol=0)):
            raise InputError(
                f"input 'y' has '{name}' at {len(mesh)} positions that are not the model's nodes. "
                "Put a Reconstructor between the sensors and the observer."
            )
    if all(channel in y.groups for channel in wanted):
        return tuple(y.groups[channel][0] for channel in wanted)
    if y.size != len(wanted) or any(channel in state.groups for channel in y.channels):
        raise InputError(
            f"input 'y' must hold {', '.join(measured)} in full, {len(wanted)} channel(s), but has "
            f"{', '.join(y.channels[:6])}{', ...' * (y.size > 6)}. Measure just those; for a "
            "field, put a Reconstructor between the sensors and the observer."
        )
    return tuple(range(y.size))
