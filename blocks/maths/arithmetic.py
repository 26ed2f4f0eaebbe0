"""Gains, sums and products."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from senseloop.engine.core import Block, Port, Signal
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Scalar, VectorOrMatrix


def numbered_ports(count: int) -> list[Port]:
    return [Port(f"in{number}") for number in range(1, count + 1)]


def _made_of(symbols: str) -> AfterValidator:
    def validate(text: str) -> str:
        text = text.replace(" ", "")
        if not text or text.strip(symbols):
            raise ValueError(
                f'expected one of {" and ".join(symbols)} for each input, as in "{symbols}".'
            )
        return text

    return AfterValidator(validate)


class Gain(Block):
    """y = gain · u: channel by channel, or a matrix product if `gain` is a list of rows."""

    gain: VectorOrMatrix = Field(description="A number, one for each channel, or a matrix.")

    def output_signals(self) -> Sequence[Signal]:
        if self.gain.ndim == 1:
            return super().output_signals()
        return [Signal.of_size(len(self.gain)).following(self.incoming)]

    def prepare(self) -> None:
        if self.gain.ndim == 2 and self.gain.shape[1] != self.incoming[0].size:
            raise InputError(
                f"the matrix has {self.gain.shape[1]} columns but the input has "
                f"{self.incoming[0].size} channels. Give it a column for each.",
                key=("gain",),
            )

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        is_matrix = self.gain.shape == (self.outgoing[0].size, u.numel())
        return self.gain @ u if is_matrix else self.gain * u


class Sum(Block):
    """y = ± in1 ± in2 ± ..."""

    signs: Annotated[str, _made_of("+-")] = Field("++", description="+ or - for each input.")

    def input_ports(self) -> Sequence[Port]:
        return numbered_ports(len(self.signs))

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        terms = zip(self.signs, self.split(u), strict=True)
        return sum(term if sign == "+" else -term for sign, term in terms)


class Product(Block):
    """y = in1 · in2 · ..., dividing by each input whose operation is /."""

    operations: Annotated[str, _made_of("*/")] = Field("**", description="* or / for each input.")

    def input_ports(self) -> Sequence[Port]:
        return numbered_ports(len(self.operations))

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        product = 1.0
        for operation, factor in zip(self.operations, self.split(u), strict=True):
            product = product * factor if operation == "*" else product / factor
        return product
