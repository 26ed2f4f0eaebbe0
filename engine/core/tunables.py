"""Separates components into their structure and the values of their tunable parameters.

The structure decides the trace, so its digest, the *structure key*, identifies a compiled plan.
A digest covers data and senseloop's own code. What *user code* does cannot be told from its source,
so the digest of a value that has any is marked as uncertain.
"""

import dataclasses
import hashlib
import inspect
import pickle
import typing
import uuid
from collections.abc import Mapping
from datetime import date, timedelta
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import casadi
import numpy as np
from pydantic import BaseModel

from senseloop.engine.cache import UNCERTAIN
from senseloop.engine.core.signals import Signal
from senseloop.engine.parameters import TUNABLE, Component, memo_of

_Value = TypeVar("_Value")
_PLAIN = (bytes, complex, range, slice, date, timedelta, Fraction, np.generic, set, frozenset)
"""Types whose `repr` is their whole content."""


def fingerprint(value: Any) -> str:
    """A digest of the whole content of a value, with that of the files it names.

    It is uncertain if the value has user code, or names a file that cannot be read.
    """
    walk = _Digest()
    walk.visit(value, tunable=False, separable=False)
    return walk.key()


def structure_and_values(value: Any) -> tuple[str, np.ndarray]:
    """The structure key, and the tunable values in the order that `with_symbols` uses."""
    walk = _StructureKey()
    walk.visit(value, tunable=False, separable=True)
    return walk.key(), np.concatenate(walk.values)


def user_classes(value: Any) -> frozenset[type]:
    """The classes in a value that bring user code: those of plugins, and of unknown objects."""
    walk = _StructureKey()
    walk.visit(value, tunable=False, separable=True)
    return frozenset(walk.user_classes)


def with_symbols(value: _Value) -> tuple[_Value, casadi.SX, np.ndarray]:
    """A copy with a symbol in place of each tunable value, the symbols, and their values."""
    walk = _Substitution()
    copy: _Value = walk.visit(value, tunable=False, separable=True)
    return copy, casadi.vcat(walk.symbols), np.concatenate(walk.values)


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


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("senseloop.")


class _Walk:
    """A visitor of nested components, dataclasses and containers.

    An array is `tunable` if its type says so, and `separable` unless a component around it has
    `tunable = False`. One that is both goes to `parameter`, and all other leaves go to `fixed`.
    """

    def __init__(self) -> None:
        self.values = [np.zeros(0)]

    def visit(self, value: Any, tunable: bool, separable: bool) -> Any:
        if tunable and separable and isinstance(value, float | np.ndarray):
            array = np.asarray(value)
            self.values.append(array.T[array.T != 0] if array.ndim == 2 else array.ravel())
            return self.parameter(array)
        if value is None or isinstance(value, str | int | float | np.ndarray):
            return self.fixed(value)
        if isinstance(value, Signal):
            return self.fixed(value.shape() if separable else value)
        if isinstance(value, list | tuple):
            self.write("sequence", len(value))
            items = [self.visit(item, tunable, separable) for item in value]
            return value._make(items) if hasattr(value, "_make") else type(value)(items)
        if isinstance(value, Mapping):
            self.write("mapping", *value)
            return {key: self.visit(item, tunable, separable) for key, item in value.items()}
        if isinstance(value, BaseModel):
            return self.component(value, separable and getattr(value, "tunable", True))
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [field.name for field in dataclasses.fields(value) if field.compare]
            parts = self.attributes(value, {n: getattr(value, n) for n in names}, separable)
            return self.rebuilt(value, parts, {})
        return self.fixed(value)

    def component(self, value: BaseModel, separable: bool) -> Any:
        fields = {name: getattr(value, name) for name in type(value).model_fields}
        public = self.attributes(value, fields, separable)
        private = self.attributes(value, value.__pydantic_private__ or {}, separable)
        return self.rebuilt(value, public, private)

    def attributes(self, owner: Any, parts: Mapping[str, Any], separable: bool) -> dict[str, Any]:
        kind: type = type(owner)
        self.fixed(kind)
        tunable = tunable_attributes(kind)
        return {name: self.visit(part, name in tunable, separable) for name, part in parts.items()}

    def parameter(self, array: np.ndarray) -> Any:
        return array

    def fixed(self, value: Any) -> Any:
        return value

    def write(self, *words: Any) -> None:
        """Notes the shape of a container."""

    def rebuilt(self, value: Any, public: dict[str, Any], private: dict[str, Any]) -> Any:
        """The result for a component or dataclass, given those for its attributes."""
        return value


