"""Scan files of the built-in models and of simple grids, for tests."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from srgopt.dynamics.devices.catalogue import device_for
from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.formats.tables.scans import write_scan
from tests.builders import make_scenario

SHARED = Path(__file__).resolve().parents[2] / "shared" / "scans"
CONVERTER, GRID = (SHARED / f"PSCAD_case#Y_AC#PCC-{side}#.txt" for side in (1, 2))
needs_shared = pytest.mark.skipif(not CONVERTER.exists(), reason="../shared/scans is absent")

HZ = np.geomspace(0.5, 2500, 70)
PLAIN = {"quantity": "admittance", "unit": "pu", "q_axis": "leads", "current": "into"}
SQUARE = list(product((0.2, 0.5, 0.8), (-0.3, 0.0, 0.3), (0.95, 1.0, 1.05)))
ROTATION = np.array([[0, -1], [1, 0]])
L_FILTER = {"filter_c": 0, "transformer_l": 0, "transformer_r": 0, "filter_l": 0.15}
L_FILTER |= {"current_kp": 1, "power_kp": 0.1, "reactive_kp": 0.1}


class Delayed(Device):
    """An inductor of 0.15 pu under proportional current control, behind a Padé delay."""

    def __init__(self, delay_s):
        gain, loss = 100 * np.pi / 0.15, 0.01
        axis = np.array([[-gain * (1 + loss), gain], [1, 0]])
        if delay_s:
            rate = 12**0.5 / delay_s
            axis = np.array(
                [
                    [-gain * (1 + loss), 0, gain * 12**0.5, gain],
                    [0, 0, rate, 0],
                    [rate, -rate, -6 / delay_s, 0],
                    [1, 0, 0, 0],
                ]
            )
        self.matrix = np.kron(axis, np.eye(2))

    def state_space(self, points):
        return StateSpace(np.tile(self.matrix, (len(points), 1, 1)))


def device_of(scenario):
    return device_for(scenario, scenario.converters[0])


def built_in(model="gfl", **control):
    return device_of(make_scenario(converters=[{"bus": 2, "model": model, "control": control}]))


def scan_control(folder, device, points, hz=HZ, spoil=lambda y: y, **keys):
    """Write a 100 MVA device's scans at (i_d, i_q, vm_pu), and return the `control` for them."""
    files = []
    for k, (i_d, i_q, vm) in enumerate(points):
        path = folder / f"{k}.csv"
        write_scan(path, hz, spoil(device.admittance([i_d, i_q, vm], 2j * np.pi * hz)[0]))
        files.append({"file": str(path), "p_mw": 100 * i_d * vm, "q_mvar": -100 * i_q * vm})
        files[-1]["vm_pu"] = vm
    return PLAIN | {"base_mva": 100, "files": files} | keys


def scanned(control, case=None, **tables):
    plant = {"bus": 2, "model": "scan", "control": control}
    return make_scenario(case, [plant], infinite_bus=1, **tables)


def line_impedance(r, x, hz):
    return (r + 1j * x * hz / 50)[:, None, None] * np.eye(2) + x * ROTATION


def noisy(share, seed=0):
    """Spoils the real and the imaginary part of each entry by this share of it."""
    rng = np.random.default_rng(seed)
    return lambda y: y * (1 + share * rng.normal(size=(*y.shape, 2)) @ [1, 1j])
