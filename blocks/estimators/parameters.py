"""Puts symbols in place of a diagram's `parameters` in a model, so that they can be estimated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from typing import Any

import casadi
import numpy as np

from senseloop.blocks.design.reduction.galerkin import ReducedModel
from senseloop.blocks.plants.plant import Plant
from senseloop.engine import language, symbolic
from senseloop.engine.core import Block, tunable_attributes
from senseloop.engine.diagram import Netlist, Subsystem
from senseloop.engine.errors import InputError
from senseloop.engine.language import Tree
from senseloop.engine.model import Model
from senseloop.engine.parameters import Component, Formula, Scalar


@dataclass(frozen=True)
class Binding:
    """How one block depends on the unknowns. The expressions have no other names."""

    parameters: Mapping[str, Tree]
    """For its formulas: the parameters of its diagram that depend on them."""
    fields: Mapping[str, tuple[Tree, ...]]
    """The entries of its numbers, vectors and matrices that do, row by row."""


def bindings(netlist: Netlist, name: str, unknowns: Mapping[str, Tree]) -> dict[str, Binding]:
    """For each part of the model of the entry `name`. `unknowns` are by parameter."""
    return {
        part.removeprefix(name).removeprefix("."): binding
        for part, binding in _bindings(netlist, name, _dependent(netlist, unknowns))
    }


def with_parameters(
    model: Model, bound: Mapping[str, Binding], values: Mapping[str, Scalar]
) -> Model:
    """The model for those values of the unknowns."""
    parts = dict(model.parts)
    if isinstance(reduced := model.block, ReducedModel) and bound:
        full = with_parameters(reduced.model, bound, values)
        parts[""] = replace(parts[""], block=reduced.model_copy(update={"model": full}))
        return replace(model, parts=parts)
    for name, binding in bound.items():
        scope = {key: language.evaluate(tree, values) for key, tree in binding.parameters.items()}
        block, fields = _with_scope(parts[name].block, scope), {}
        for field, trees in binding.fields.items():
            entries = symbolic.column([language.evaluate(tree, values) for tree in trees])
            rows, columns = casadi.SX(getattr(block, field)).shape
            fields[field] = entries.reshape((columns, rows)).T
        parts[name] = replace(parts[name], block=block.model_copy(update=fields))
    return replace(model, parts=parts) if bound else model


def _bindings(
    netlist: Netlist, name: str, trees: Mapping[str, Tree]
) -> Iterator[tuple[str, Binding]]:
    entry, block = netlist.entries[name], netlist.blocks.get(name) or netlist.models[name]
    if entry.role == "input":
        return
    spec = reduce(getitem, entry.key, entry.document.data)
    if isinstance(block, Subsystem):
        given = spec.get("parameters", {}).items()
        passed = {key: _inlined(one, netlist, trees)[0] for key, one in given if _reads(one, trees)}
        inner = _dependent(block.netlist, passed)
        for own in block.netlist.blocks if passed else ():
            yield from (
                (f"{name}.{part}", one) for part, one in _bindings(block.netlist, own, inner)
            )
        return
    numeric = [
        key for key in spec if isinstance(getattr(block, key, None), float | int | np.ndarray)
    ]
    fields = {
        key: _inlined(spec[key], netlist, trees) for key in numeric if _reads(spec[key], trees)
    }
    tunable = tunable_attributes(type(block))
    derived = (
        any(one.startswith("_") for one in tunable) or type(block).timetable is not Block.timetable
    )
    for key in fields:
        if (
            key not in tunable
            or key in ("period", "offset")
            or not block.tunable
            or (derived and not isinstance(block, Plant))
        ):
            raise InputError(
                f"it decides `{key}` of '{name}', which cannot change during a run. Use it in "
                "formulas, gains and coefficients only."
            )
    yield name, Binding(trees, fields)


def _dependent(netlist: Netlist, unknowns: Mapping[str, Tree]) -> dict[str, Tree]:
    """The `unknowns`, and the parameters that are computed from them."""
    given, trees = netlist.document.data.get("parameters") or {}, dict(unknowns)
    names = set(trees)
    while more := [key for key in given if key not in names and _reads(given[key], names)]:
        names.update(more)
    while waiting := names - trees.keys():
        for key in [key for key in waiting if not _reads(given[key], waiting)]:
            trees[key], *others = _inlined(given[key], netlist, trees)
            if others:
                raise InputError(
                    f"the list '{key}' depends on it. Write that list where it is used."
                )
    return trees


def _reads(value: Any, names: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_reads(item, names) for item in value)
    return isinstance(value, str) and any(n in names for n in language.names(language.parse(value)))


def _inlined(value: Any, netlist: Netlist, trees: Mapping[str, Tree]) -> tuple[Tree, ...]:
    """Each entry of a number, an expression or nested lists of them, in terms of the unknowns."""

    def inlined(tree: Tree) -> Tree:
        if isinstance(tree, tuple):
            return (tree[0], *map(inlined, tree[1:]))
        if not isinstance(tree, str) or tree not in netlist.parameters:
            return tree
        if tree not in trees and np.size(netlist.parameters[tree]) != 1:
            raise InputError(f"it is combined with the list '{tree}'. Write out each entry.")
        return trees[tree] if tree in trees else float(np.ravel(netlist.parameters[tree])[0])

    if isinstance(value, list | tuple):
        return tuple(tree for item in value for tree in _inlined(item, netlist, trees))
    return (inlined(language.parse(value)) if isinstance(value, str) else float(value),)


def _with_scope(value: Any, scope: Mapping[str, Scalar]) -> Any:
    """The value with other parameters in each formula that it holds."""
    if isinstance(value, Formula):
        return replace(
            value, values={key: scope.get(key, old) for key, old in value.values.items()}
        )
    if isinstance(value, Component):
        fields = type(value).model_fields
        return value.model_copy(
            update={key: _with_scope(getattr(value, key), scope) for key in fields}
        )
    if isinstance(value, dict):
        return {key: _with_scope(item, scope) for key, item in value.items()}
    return [_with_scope(item, scope) for item in value] if isinstance(value, list) else value
