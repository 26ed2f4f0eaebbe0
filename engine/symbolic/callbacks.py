"""Calls from a trace back into Python, for sampled work that cannot be traced."""

from collections.abc import Callable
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
        self.construct("python", {})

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
