"""The search space of sensor networks that a diagram's catalogues allow."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from senseloop.blocks.sensors.catalogue import Sensor, candidate_sensors
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError
from senseloop.studies.task import Case

Network = tuple[int, ...]
"""For each place, 0 for no sensor, or the number of one of its sensors."""


class Place(NamedTuple):
    name: str
    block: str
    reading: int
    sensors: Sequence[Sensor]


@dataclass(frozen=True)
class _Array:
    """A `SensorArray` as the diagram has it."""

    readings: tuple[str, ...]
    noise: list[float]
    dropout: list[float]


class Space:
    """All networks that can be built from the catalogues of a diagram's sensor arrays.

    An absent sensor is modelled as a reading that always drops out. So all networks share one
    compiled plan, and each sensor has the same noise in every network (common random numbers).
    """

    def __init__(self, circuit: Circuit) -> None:
        blocks = {
            name: block
            for name, block in circuit.blocks.items()
            if isinstance(block, SensorArray) and block.catalogue
        }
        if not blocks:
            raise InputError(
                "no SensorArray has a `catalogue`. Give one a list of sensors, as in "
                "`catalogue: [{place: T, accuracy: 1%, cost: 2}]`.",
                file=circuit.netlist.document.file,
            )
        self.arrays = {
            name: _Array(
                block.outgoing[0].channels,
                block.noise_levels(block.incoming[0]).tolist(),
                block.dropout_probabilities().tolist(),
            )
            for name, block in blocks.items()
        }
        self.places = [
            Place(f"{name}." * (len(blocks) > 1) + block.outgoing[0].channels[i], name, i, sensors)
            for name, block in blocks.items()
            for i, sensors in candidate_sensors(block.catalogue, block.outgoing[0]).items()
        ]
        self.options = [len(place.sensors) + 1 for place in self.places]
        self.size = math.prod(self.options)
        self.best: Network = tuple(count - 1 for count in self.options)
        """The most accurate sensor at every place."""

    def cost(self, network: Network) -> float:
        return _rounded(sum(sensor.cost for _, sensor in self.fitted(network)))

    def fitted(self, network: Network) -> Iterator[tuple[Place, Sensor]]:
        pairs = zip(self.places, network, strict=True)
        return ((place, place.sensors[number - 1]) for place, number in pairs if number)

    def exceeds(self, count: int, budget: float) -> bool:
        """Whether over `count` networks fit the budget, counted by dynamic programming."""
        by_cost = Counter({0.0: 1})
        for place in self.places:
            for (spent, ways), sensor in itertools.product([*by_cost.items()], place.sensors):
                if (cost := _rounded(spent + sensor.cost)) <= budget:
                    by_cost[cost] += ways
            if by_cost.total() > count:
                return True
        return False

    def within(self, budget: float) -> list[Network]:
        """All networks within the budget. Partial networks over budget are pruned early."""
        partial: list[tuple[Network, float]] = [((), 0.0)]
        for place in self.places:
            prices = [0.0, *(sensor.cost for sensor in place.sensors)]
            partial = [
                ((*network, number), cost)
                for network, spent in partial
                for number, price in enumerate(prices)
                if (cost := _rounded(spent + price)) <= budget
            ]
        return [network for network, _ in partial]

    def label(self, network: Network) -> str:
        return ", ".join(f"{p.name} {s.accuracy}" for p, s in self.fitted(network)) or "none"

    def case(self, network: Network, *, readable: bool = False) -> Case:
        """The diagram values for a network: lists, which share one plan, or named if `readable`."""
        noise: dict[str, list[Any]] = {name: [*a.noise] for name, a in self.arrays.items()}
        dropout = {name: [*array.dropout] for name, array in self.arrays.items()}
        for place, number in zip(self.places, network, strict=True):
            sensor = place.sensors[number - 1]  # for an absent one, the best, which is never read
            noise[place.block][place.reading] = sensor.accuracy if readable else sensor.std
            if not number:
                dropout[place.block][place.reading] = 1.0
            elif dropout[place.block][place.reading] == 1:  # as in the winner of another study
                dropout[place.block][place.reading] = 0.0
        return {
            f"{name}.{key}": dict(zip(array.readings, values, strict=True)) if readable else values
            for name, array in self.arrays.items()
            for key, values in (("noise_std", noise[name]), ("dropout", dropout[name]))
        }


def _rounded(cost: float) -> float:
    """Removes floating-point error, so that costs of 0.1 and 0.2 fit a budget of 0.3."""
    return float(f"{cost:.12g}")
