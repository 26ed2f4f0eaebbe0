"""Filter work in ordinary Python that calls the model's traced equations."""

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


class Mapped:
    """A traced function of `width` columns, to be called on an array with `count` rows."""

    def __init__(self, body: Callable[[SX], Any], size: int, count: int, width: int = 1) -> None:
        closure, batches = symbolic.closure(body, SX.zeros(size, width)), math.ceil(count / width)
        self.captured = closure.captured
        self._function = closure.function.map("rows", "serial", batches, [1], [])
        self._count, self._shape = count, (batches * width, size)

    def given(self, captured: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        function = Buffered(self._function)

        def mapped(rows: np.ndarray) -> np.ndarray:
            filled = np.resize(rows, self._shape)  # the first rows again, to fill the last batch
            return function(filled.ravel(), captured)[0].reshape(len(filled), -1)[: self._count]

        return mapped


def in_python(
    block: Block,
    work: Callable[[SimpleNamespace], Sequence[Any]],
    sizes: Sequence[int],
    arguments: Mapping[str, Any],
) -> list[SX]:
    """The columns of those sizes that `work` returns, at each hit.

    It gets the arguments as attributes: a `Mapped` as a function, and the others as 2-D arrays.
    """
    from threadpoolctl import ThreadpoolController

    threads = ThreadpoolController()
    given = [one.captured if isinstance(one, Mapped) else SX(one) for one in arguments.values()]
    readers = {
        name: one.given if isinstance(one, Mapped) else _scatter(value.sparsity())
        for (name, one), value in zip(arguments.items(), given, strict=True)
    }

    def unpacked(*values: np.ndarray) -> np.ndarray:
        pairs = zip(readers.items(), values, strict=True)
        # The filter's alarm reports what turns NaN. On matrices this small, threads only wait.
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
