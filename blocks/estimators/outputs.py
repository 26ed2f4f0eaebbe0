"""Finds a model's outputs by name."""

from collections.abc import Sequence

from senseloop.engine.core import Signal
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.model import Model, Tap


class ModelOutputs:
    def __init__(self, model: Model) -> None:
        self.model, self.ports = model, model.output_signals
        self.first, self.state = next(iter(self.ports)), model.state_port

    def port(self, port: str, pick: str = "") -> Tap:
        """An output, or a channel or field of it."""
        tap = self.model.outputs[port]
        return tap.narrowed(self.ports[port].find(pick)) if pick else tap

    def find(self, name: str) -> Tap:
        """A channel or field of the state, an output, or `output.channel`."""
        port, _, pick = name.partition(".")
        if name in self.ports[self.state].groups or name.isdecimal():
            return self.port(self.state, name)
        if port in self.ports:
            return self.port(port, pick)
        for port, signal in self.ports.items():
            if name in signal.groups:
                return self.port(port, name)
        known = [*self.ports[self.state].groups, *self.ports]
        raise InputError(f"its model has no state or output '{name}'. {suggest(name, known)}")

    def matching(self, signal: Signal) -> Sequence[Tap]:
        """The outputs with the same names as the channels of a signal; none if one is absent."""
        try:
            unnamed = any(map(str.isdecimal, signal.channels))
            return [] if unnamed else [self.find(name) for name in signal.channels]
        except InputError:
            return []
