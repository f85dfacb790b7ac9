"""Whether the modes of a fit settle the stability of the plants behind the scans."""

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy.linalg import block_diag

from srgopt.dynamics.devices.device import SEQUENCE, StateSpace
from srgopt.dynamics.modal.modes import Modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Floats
from srgopt.system.point import VA

if TYPE_CHECKING:
    from srgopt.dynamics.devices.scanned.device import ScannedDevice

FOLLOWED = 12
"""How many of the modes that come nearest to the boundary, or cross it furthest, are tested."""


def scan_doubt(model: SmallSignalModel, coordinates: Floats, modes: Modes) -> str:
    """In words, why the scans cannot tell whether this point is stable. Empty if they can.

    A mode is in doubt if an error as large as the scans' noise could put it on the boundary.
    """
    scanned = {k: cast("ScannedDevice", x) for k, x in enumerate(model.devices) if x.band_hz}
    if not scanned or not len(modes.values):
        return ""
    for k, device in scanned.items() if modes.stable else ():
        if device.doubt_above_band(coordinates[k : k + 1, :VA]):
            return f"the scans of {model.names[k]} speak against passivity above their band"
    excess = model.boundary.excess(modes.values)
    chosen = np.argsort(-excess)[: FOLLOWED if modes.stable else max(1, np.sum(excess >= 0))]
    s = model.boundary.at(np.abs(modes.values[chosen].imag))
    own = [StateSpace(matrix[None]).solve(s)[0] for matrix in model.linearise(coordinates)]
    y = np.array([block_diag(*x) for x in (SEQUENCE @ own @ SEQUENCE.conj().T).swapaxes(0, 1)])
    z = model.grid.sequence_impedance(s)
    noise = np.zeros(y.shape[:2])
    for k, device in scanned.items():
        noise[:, 2 * k : 2 * k + 2] = device.noise_allowance(coordinates[k, :VA], s)[:, None]
    gain = np.linalg.pinv(np.eye(len(noise.T)) + z @ y) @ z
    doubts = np.linalg.norm(np.sqrt(noise[:, :, None] * noise[:, None]) * gain, 2, axis=(1, 2))
    if (doubts.max() if modes.stable else doubts.min()) < 1:
        return ""
    hz = s[doubts.argmax()].imag / (2 * np.pi)
    if hz < (low := max(device.band_hz[0] for device in scanned.values())):
        advice = f"scan below {low:.3g} Hz"
    else:
        advice = f"scan from {hz / 1.5:.3g} to {hz * 1.5:.3g} Hz again, with less noise"
    return f"the mode at {hz:.3g} Hz is within the scans' noise of the limit; {advice}"
