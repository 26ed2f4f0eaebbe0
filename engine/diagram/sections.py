"""The top level of a diagram file."""

from typing import Any

from pydantic import Field, field_validator, model_validator

from senseloop.engine.parameters import Component, Name, names_with_defaults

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
