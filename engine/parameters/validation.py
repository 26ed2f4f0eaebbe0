"""Builds a component from plain data, and puts pydantic's findings into users' words."""

import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from senseloop.engine.errors import InputError, Key, Problem, suggest
from senseloop.engine.parameters.component import AlreadyReported, Scope
from senseloop.engine.parameters.types import describe

_Model = TypeVar("_Model", bound=BaseModel)
_SHAPES = {
    "dict_type": "a mapping such as {name: value}",
    "model_type": "a mapping such as {name: value}",
    "list_type": "a list such as [a, b]",
    "tuple_type": "a list such as [a, b]",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def validated(kind: type[_Model], data: Any, scope: Scope, noun: str = "parameter") -> _Model:
    """The component, or an InputError with all its problems, each under its parameter's key."""
    try:
        return kind.model_validate(data, context=scope)
    except ValidationError as error:
        problems = [_problem(kind, dict(found), noun) for found in error.errors(include_url=False)]
    said = [problem for problem in problems if problem]
    hints = "".join(problem.message for problem in said if "unknown" in problem.message)
    raise InputError.of(
        problem
        for problem in said
        # A misspelt parameter is one problem, though the right one is missing too.
        if not (problem.message.startswith("missing") and f"mean '{problem.key[-1]}'" in hints)
    )


def _problem(kind: type[BaseModel], found: dict[str, Any], noun: str) -> Problem | None:
    key: Key = tuple(part for part in found["loc"] if part != "[key]")
    context, given = found.get("ctx", {}), found["input"]
    path = ".".join(map(str, key))
    match found["type"]:
        case "extra_forbidden":
            hint = suggest(key[-1], _owner(kind, key).model_fields)
            if ":" in str(key[-1]):
                hint = "Put a space after the colon."
            return Problem(f"unknown {noun} '{path}'. {hint}", key=key)
        case "missing":
            field = _owner(kind, key).model_fields.get(str(key[-1]))
            meaning = f": {field.description}" if field and field.description else "."
            return Problem(f"missing {noun} '{path}'. Add it{meaning}", key=key)
        case "value_error" if isinstance(context["error"], AlreadyReported):
            return None
        case "value_error":
            cause = str(context["error"])
        case "literal_error":
            options = context["expected"].replace("'", "").replace(" or ", ", ").split(", ")
            cause = f"{describe(given)} is not possible. {suggest(given, options)}"
        case shape if shape in _SHAPES:
            cause = f"expected {_SHAPES[shape]}, not {describe(given)}."
        case _:
            cause = f"{found['msg'][:1].lower()}{found['msg'][1:]}, but is {describe(given)}."
            cause = cause.replace("input should", "it must")
    return Problem(f"{noun} '{path}': {cause}" if key else cause, key=key)


def _owner(kind: type[BaseModel], key: Key) -> type[BaseModel]:
    """The class, perhaps nested in `kind`, to which the last word of `key` belongs."""
    words = list(key[:-1])
    while words:
        field = kind.model_fields.get(str(words.pop(0)))
        for depth, inner in _models_in(field.annotation if field else None, 0):
            kind, words = inner, words[depth:]
            break
    return kind


def _models_in(hint: Any, depth: int) -> Iterator[tuple[int, type[BaseModel]]]:
    """The model classes in a type, each with the number of containers around it."""
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        yield depth, hint
    for argument in typing.get_args(hint):
        yield from _models_in(argument, depth + (typing.get_origin(hint) in (dict, list, tuple)))
