"""Lets a filter run numpy code at each hit, and call the model's symbolic equations from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.core import Block
from senseloop.engine.symbolic import Buffered


class Vectorised:
    """Applies the symbolic function `body` to `count` rows of length `size`, `width` at a time."""

    def __init__(self, body: Callable[[SX], Any], size: int, count: int, width: int = 1) -> None:
        closure, batches = symbolic.closure(body, SX.zeros(size, width)), math.ceil(count / width)
        self.captured = closure.captured
        self._function = closure.function.map("rows", "serial", batches, [1], [])
        self._count, self._shape = count, (batches * width, size)

    def bind(self, captured: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        function = Buffered(self._function)

        def mapped(rows: np.ndarray) -> np.ndarray:
            filled = np.resize(rows, self._shape)  # the first rows again, to fill the last batch
            return function(filled.ravel(), captured)[0].reshape(len(filled), -1)[: self._count]

        return mapped


def call_numpy(
    block: Block,
    work: Callable[[SimpleNamespace], Sequence[Any]],
    sizes: Sequence[int],
    arguments: Mapping[str, Any],
) -> list[SX]:
    """Calls `work` at each hit, and returns its results as symbolic columns of the given `sizes`.

    `work` gets the `arguments` as attributes: a `Vectorised` as a function, others as 2-D arrays.
    """
    from threadpoolctl import ThreadpoolController

    threads = ThreadpoolController()
    given = [one.captured if isinstance(one, Vectorised) else SX(one) for one in arguments.values()]
    readers = {
        name: one.bind if isinstance(one, Vectorised) else _scatter(value.sparsity())
        for (name, one), value in zip(arguments.items(), given, strict=True)
    }

    def unpacked(*values: np.ndarray) -> np.ndarray:
        pairs = zip(readers.items(), values, strict=True)
        # The filter's alarm reports any NaN. More threads do not help on matrices this small.
        with np.errstate(all="ignore"), threads.limit(limits=1):
            results = work(SimpleNamespace(**{name: read(one) for (name, read), one in pairs}))
        return np.concatenate([np.ravel(result) for result in results])

    return symbolic.split(
        block.call_python(unpacked, sum(sizes), *(one.nz[:] for one in given)), sizes
    )


def _scatter(pattern: casadi.Sparsity) -> Callable[[np.ndarray], np.ndarray]:
    shape, places = pattern.shape, tuple(np.array(pattern.get_triplet(), int))

    def dense(nonzeros: np.ndarray) -> np.ndarray:
        matrix = np.zeros(shape)
        matrix[places] = nonzeros
        return matrix

    return dense
