"""How far a mode moves when the loads' impedances vary, to first order. It is only an estimate."""

import numpy as np

from srgopt.dynamics.devices.device import SEQUENCE
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Complexes, Floats


def load_shifts(model: SmallSignalModel, coordinates: Floats, modes: Complexes) -> Floats:
    """The most that the network's bound on its loads lets each of these modes move, in 1/s."""
    shifts = np.zeros(len(modes))
    if model.grid.varying_loads is None:
        return shifts
    converters = model.linearise(coordinates)
    loop = model.loop(converters)
    pencil = loop.pencil(converters)
    for k, mode in enumerate(modes):
        value, right, left = pencil.refine(mode)
        pairs = list(zip(converters, loop.local(right, left), strict=True))
        currents = np.concatenate([SEQUENCE @ matrix[-2:] @ x for matrix, (x, _) in pairs])
        weights = np.concatenate([SEQUENCE @ matrix[:, -2:].T @ w for matrix, (_, w) in pairs])
        effect = model.grid.varying_loads.at(np.array([value]))
        size = np.sqrt(abs(np.vdot(currents, effect.gram[0] @ currents)))
        shifts[k] = np.nan_to_num(size * np.linalg.norm(effect.root[0] @ weights))
    return shifts


def load_slopes(model: SmallSignalModel, coordinates: Floats, modes: Complexes) -> Complexes:
    """[mode, bus]: the slope of each mode in the logarithm of a load's voltage."""
    loads, converters = model.grid.circuit.loads, model.linearise(coordinates)
    slopes = np.zeros((len(modes), len(model.grid.circuit.nodes)), dtype=complex)
    loop, dynamic = model.loop(converters), model.scenario.dynamics.network_model == "dynamic"
    pencil, rows = loop.pencil(converters), 2 * loads.nodes + np.arange(2)[:, None]
    for own, mode in zip(slopes, modes, strict=True):
        value, right, left = pencil.refine(mode)
        right = loop.restored(np.array([value]), right[:, None])[:, 0]
        x, w = SEQUENCE @ right[rows], SEQUENCE @ left[rows]
        y = loads.admittance(dynamic * np.array([value, value.conjugate()]) + 1j * loads.omega0)
        # A load is drawn at its actual voltage, so its admittance falls with the square of that.
        own[loads.rows] = 2 * np.sum(w.conj() * [y[0], y[1].conj()] * x, axis=0)
    return np.asarray(slopes * np.isin(np.arange(slopes.shape[1]), model.load_rows))
