"""The design stage: runs a diagram's design steps, once for each distinct content."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from senseloop.engine import cache, progress
from senseloop.engine.core import DesignStep, Document, fingerprint
from senseloop.engine.diagram import BuiltEntry, Environment, Netlist, read_netlist
from senseloop.engine.errors import Problem

_given: ContextVar[Mapping[str, Any] | None] = ContextVar("given", default=None)


@contextmanager
def given_designs(results: Mapping[str, Any]) -> Iterator[None]:
    """Lets steps take `results` that the same study found elsewhere, by the steps' fingerprints."""
    token = _given.set(results)
    try:
        yield
    finally:
        _given.reset(token)


def designed_netlist(document: Document, environment: Environment) -> tuple[Netlist, list[Problem]]:
    """The netlist with the results of all its design steps, and its problems.

    A step's parameters may name the result of another. So reading and designing alternate until
    no step is pending. Each reading builds only the entries that the last one had to leave out.
    """
    # Readings that share their built entries are one load. The whole document has the empty key.
    load = environment.made.setdefault((), BuiltEntry(uuid.uuid4().hex, None))
    document = replace(document, load=load.spec)
    while True:
        environment = replace(environment, netlists={}, pending=[])
        netlist, problems = read_netlist(document, environment)
        if not environment.pending:
            return netlist, problems
        for name, step in environment.pending:
            progress.report(f"Designing {name}", 0.0)
            try:
                step.found = _result(step.component)
            except Exception as error:  # the next reading reports it, at the step's line
                step.found = error
            step.designed = True
            progress.report(f"Designing {name}", 1.0)


def _result(step: DesignStep) -> Any:
    def design() -> Any:
        from threadpoolctl import threadpool_limits

        # On a busy machine, BLAS threads wait for each other many times longer than they work.
        with threadpool_limits(1):
            return step.design()

    key, given = fingerprint(step), _given.get() or {}
    return given[key] if key in given else cache.remembered("design", key, design)
