"""Parts a description into its structure, which decides the trace, and its tunable values."""

import dataclasses
import hashlib
import inspect
import typing
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import casadi
import numpy as np
from pydantic import BaseModel

from senseloop.engine.cache import notes_on
from senseloop.engine.core.signals import Signal
from senseloop.engine.parameters import TUNABLE

_Value = TypeVar("_Value")


def fingerprint(value: Any) -> str:
    """A digest of the whole content of a value, with that of the files it names."""
    walk = _Walk(None)
    walk.visit(value, tunable=False, open_=False)
    return walk.digest.hexdigest()


def structure_and_values(value: Any) -> tuple[str, np.ndarray]:
    """A digest of the structure, and the tunable values in the order that `with_symbols` uses."""
    walk = _Separation()
    walk.visit(value, tunable=False, open_=True)
    return walk.digest.hexdigest(), np.concatenate(walk.values)


def with_symbols(value: _Value) -> tuple[_Value, casadi.SX]:
    """A copy with a symbol in place of each tunable value, and all those symbols."""
    symbols = [casadi.SX(0, 1)]

    def symbol(array: np.ndarray) -> casadi.SX:
        if array.ndim < 2:
            symbols.append(casadi.SX.sym("p", array.size))
            return symbols[-1]
        pattern = casadi.sparsify(casadi.DM(array)).sparsity()
        symbols.append(casadi.SX.sym("p", pattern.nnz()))
        return casadi.SX(pattern, symbols[-1])

    lifted: _Value = _Walk(symbol, copies=True).visit(value, tunable=False, open_=True)
    return lifted, casadi.vcat(symbols)


@cache
def tunable_attributes(kind: type) -> frozenset[str]:
    """The fields and private attributes whose type mentions a tunable one."""

    def mentions(hint: Any) -> bool:
        return hint is TUNABLE or any(map(mentions, typing.get_args(hint)))

    hints: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        if base is not BaseModel:
            hints |= inspect.get_annotations(base, eval_str=True)
    return frozenset(name for name, hint in hints.items() if mentions(hint))


@cache
def _identity(kind: type) -> str:
    """A class's name and the state of its source file, so that an edited plugin counts as new."""
    try:
        source = hashlib.sha256(Path(inspect.getfile(kind)).read_bytes()).hexdigest()
    except (OSError, TypeError):
        source = str(id(kind))
    local = id(kind) if "<locals>" in kind.__qualname__ else ""
    return f"{kind.__qualname__}{source}{local}"


class _Walk:
    """One pass over nested components. Within an `open_` one, tunable arrays go to `leaf`."""

    def __init__(self, leaf: Callable[[np.ndarray], Any] | None, *, copies: bool = False) -> None:
        self.leaf, self.copies = leaf, copies
        self.digest = hashlib.sha256()

    def write(self, *words: Any) -> None:
        self.digest.update(repr(words).encode())

    def visit(self, value: Any, tunable: bool, open_: bool) -> Any:
        if isinstance(value, float | np.ndarray):
            array = np.asarray(value)
            if tunable and open_ and self.leaf:
                self.write("tunable", array.shape, array.ndim == 2 and (array != 0).tobytes())
                return self.leaf(array)
            self.write(array.shape, array.dtype.char)
            self.digest.update(array.tobytes())
        elif value is None or isinstance(value, str | int):
            self.write(value)
        elif isinstance(value, Signal):
            return self.signal(value.shape() if open_ else value)
        elif isinstance(value, list | tuple):
            self.write("sequence", len(value))
            items = [self.visit(item, tunable, open_) for item in value]
            return value._make(items) if hasattr(value, "_make") else type(value)(items)
        elif isinstance(value, Mapping):
            self.write("mapping", *value)
            return {key: self.visit(item, tunable, open_) for key, item in value.items()}
        elif isinstance(value, BaseModel):
            return self.model(value, open_ and getattr(value, "tunable", True))
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [field.name for field in dataclasses.fields(value) if field.compare]
            parts = self.attributes(value, {name: getattr(value, name) for name in names}, open_)
            return dataclasses.replace(value, **parts) if self.copies else value
        else:
            self.other(value)
        return value

    def signal(self, signal: Signal) -> Signal:
        clocks = [sorted(c.trains) if c else None for c in dict.fromkeys(signal.clocks or ())]
        self.write(signal.channels, signal.nominal, signal.lag, clocks, *signal.meshes)
        for mesh in signal.meshes.values():
            self.digest.update(np.array(mesh).tobytes())
        return signal

    def model(self, value: BaseModel, open_: bool) -> BaseModel:
        fields = {name: getattr(value, name) for name in type(value).model_fields}
        public = self.attributes(value, fields, open_)
        private = self.attributes(value, value.__pydantic_private__ or {}, open_)
        if not self.copies:
            return value
        copy = value.model_copy()
        # Replaced whole, so that nothing cached from the numbers reaches the trace.
        object.__setattr__(copy, "__dict__", public)
        object.__setattr__(copy, "__pydantic_private__", private)
        return copy

    def attributes(self, owner: Any, parts: Mapping[str, Any], open_: bool) -> dict[str, Any]:
        kind: type = type(owner)
        self.write(_identity(kind))
        tunable = tunable_attributes(kind)
        return {name: self.visit(part, name in tunable, open_) for name, part in parts.items()}

    def other(self, value: Any) -> None:
        if isinstance(value, Path):
            with value.open("rb") as file:
                self.write(hashlib.file_digest(file, "sha256").hexdigest())
        elif isinstance(value, type):
            self.write(_identity(value))
        elif hasattr(value, "tocoo"):
            sparse = value.tocoo()
            self.visit([sparse.shape, sparse.row, sparse.col, sparse.data], False, False)
        elif isinstance(value, casadi.Function | casadi.DM):
            self.write(value.serialize())
        else:
            self.write(sorted(value) if isinstance(value, set | frozenset) else value)


class _Separation(_Walk):
    """Walks each component once in its life, as the runs of a study share most of theirs."""

    def __init__(self) -> None:
        values = self.values = [np.zeros(0)]
        super().__init__(lambda a: values.append(a.T[a.T != 0] if a.ndim == 2 else a.ravel()))

    def model(self, value: BaseModel, open_: bool) -> BaseModel:
        notes, name = notes_on(value), f"separated {open_}"
        if name not in notes:
            _Walk.model(inner := _Separation(), value, open_)
            notes[name] = inner.digest.digest(), np.concatenate(inner.values)
        self.digest.update(notes[name][0])
        self.values.append(notes[name][1])
        return value
