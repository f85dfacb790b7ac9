"""The fall back from regions for all angles to regions with angle windows."""

from collections.abc import Sequence

from srgopt.certification.certificate import Certificate, Hints
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.regions import certify_around
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Floats

HINTED_MODES = 4
"""Separation is tried first at the frequencies of this many modes, where it fails soonest."""


def certify_states(
    models: Sequence[SmallSignalModel],
    states: Floats,
    hints: Hints = (),
    *,
    all_angles: bool = True,
    clearance: float = 1.0,
) -> Certificate:
    """Regions round coordinates [state, port, 4]: for all angles if they can be, else windowed.

    Without `all_angles` the first is not tried, unless the scenario allows no windows.
    """
    windows = models[0].scenario.stability.angles == "auto"
    if all_angles or not windows:
        try:
            return certify_around(models, states, windows=False, clearance=clearance, hints=hints)
        except NotCertifiedError:
            if not windows:
                raise
    return certify_around(models, states, windows=True, clearance=clearance, hints=hints)
