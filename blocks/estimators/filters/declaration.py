"""The parameters and ports that all filters share."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from senseloop.blocks.estimators.measurement import Measures, Sensors
from senseloop.blocks.estimators.states import estimator_inputs
from senseloop.engine.compiling import ModelReference
from senseloop.engine.core import (
    Block,
    ChannelLimits,
    ChannelNumbers,
    ChannelSizes,
    Port,
    Signal,
)
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import (
    Component,
    Count,
    Fixed,
    Names,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    VectorOrMatrix,
)

_NONE: Any = {}


class Unknown(Component):
    """A constant or a bias that is estimated along with the state."""

    initial: Number | None = Field(None, description="First guess; else the model's, or no bias.")
    initial_std: PositiveNumber = Field(description="Standard deviation of that guess.")
    process_std: NonNegativeNumber = Field(0, description="Standard deviation of drift per sample.")


class FilterDeclaration(Block, ABC):
    linearises: ClassVar[bool] = False
    """Whether the filter works on its model's linearisation about the first estimate."""
    differentiates: ClassVar[bool] = False
    """Whether it needs the derivatives of its model."""

    model: ModelReference = Field(description="The block, `models` entry or reduced model to copy.")
    sensors: Sensors = None
    measures: Measures = None
    period: PositiveNumber | None = Field(
        None, description="Sample time. If absent, it runs whenever `y` has a new sample."
    )
    input_period: PositiveNumber | None = Field(
        None, description="How often to sample a `u` that varies smoothly; at each hit if absent."
    )
    angles: Names = Field([], description="Readings that wrap at ±π.")
    measurement_std: ChannelSizes | None = Field(
        None, description="Standard deviation of each reading; that of `sensors` if absent."
    )
    measurement_covariance: VectorOrMatrix | None = Field(None, description="Or their covariance.")
    process_std: ChannelSizes | None = Field(
        None, description="Standard deviation of each state's process noise in one sample."
    )
    process_covariance: VectorOrMatrix | None = Field(None, description="Or its covariance.")
    process_period: PositiveNumber | None = Field(
        None, description="The time in which that noise builds up; the sample time if absent."
    )
    initial: ChannelNumbers | None = Field(
        None, description="First estimate; the model's if absent."
    )
    initial_std: ChannelSizes | None = Field(None, description="Standard deviation of `initial`.")
    initial_covariance: VectorOrMatrix | None = Field(None, description="Or its covariance.")
    lower: ChannelLimits = Field(_NONE, description="Lower bounds on states and unknowns.")
    upper: ChannelLimits = Field(_NONE, description="Upper bounds on states and unknowns.")
    gate: PositiveNumber | None = Field(
        None,
        description="Rejects a reading that is off by more than this many standard deviations.",
    )
    constants: dict[str, Number] = Field({}, description="Other values for the model's constants.")
    unknowns: dict[str, Unknown] = Field(
        {}, description="Constants of the model, or parameters of the diagram, to estimate."
    )
    biases: dict[str, Unknown] = Field({}, description="Readings whose bias is to be estimated.")
    forecast: PositiveNumber | None = Field(
        None, description="How far ahead the port `forecast` predicts the state, with `u` held."
    )
    delay_order: Annotated[Count, Field(ge=4, le=64)] = Field(
        16, description="States that stand for a delay between two states of the model."
    )
    max_pending: Annotated[Count, Field(le=200)] = Field(
        8, description="In a live run: how many late readings of one input can be under way."
    )
    solver: Literal["auto", "rk45", "bdf", "rosenbrock"] = Field(
        "auto", description="The solver that integrates a continuous model between samples."
    )
    rtol: Annotated[Fixed, Field(ge=1e-14, lt=1)] = Field(1e-6, description="Relative tolerance.")
    atol: Annotated[Fixed, Field(gt=0)] = Field(1e-9, description="Absolute tolerance.")

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        kinds = ("measurement", "process", "initial")
        pairs = [("sensors", "measures"), *((f"{one}_std", f"{one}_covariance") for one in kinds)]
        given = [[name for name in pair if getattr(self, name) is not None] for pair in pairs]
        for names in given:
            if len(names) > 1:
                raise InputError(f"give `{names[0]}` or `{names[1]}`, not both.", key=(names[1],))
        if self.sensors is None and not given[1]:
            raise ValueError("it needs the readings' noise. Give `measurement_std`, or `sensors`.")
        if not (given[2] or given[3] or self.unknowns or self.biases):
            raise ValueError(
                "it would trust its model and ignore `y`. Give `process_std` and `initial_std`."
            )
        return self

    def input_ports(self) -> Sequence[Port]:
        return estimator_inputs(self.model)

    def output_ports(self) -> Sequence[str]:
        extra = ("unknowns", "unknowns_std") if self.unknowns or self.biases else ()
        outputs = ("outputs", "outputs_std") if len(self.model.outputs) > 1 else ()
        forecast = () if self.forecast is None else ("forecast",)
        return "estimate", "std", "innovation", *extra, *outputs, *forecast

    def output_signals(self) -> Sequence[Signal]:
        model, extra = self.model, Signal(self._extra_names())
        others = [
            replace(signal, channels=(port,)) if signal.size == 1 else signal
            for port, signal in model.output_signals.items()
            if port != model.state_port
        ]
        signals = {
            "estimate": model.state_signal,
            "unknowns": extra,
            "outputs": Signal.stack(others),
        }
        signals |= dict.fromkeys(["std", "forecast"], model.state_signal)
        signals |= {"innovation": self.incoming[0].shape()}
        return [signals[port.removesuffix("_std")].sampled_by(None) for port in self.output_ports()]

    def _extra_names(self) -> tuple[str, ...]:
        return *self.unknowns, *(f"bias.{name}" for name in self.biases)
