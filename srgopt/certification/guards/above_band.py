"""The frequencies above a plant's scans, where no disc can speak for it.

There it is taken to be passive, unless its scans give evidence against that. The user may state a
negative conductance instead, which the network's own losses must then outweigh.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.passivity import multiplier
from srgopt.dynamics.sweep import PoleOnLineError, controls, resolve_grid, with_ghosts
from srgopt.system.arrays import Floats

if TYPE_CHECKING:
    from srgopt.dynamics.devices.scanned.device import ScannedDevice

ROUNDING = 1e-9
"""Two ports on one bus give an eigenvalue of 0, up to this share of the impedance."""
CELLS = 256
"""Tested at once, which bounds the memory."""
NODES = 60
"""Over a band, before any refinement."""


def check_evidence(model: SmallSignalModel, regions: Sequence[Region]) -> None:
    """Refuse regions that rest on a scan which contradicts what is assumed above its band."""
    for k, device in _scanned(model).items():
        if cause := device.doubt_above_band(_corners(device, regions[k])):
            raise NotCertifiedError(f"the scans of {model.names[k]} {cause}")


def check_other_plants(model: SmallSignalModel, regions: Sequence[Region]) -> None:
    """Passivity clears a plant above its band only if the others are passive there too.

    `high_frequency` sees to those with equations. Here are those whose scans reach higher.
    """
    devices = _scanned(model)
    shortest = min(devices, key=lambda k: devices[k].band_hz[1], default=0)
    for k, device in devices.items():
        if device.band_hz[1] > (top := devices[shortest].band_hz[1]):
            hz = np.geomspace(top, device.band_hz[1], NODES)
            y = device.admittance(_corners(device, regions[k]), 2j * np.pi * hz)
            loss = np.linalg.eigvalsh(y + y.conj().swapaxes(2, 3))[..., 0].min(axis=0) / 2
            floor = -device.allowance(2j * np.pi * hz)
            for highest in hz[loss < floor][-1:]:
                raise NotCertifiedError(
                    f"{model.names[k]} is not passive at {highest:.4g} Hz, and the scans of "
                    f"{model.names[shortest]} end at {top:.4g} Hz; scan it beyond that frequency"
                )


def check_stated_bounds(models: Sequence[SmallSignalModel]) -> None:
    """With G the stated shortfalls, the Hermitian part of M Y_grid must be G or more.

    For W = Z/M that is Herm(W) - W^H G W >= 0, which is convex in W. M is as in `passivity`.
    """
    model = models[0]
    shortfalls, ends = np.zeros(len(model.devices)), []
    for k, device in _scanned(model).items():
        if device.shortfall:
            shortfalls[k], last_hz = device.shortfall
            # Loads that fall by some share take at most that share of the losses with them.
            shortfalls[k] /= max(1 - model.grid.load_error, ROUNDING)
            ends += [device.band_hz[1], last_hz]
    if not ends:
        return
    start = 2 * np.pi * np.geomspace(min(ends), max(ends), NODES)
    reason = "the network's losses do not outweigh the conductance stated under above_band"
    for network, each in enumerate(models):
        try:
            omega = with_ghosts(resolve_grid(start, model.boundary, each.grid))
        except PoleOnLineError as error:
            raise NotCertifiedError(reason, error.omega, network) from None
        for first in range(0, len(omega) - 3, CELLS):
            nodes = omega[first : first + CELLS + 3]
            weights = multiplier(nodes, model.boundary, each.grid.circuit.omega0)
            w = each.grid.impedance(model.boundary.at(nodes)) / weights[:, :, None, None]
            w = np.concatenate([[w[1:-2], w[2:-1]], controls(nodes, w)])
            adjoint = w.conj().swapaxes(-1, -2)
            least = np.linalg.eigvalsh((w + adjoint) / 2 - adjoint * shortfalls @ w)[..., 0]
            passes = least >= -ROUNDING * np.abs(w).max(axis=(-1, -2))
            for cell in np.flatnonzero(~passes.all(axis=(0, 2)))[:1]:
                raise NotCertifiedError(reason, float(nodes[cell + 1]), network)


def _scanned(model: SmallSignalModel) -> dict[int, "ScannedDevice"]:
    return {k: cast("ScannedDevice", x) for k, x in enumerate(model.devices) if x.band_hz}


def _corners(device: "ScannedDevice", region: Region) -> Floats:
    return device.extremes(region.polygons, region.vm_pu)
