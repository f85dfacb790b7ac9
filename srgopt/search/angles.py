"""The fall back from regions for all angles to regions with angle windows."""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.certificate import Certificate, Hints
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Margins
from srgopt.certification.sited.regions import certify_around
from srgopt.dynamics.model import SmallSignalModel
from srgopt.powerflow.spread import Spread
from srgopt.system.arrays import Floats

HINTED_MODES = 4
"""Separation is tried first at the frequencies of this many modes, where it fails soonest."""


def certify_states(
    models: Sequence[SmallSignalModel],
    states: Floats,
    hints: Hints = (),
    *,
    all_angles: bool = True,
    margins: Margins | None = None,
) -> Certificate:
    """Regions round coordinates [state, port, 4]: for all angles if they can be, else windowed.

    Without `all_angles` the first is not tried, unless the scenario allows no windows.
    """
    windows = models[0].scenario.stability.angles == "auto"
    if all_angles or not windows:
        try:
            return certify_around(models, states, windows=False, margins=margins, hints=hints)
        except NotCertifiedError:
            if not windows:
                raise
    return certify_around(models, states, windows=True, margins=margins, hints=hints)


def margins_of(model: SmallSignalModel, states: int, spread: Spread | None) -> Margins:
    """For the states of one period: the intact one, and then that after each outage."""
    clearance = np.maximum(np.arange(states) == 0, model.scenario.stability.clearance_after_outages)
    none = np.zeros((states, 0, len(model.names), 4))
    return Margins(1.0 * clearance, spread.offsets[:, :, model.places] if spread else none)
