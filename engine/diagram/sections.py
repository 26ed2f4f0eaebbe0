"""The top level of a diagram file, and its `simulation` section."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Component, Fixed, Integer, Name, names_with_defaults
from senseloop.engine.solvers import FIXED_STEP, Solver

FORMAT = 1


class Sections(Component):
    """A diagram file. What each section holds is checked by whoever reads it."""

    format: int = Field(FORMAT, description="Version of the file format.")
    title: str = Field("", description="Heading of the report.")
    description: str = Field("", description="Markdown, shown in the report.")
    parameters: dict[Name, Any] = Field({}, description="Named numbers for use in expressions.")
    inputs: dict[str, Any] = Field(
        {}, description="As a subsystem: its input names, or a mapping from each to its default."
    )
    outputs: dict[str, str] = Field({}, description="As a subsystem: the signal of each output.")
    models: dict[str, Any] = Field({}, description="Blocks that are not run, for others to copy.")
    design: dict[str, Any] = Field({}, description="Steps that are worked out before the run.")
    blocks: dict[str, Any] = Field({}, description="The blocks that run, by name.")
    wires: list[Any] = Field([], description="Chains such as `block.port -> block.port`.")
    record: list[str] | None = Field(None, description="Signals to save; every output if absent.")
    simulation: dict[str, Any] = Field({}, description="Span, solver and seed.")
    positions: dict[str, tuple[float, float]] = Field(
        {}, description="Where the editor shows each block."
    )

    @model_validator(mode="before")
    @classmethod
    def _without_empty_sections(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise ValueError("a diagram is a mapping with the keys blocks, wires and simulation.")
        return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}

    @field_validator("inputs", mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        return names_with_defaults(value)

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value != FORMAT:
            raise ValueError(f"this senseloop reads format {FORMAT}, not {value}. Upgrade it.")
        return value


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
    max_step: _Positive | None = Field(
        None, description="Longest step of a variable-step solver; 1/200 of the run if absent."
    )
    rtol: Annotated[Fixed, Field(ge=1e-14, lt=1)] = Field(1e-6, description="Relative tolerance.")
    atol: _Positive = Field(
        1e-9, description="Absolute tolerance. If absent, a state far below 1 gets less."
    )
    time_unit: str = Field("", description="A label for the time axis. Nothing is converted.")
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