class _Substitution(_Walk):
    def __init__(self) -> None:
        super().__init__()
        self.symbols = [casadi.SX(0, 1)]

    def parameter(self, array: np.ndarray) -> casadi.SX:
        self.symbols.append(symbols := casadi.SX.sym("p", len(self.values[-1])))
        if array.ndim < 2:
            return symbols
        return casadi.SX(casadi.sparsify(casadi.DM(array)).sparsity(), symbols)

    def rebuilt(self, value: Any, public: dict[str, Any], private: dict[str, Any]) -> Any:
        if not isinstance(value, BaseModel):
            return dataclasses.replace(value, **public)
        copy = value.model_copy()
        # Replaced whole, so that nothing cached from the numbers reaches the trace.
        object.__setattr__(copy, "__dict__", public)
        object.__setattr__(copy, "__pydantic_private__", private)
        return copy


class _Digest(_Walk):
    def __init__(self) -> None:
        super().__init__()
        self.digest = hashlib.sha256()
        self.user_classes: set[type] = set()
        self.complete = True

    def key(self) -> str:
        certain = self.complete and not self.user_classes
        return ("" if certain else UNCERTAIN) + self.digest.hexdigest()

    def write(self, *words: Any) -> None:
        self.digest.update(repr(words).encode())

    def parameter(self, array: np.ndarray) -> None:
        self.write("tunable", array.shape, array.ndim == 2 and (array != 0).tobytes())

    def fixed(self, value: Any) -> None:
        if value is None or isinstance(value, str | int):
            self.write(value)
        elif isinstance(value, type):
            self.write(_is_ours(value) and value.__module__, value.__qualname__)
            if not _is_ours(value):
                self.user_classes.add(value)
        elif isinstance(value, np.ndarray) and value.dtype.hasobject:
            self.visit([value.shape, value.tolist()], False, False)
        elif isinstance(value, float | np.ndarray):
            array = np.asarray(value)
            self.write(array.shape, array.dtype.char)
            self.digest.update(array.tobytes())
        elif isinstance(value, Signal):
            clocks = [sorted(c.trains) if c else None for c in dict.fromkeys(value.clocks or ())]
            self.write(value.channels, value.nominal, value.lag, clocks, *value.meshes)
            for mesh in value.meshes.values():
                self.digest.update(np.array(mesh).tobytes())
        elif isinstance(value, Path):
            self.file(value)
        elif hasattr(value, "tocoo"):
            sparse = value.tocoo()
            self.visit([sparse.shape, sparse.row, sparse.col, sparse.data], False, False)
        elif isinstance(value, casadi.Function | casadi.DM):
            self.write(value.serialize())
        elif isinstance(value, _PLAIN) or _is_ours(type(value)):
            self.write(sorted(map(repr, value)) if isinstance(value, set | frozenset) else value)
        else:
            self.unknown(value)

    def file(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                self.write(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError:
            self.write(str(path))
            self.complete = False

    def unknown(self, value: Any) -> None:
        """An object such as a function or an interpolator, whose `repr` may leave out its data."""
        self.user_classes.add(type(value))
        try:
            self.digest.update(pickle.dumps(value))
        except Exception:  # then it equals nothing else
            self.write(uuid.uuid4())


class _StructureKey(_Digest):
    """Walks each component only once, since the runs of a study share most of theirs."""

    def component(self, value: BaseModel, separable: bool) -> None:
        memo = memo_of(value) if isinstance(value, Component) else {}
        if (name := f"structure {separable}") not in memo:
            _Walk.component(inner := _StructureKey(), value, separable)
            memo[name] = inner.digest.digest(), np.concatenate(inner.values), inner.user_classes
        digest, values, classes = memo[name]
        self.digest.update(digest)
        self.values.append(values)
        self.user_classes |= classes

    def file(self, path: Path) -> None:
        """The equations of a library block read no file, but those of a plugin may."""
        if self.user_classes:
            self.write(str(path))
