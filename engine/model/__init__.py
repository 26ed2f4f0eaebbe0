"""`Model`: the one form in which solvers, estimators and analyses get a dynamic system."""

from senseloop.engine.model.continuous_form import ContinuousForm
from senseloop.engine.model.definitions import symbols_in
from senseloop.engine.model.hybrid import Alarm, HybridEquations
from senseloop.engine.model.model import Model
from senseloop.engine.model.parts import STATE, Input, Part, Regrouping, Tap
from senseloop.engine.model.switches import Kind, Switch
from senseloop.engine.model.traces import Trace

__all__ = [
    "STATE", "Alarm", "ContinuousForm", "HybridEquations", "Input", "Kind", "Model", "Part",
    "Regrouping", "Switch", "Tap", "Trace", "symbols_in",
]  # fmt: skip
