"""The base class of all filters: the cycle of prediction and correction, and its log."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import SX

from senseloop.blocks.estimators.filters import innovations
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.matrices import row_norms
from senseloop.blocks.estimators.filters.settings import FilterSettings
from senseloop.engine import symbolic
from senseloop.engine.core import Alarming, Logging, Recording
from senseloop.engine.errors import InputError
from senseloop.engine.model import Model
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.solvers import Interval, Method, Stepping
from senseloop.plotting.figures import Figure

_NO_INPUT = (
    "its input 'u' is missing or infinite, so it cannot predict. Fill the gaps in that signal, "
    "as `gaps: fill` does in a DataFile."
)
_INFINITE = "a reading in 'y' is infinite. Check what feeds it; a missing reading is NaN."
_DIVERGED = (
    "the filter diverged: its estimate left the range in which its model can be solved. Check "
    "that the sensors observe every unstable state, narrow `initial_std`, or give `lower` and "
    "`upper`."
)


@dataclass(frozen=True)
class Hit:
    """The inputs of one filter cycle. Each noise is a factor F of its covariance F Fᵀ."""

    model: Model
    stepping: Stepping
    started: Scalar
    """0 at the first hit, where there is nothing to predict."""
    interval: Interval
    process_noise: SX
    """Accumulated over the interval."""
    t: Scalar
    u: SX
    y: SX
    """0 where it is not `present`."""
    present: SX
    measurement_noise: SX

    def readings(self, x: SX) -> SX:
        return self.model.output(self.t, x, self.u, "readings")[0]

    def reported(self, x: SX) -> SX:
        return self.model.output(self.t, x, self.u, "reported")[0]


class CycleResult(NamedTuple):
    posterior: Array
    """What the filter stores until the next hit."""
    step: Scalar
    """The solver's step to try next."""
    mean: Array
    """`mean` and `std` describe the plant's state, then the unknowns and the biases."""
    std: Array
    innovations: Innovations


class _FilterState(NamedTuple):
    started: Scalar
    time: Scalar
    u: Array
    step: Scalar
    innovations: Array
    posterior: Array


