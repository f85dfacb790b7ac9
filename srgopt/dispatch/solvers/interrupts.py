"""Carries Ctrl-C, and any other exception of a callback, out of the AC solver.

The solver would log such an exception, take it for a failed evaluation, and go on.
"""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

import numpy as np

from srgopt.dispatch.solvers.derivatives import Callbacks


class Interruptible:
    """Callbacks that keep the first exception and stop the solver. Leaving the context raises it.

    Python runs a signal's handler on entering a callback, before any `try` in it. So the handler
    itself is wrapped for as long as the context lasts.
    """

    def __init__(self, callbacks: Callbacks) -> None:
        self._error: BaseException | None = None
        self._handler: Callable[[int, FrameType | None], Any] | None = None
        self.jacobianstructure = callbacks.jacobianstructure
        self.hessianstructure = callbacks.hessianstructure
        self.objective = self._guarded(callbacks.objective, np.nan)
        self.gradient = self._guarded(callbacks.gradient, _unknown(callbacks.free.sum()))
        self.constraints = self._guarded(callbacks.constraints, _unknown(callbacks.live.sum()))
        self.jacobian = self._guarded(
            callbacks.jacobian, _unknown(len(self.jacobianstructure()[0]))
        )
        self.hessian = self._guarded(callbacks.hessian, _unknown(len(self.hessianstructure()[0])))

    def _guarded(self, function: Callable[..., Any], otherwise: Any) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                self._error = self._error or error
                return otherwise

        return call

    def intermediate(self, **_: object) -> bool:
        """Whether to go on, which the solver asks after each iteration."""
        return self._error is None

    def __enter__(self) -> Self:
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self._handler = handler
            signal.signal(signal.SIGINT, self._guarded(handler, None))
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler:
            signal.signal(signal.SIGINT, self._handler)
        if self._error:
            raise self._error


def _unknown(size: int) -> Any:
    return np.full(size, np.nan)
