"""The `simulation` section of a diagram."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Component, Fixed, Integer
from senseloop.engine.solvers import FIXED_STEP, Solver

_LATEST = 1e100
_Positive = Annotated[Fixed, Field(gt=0)]


class Simulation(Component):
    """The span of the run, its solver and its seed."""

    start: Fixed = Field(
        0, description="Time at the start; a data file's first if `stop` is absent too."
    )
    stop: Fixed | None = Field(None, description="Time at the end; a data file's last if absent.")
    output_period: _Positive | None = Field(
        None,
        description="Time between recorded rows. If absent: a data file's times, or 500 intervals.",
    )
    solver: Solver = Field(
        "auto", description="With a fixed `step`: euler, rk4, implicit. The others choose theirs."
    )
    step: _Positive | None = Field(None, description="Step of a fixed-step solver.")
    rtol: Annotated[Fixed, Field(ge=1e-14, lt=1)] = Field(1e-6, description="Relative tolerance.")
    atol: _Positive = Field(1e-9, description="Absolute tolerance.")
    seed: Annotated[Integer, Field(ge=0)] = Field(0, description="Seed of all random blocks.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise InputError(
                f"`stop` ({self.stop:g}) is not after `start` ({self.start:g}). Raise it.",
                key=("stop",),
            )
        if max(abs(self.start), abs(self.stop or 0)) > _LATEST:
            message = f"the run is past the limit of {_LATEST:g} in time. Use a larger unit."
            raise InputError(message, key=("stop",))
        if self.solver in FIXED_STEP and self.step is None:
            raise InputError(
                f"the solver '{self.solver}' takes fixed steps. Give `step` as well.",
                key=("solver",),
            )
        return self
