"""Keeps BLAS to one thread: on matrices this small, more threads only wait for each other."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def one_blas_thread(study: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Limit BLAS while the study runs, and give the caller's setting back after it."""

    @wraps(study)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with threadpool_limits(1, user_api="blas"):
            return study(*args, **kwargs)

    return limited
