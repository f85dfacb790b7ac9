"""How far a mode moves when the loads' impedances vary, to first order. It is only an estimate."""

import numpy as np

from srgopt.dynamics.devices.device import SEQUENCE
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Floats


def load_shift(model: SmallSignalModel, coordinates: Floats, mode: complex) -> float:
    """The most that the network's bound on its loads lets this mode move, in 1/s."""
    if model.grid.varying_loads is None:
        return 0.0
    converters = model.linearise(coordinates)
    loop = model.loop(converters)
    value, right, left = loop.pencil(converters).refine(mode)
    pairs = list(zip(converters, loop.local(right, left), strict=True))
    currents = np.concatenate([SEQUENCE @ matrix[-2:] @ x for matrix, (x, _) in pairs])
    weights = np.concatenate([SEQUENCE @ matrix[:, -2:].T @ w for matrix, (_, w) in pairs])
    effect = model.grid.varying_loads.at(np.array([value]))
    size = np.sqrt(abs(np.vdot(currents, effect.gram[0] @ currents)))
    return float(np.nan_to_num(size * np.linalg.norm(effect.root[0] @ weights)))
