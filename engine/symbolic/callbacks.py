"""Calls from a trace back into Python, for sampled work that does not suit a trace."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

import casadi
import numpy as np

from senseloop.engine.symbolic.ambient import holding
from senseloop.engine.symbolic.tracing import Array, column

_MADE: ContextVar[list["Callback"]] = ContextVar("callbacks")
_OWNER: ContextVar[str] = ContextVar("owner", default="")


def call_python(function: Callable[..., Any], size: int, *arguments: Array) -> Array:
    """The `size` numbers that `function` returns for the arguments, as flat numpy arrays.

    For use in a sampled block. The function must be pure: a hit may be computed twice. It must
    not read tunable values from its block, so pass them, or set `tunable = False` on the class.
    """
    columns = [column(argument) for argument in arguments]
    callback = Callback(function, [value.numel() for value in columns], size)
    _MADE.get().append(callback)
    return callback(*columns)


def collecting() -> AbstractContextManager[list["Callback"]]:
    """The callbacks made meanwhile. CasADi holds them weakly, so their plan must keep them."""
    return holding(_MADE, [])


def owned_by(block: str) -> AbstractContextManager[object]:
    return holding(_OWNER, block)


class Callback(casadi.Callback):  # type: ignore[misc]
    """An error in the function is kept in `error`, and the results are NaN."""

    def __init__(self, function: Callable[..., Any], sizes: list[int], size: int) -> None:
        super().__init__()
        self.python, self.sizes, self.result_size = function, sizes, size
        self.block = _OWNER.get()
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
