"""Calls between Python and CasADi, in both directions, on numpy's own memory."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import casadi
import numpy as np


class Callback(casadi.Callback):  # type: ignore[misc]
    """A Python function of flat arrays of the given `sizes`, which returns `size` numbers.

    If the function raises, its results are NaN and the exception is kept in `error`. CasADi holds
    a callback only weakly, so the trace that calls it must keep a reference.
    """

    def __init__(self, function: Callable[..., Any], sizes: list[int], size: int) -> None:
        super().__init__()
        self.python, self.sizes, self.result_size = function, sizes, size
        self.error: BaseException | None = None
        self.construct("python", {"enable_fd": True})

    def get_n_in(self) -> int:
        return len(self.sizes)

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self.sizes[index])

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self.result_size)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        result = np.frombuffer(results[0])
        given = (
            np.frombuffer(buffer).copy() if size and buffer is not None else np.zeros(size)
            for buffer, size in zip(arguments, self.sizes, strict=True)
        )
        try:
            values = np.ravel(self.python(*given))
            if len(values) != len(result):
                raise ValueError(f"it gave {len(values)} numbers where {len(result)} belong")
            result[:] = values
        except (Exception, KeyboardInterrupt) as error:
            self.error = self.error or error
            result[:] = np.nan
        return 0


class Buffered:
    """Calls a CasADi function without converting its arguments. For use by one thread.

    Arguments and results are flat arrays in column order. A missing argument counts as zeros.
    """

    def __init__(self, function: casadi.Function) -> None:
        self._buffer, self._evaluate = function.buffer()
        self._sizes = [function.nnz_out(index) for index in range(function.n_out())]

    def __call__(
        self, *arguments: np.ndarray | None, into: Sequence[np.ndarray | None] = ()
    ) -> list[np.ndarray]:
        """Raises RuntimeError if the function fails. Some results may go `into` arrays."""
        given = [np.zeros(0) if a is None else np.ascontiguousarray(a, float) for a in arguments]
        targets = zip_longest(self._sizes, into)
        results = [np.empty(size) if target is None else target for size, target in targets]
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
