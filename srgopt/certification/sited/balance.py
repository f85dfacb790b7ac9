"""Discs by balancing: quick ones, and the coordinates in which the barrier finds the best soonest.

Each disc is centred on its points. Its weights are then scaled in turn, as in Osborne's and
Sinkhorn's methods, until the directions in which the grid answers most are those in which the
points fill the disc. That about minimises the loop's norm. Nothing here is trusted.
"""

import numpy as np
from scipy.linalg import block_diag

from srgopt.certification.sited.discs import Discs, norms
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.system.arrays import Complexes, Floats

SWEEPS = {2: (1, 1, 1, 1, 2, 2), 3: (1, 1, 1, 1, 1, 2, 2, 2, 2)}
"""By the number of inputs, the power p of each sweep, which lowers the sum of the singular values
to the power 2p. The frame's speed has a unit of its own, and so starts further off."""
STEP = 0.25
"""Of the mismatch's logarithm, over p. A weight enters both sides squared, so this undoes it."""
FLATTEST = 1e-6
"""No direction of a disc counts as less than this share of its largest, in squares."""
THINNEST = 1e-7
"""Points that do not vary, as those of a tripped plant, still get a disc this wide, in pu."""
UNSEEN = 1e-12
"""A port or the loads count as having this share of the loop's squared norm at least."""


def balanced_discs(
    deviations: Complexes,
    errors: Floats,
    impedance: Complexes,
    centre: Complexes,
    *,
    diagonal: bool,
    loads: LoadEffect | None = None,
) -> Discs | None:
    """Discs that just hold these points, as for `find_discs`. The grid may not keep out of them.

    Their shape allows for each converter's `errors` too. None where the loop has no bound.
    """
    count, _, inputs = centre.shape
    masks = [np.eye(n) if diagonal else np.ones((n, n)) for n in (2, inputs)]
    offset = deviations.mean(axis=1) * (masks[0] if diagonal else 1)
    units = np.eye(2 * inputs).reshape(-1, 2, inputs)
    doubts = np.maximum(errors, THINNEST)[:, None, None, None] * units
    points = np.concatenate([deviations - offset[:, None], doubts], axis=1)
    loop = _loop(impedance, centre + offset, loads)
    if loop is None:
        return None
    left, right = (np.tile(np.eye(n, dtype=complex), (count, 1, 1)) for n in (2, inputs))
    rows, columns, weight = inputs * count, 2 * count, 1.0
    for power in (*SWEEPS[inputs], 0):
        delta = np.linalg.inv(left)[:, None] @ points @ np.linalg.inv(right)[:, None]
        sizes = norms(delta.reshape(count, -1, 2 * inputs).swapaxes(1, 2)).max(axis=1)
        left, right = (x * np.sqrt(sizes)[:, None, None] for x in (left, right))
        if not power:
            break
        scaled = block_diag(*right, np.eye(len(loop) - rows) * weight**0.5) @ loop
        scaled = scaled @ block_diag(*left, np.eye(loop.shape[1] - columns) / weight**0.5)
        answers, fills = [], []
        for whole, own, size in ((_adjoint(scaled), delta, 2), (scaled, _adjoint(delta), inputs)):
            form = np.linalg.matrix_power(whole @ _adjoint(whole), power)
            form += (UNSEEN * np.trace(form).real + np.finfo(float).tiny) * np.eye(len(form))
            ports = form[: size * count, : size * count].reshape(count, size, count, size)
            rest = form.diagonal()[size * count :].real.sum()
            answers.append((np.einsum("kakb->kab", ports), rest))
            fills.append(np.linalg.matrix_power(own @ _adjoint(own), power).sum(axis=1))
        ((taken, by_loads), (given, to_loads)), step = answers, STEP / power
        shift = (_trace(given) / _trace(taken)) ** step
        left = left @ _towards(fills[0], taken, masks[0], step) * shift
        right = _towards(fills[1], given, masks[1], step) @ right / shift
        if loads is not None:
            weight *= (by_loads / to_loads) ** (2 * step)
    return Discs(offset, left, right, 0.0 if loads is None else float(weight))


def _loop(impedance: Complexes, centre: Complexes, loads: LoadEffect | None) -> Complexes | None:
    """From the currents that the discs' centres leave over, and the loads' disturbance, to the
    ports' inputs and to what the loads see."""
    count, _, inputs = centre.shape
    drives = impedance if loads is None else np.hstack([impedance, loads.root[0]])
    drawn = (centre @ drives.reshape(count, inputs, -1)).reshape(2 * count, -1)
    own = np.eye(2 * count)
    if not np.isfinite(drawn).all() or (loads and not np.isfinite(loads.gram).all()):
        return None
    try:
        currents = np.linalg.solve(
            own + drawn[:, : len(own)], np.hstack([own, -drawn[:, len(own) :]])
        )
    except np.linalg.LinAlgError:
        return None
    voltages = impedance @ currents
    if loads is None:
        return voltages
    voltages[:, len(own) :] += loads.root[0]
    return np.vstack([voltages, gram_root(loads) @ currents])


def gram_root(loads: LoadEffect) -> Complexes:
    """A matrix whose Gram matrix is that of the loads' bound, at its only frequency."""
    values, vectors = np.linalg.eigh(loads.gram[0])
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.conj().T)


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def _trace(matrices: Complexes) -> Floats:
    return np.asarray(np.einsum("kii->k", matrices).real[:, None, None])


def _towards(filled: Complexes, answered: Complexes, mask: Floats, step: float) -> Complexes:
    """The factor on a weight that brings the shapes of these two forms together."""
    forms = np.array([mask * form / _trace(form) for form in (filled, answered)])
    values, vectors = np.linalg.eigh(forms)
    logs = vectors * np.log(np.maximum(values, FLATTEST))[..., None, :] @ _adjoint(vectors)
    values, vectors = np.linalg.eigh(step * (logs[0] - logs[1]))
    return np.asarray(vectors * np.exp(values)[:, None] @ _adjoint(vectors) * mask)
