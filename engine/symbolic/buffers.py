"""Calls of CasADi functions on numpy's own memory, without conversions."""

import casadi
import numpy as np


class Buffered:
    """For one thread. Arguments and results are flat, in column order; a missing one is zeros."""

    def __init__(self, function: casadi.Function) -> None:
        self._buffer, self._evaluate = function.buffer()
        self._sizes = [function.nnz_out(index) for index in range(function.n_out())]

    def __call__(
        self, *arguments: np.ndarray | None, into: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Raises RuntimeError if the function fails. The first result may go `into` an array."""
        given = [np.zeros(0) if a is None else np.ascontiguousarray(a, float) for a in arguments]
        results = [np.empty(size) for size in self._sizes]
        if into is not None:
            results[0] = into
        for index, array in enumerate(given):
            if array.size:
                self._buffer.set_arg(index, array.data)
        for index, array in enumerate(results):
            if array.size:
                self._buffer.set_res(index, array.data)
        self._evaluate()
        if self._buffer.ret():
            raise RuntimeError("the evaluation failed")
        return results


def pass_interrupt(error: RuntimeError) -> None:
    """CasADi turns Ctrl-C inside a solver into an error of its own."""
    if "KeyboardInterrupt" in str(error):
        raise KeyboardInterrupt from None