class Filter(FilterSettings, Alarming, Logging, ABC):
    """A recursive filter. At each hit it predicts, with the inputs held, and corrects with `y`."""

    @abstractmethod
    def initial_distribution(self) -> Array:
        """The value of the stored `posterior` before the first hit."""

    @abstractmethod
    def cycle(self, posterior: SX, hit: Hit) -> CycleResult:
        """Predicts from the last hit's `posterior`, and corrects with this hit's readings."""

    @abstractmethod
    def log_entries(self, posterior: SX) -> Array:
        """The entries to log after the innovations, starting with any `covariance_factors`."""

    def initial_state(self) -> Array:
        return [np.zeros(sum(self._header_sizes())), self.initial_distribution()]

    def initial_output(self) -> Array:
        defaults = self.input_ports()[1].default
        u = symbolic.column(0.0 if defaults is None else defaults, self.incoming[1].size)
        model, u = self._augmented, u[: self.model.input_size, 0]
        mean, jacobian = symbolic.linearised(
            lambda x: model.output(0, x, u, "reported")[0], model.initial_state()
        )
        std = row_norms(jacobian @ self._initial_noise.factor())
        return self._ports(mean, std, SX.nan(self.incoming[0].size))

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        stored, (y, u) = self._unpack(x), self.split(u)
        u, steps = u[: self.model.input_size, 0], self._model_hits
        now = steps.last(t) if steps else t
        before = casadi.if_else(stored.started, stored.time, now)
        noise_scale = stored.started
        if self._noise_period is not None:
            # At the first hit no time has passed, and the square root has no derivative at 0.
            noise_scale = casadi.if_else(
                now > before, casadi.sqrt((now - before) / self._noise_period), 0
            )
        present = symbolic.present(y)
        if self._held:
            present *= self.row[: y.numel()]
        hit = Hit(
            self._augmented,
            steps or Method(self.solver, self.rtol, self.atol),
            stored.started,
            Interval(before, now, stored.u, stored.step),
            noise_scale * self._process_noise.factor(),
            t,
            u,
            casadi.if_else(present, y, 0),
            present,
            self._measurement_noise.factor(),
        )
        self._check_unknowns_are_used(hit)
        posterior, step, mean, std, diagnostics = self.cycle(stored.posterior, hit)
        if steps and u.numel():  # a sampled model reads its inputs at its own hits alone
            u = casadi.if_else(stored.started * (now == before), stored.u, u)
        innovation = casadi.if_else(present, diagnostics.innovation, np.nan)
        return self._ports(mean, std, innovation), [1, now, u, step, list(diagnostics), posterior]

    def alarms(self, t: Scalar, x: Array, u: Array) -> Mapping[str, Scalar]:
        stored = self._unpack(x)
        last = Innovations(*symbolic.split(stored.innovations, self._innovation_sizes()))
        return {
            _NO_INPUT: 1 - symbolic.finite(stored.u),
            _INFINITE: symbolic.finite(last.predicted) * (1 - symbolic.finite(last.innovation)),
            _DIVERGED: 1 - symbolic.finite(x),
        }

    def log(self, t: Scalar, x: Array, u: Array) -> Array:
        """The `Innovations`, whose first entry is the log-likelihood, and then `log_entries`."""
        stored = self._unpack(x)
        return [stored.innovations, self.log_entries(stored.posterior)]

    def innovations(self, recording: Recording) -> Innovations:
        return Innovations.of_log(recording.log.values, self.incoming[0].size)

    def covariance_factors(self, recording: Recording) -> np.ndarray | None:
        """The factor S of the covariance S Sᵀ at each hit, or None if it was not logged."""
        if not self._logs_covariance:
            return None
        size, first = self._state_size, sum(self._innovation_sizes())
        columns, rows = np.triu_indices(size)
        factors = np.zeros((len(recording.log.time), size, size))
        factors[:, rows, columns] = recording.log.values[:, first : first + len(rows)]
        return factors

    def reported_size(self) -> int:
        return self.outgoing[0].size + len(self._extra_names())

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        found = innovations.scores(recording.log.time, self.innovations(recording))
        if "unknowns" in recording.outputs:
            names = recording.outputs["unknowns"].signal.channels
            for port in ("unknowns", "unknowns_std"):
                last = recording.outputs[port].values[-1].tolist()
                found[port] = dict(zip(names, last, strict=True))
        return found

    def figures(self, recording: Recording) -> Iterable[Figure]:
        log = self.innovations(recording)
        return innovations.figures(recording.log.time, log, self.incoming[0].channels)

    def _innovation_sizes(self) -> list[int]:
        return Innovations.sizes(self.incoming[0].size)

    def _header_sizes(self) -> list[int]:
        return [1, 1, self.model.input_size, 1, sum(self._innovation_sizes())]

    def _unpack(self, x: SX) -> _FilterState:
        sizes = self._header_sizes()
        return _FilterState(*symbolic.split(x, [*sizes, x.numel() - sum(sizes)]))

    def _ports(self, mean: SX, std: SX, innovation: SX) -> tuple[SX, ...]:
        sizes = [self.outgoing[0].size, mean.numel() - self.outgoing[0].size]
        means, stds = symbolic.split(mean, sizes), symbolic.split(std, sizes)
        return (means[0], stds[0], innovation, means[1], stds[1])[: len(self.outgoing)]

    def _check_unknowns_are_used(self, hit: Hit) -> None:
        if not self.unknowns:
            return
        x = SX.sym("x", self._state_size)
        size = x.numel() - len(self.unknowns) - len(self.biases)
        equations = casadi.vertcat(hit.model.dynamics(hit.t, x, hit.u)[:size], hit.readings(x))
        for place, name in enumerate(self.unknowns, size):
            if not casadi.depends_on(equations, x[place]):
                raise InputError(
                    f"neither the state nor the readings depend on '{name}', so it cannot be "
                    "estimated. Remove it.",
                    key=("unknowns", name),
                )
