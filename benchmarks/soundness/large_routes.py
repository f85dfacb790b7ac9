"""Small systems taken by the routes that srgopt keeps for large ones, so the judge can follow."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from unittest.mock import patch

from numpy.random import Generator

from benchmarks.soundness.studies import Outcome, Study
from benchmarks.soundness.systems import System

THRESHOLDS = {
    "srgopt.certification.sited.forms": ("LARGE",),
    "srgopt.certification.sited.newton": ("MOST_FACTORISED",),
    "srgopt.certification.sited.search": ("MANY_PORTS",),
    "srgopt.certification.sited.regions": ("LARGE_FLEET",),
    "srgopt.dynamics.pencil": ("WORTH_ORDERING",),
    "srgopt.dynamics.modal.modes": (
        "COUNTED_STATES",
        "QUICK_STATES",
        "FEW_PORTS",
        "MANY_PORTS",
    ),
}
"""The sizes from which each such route is taken."""


@contextmanager
def large_routes() -> Iterator[None]:
    with ExitStack() as stack:
        for module, names in THRESHOLDS.items():
            stack.enter_context(patch.multiple(module, **dict.fromkeys(names, 0)))
        yield


def as_if_large(study: Study) -> Study:
    @wraps(study)
    def patched(system: System, folder: Path, rng: Generator) -> Outcome:
        with large_routes():
            return study(system, folder, rng)

    return patched
