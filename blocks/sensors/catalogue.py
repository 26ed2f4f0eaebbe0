"""Sensors that could be bought, for `senseloop network` to choose among."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import Field, field_validator

from senseloop.engine.core import ChannelSizes, ChannelValues, Signal
from senseloop.engine.errors import at_key
from senseloop.engine.parameters import Component, Fixed, Names


class Offer(Component):
    """A type of sensor that can be bought, and the places where it can be installed."""

    place: Names = Field(
        min_length=1, description="The readings, or fields of them, that it could give."
    )
    accuracy: ChannelSizes = Field(
        description="Standard deviation of its noise, such as 0.5 or 1%."
    )
    cost: Annotated[Fixed, Field(ge=0)] = Field(description="The price of one.")

    @field_validator("accuracy")
    @classmethod
    def _single(cls, accuracy: ChannelValues) -> ChannelValues:
        if accuracy.unnamed is None or len(accuracy.unnamed) != 1:
            raise ValueError("expected one size, such as 0.5 or 1%.")
        return accuracy


class Sensor(NamedTuple):
    """One candidate sensor for one reading."""

    std: float
    cost: float
    accuracy: str | float
    """As a diagram writes it."""


def candidate_sensors(catalogue: Sequence[Offer], readings: Signal) -> dict[int, list[Sensor]]:
    """The candidate sensors for each reading's index, sorted with the most accurate last."""
    found: dict[int, set[Sensor]] = {}
    for number, offer in enumerate(catalogue):
        amount, (relative,) = float(offer.accuracy.values[None][0]), offer.accuracy.percent[None]
        written = f"{amount:.15g}%" if relative else amount
        with at_key("catalogue", number):
            places = [place for name in offer.place for place in readings.find(name, ("place",))]
            sizes = offer.accuracy.on(readings.pick(places), ("accuracy",))
        for place, std in zip(places, sizes.tolist(), strict=True):
            found.setdefault(place, set()).add(Sensor(std, offer.cost, written))
    return {
        place: sorted(found[place], key=lambda s: (s.std, s.cost, str(s.accuracy)), reverse=True)
        for place in sorted(found)
    }
