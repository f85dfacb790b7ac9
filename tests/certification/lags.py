"""Plants that are one lag on each axis, on a grid for which their modes have a closed form."""

import numpy as np

from srgopt.certification.certificate import establish
from srgopt.certification.region import Region
from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from tests.builders import make_network, make_scenario

SQUARE = Region((Polygon.of([(0, -0.3), (1, -0.3), (1, 0.3), (0, 0.3)]),), (0.99, 1.01))
CORNER = np.array([[0.0, 0.0, 1.0, 0.0]])
R, X = 0.5, 0.05


def growth(gain, pole=-100):
    """The real part of the mode of Y = gain / (s - pole) on the grid. It is 0 near gain = -200."""
    return (pole - gain * R) / (1 + gain * X / (100 * np.pi))


def alone(device):
    model = SmallSignalModel(
        make_scenario(make_network([1, 2], [(1, 2, R, X)]), [2], infinite_bus=1)
    )
    model.devices = (device,)
    return model


def certified(device, region=SQUARE, anchor=CORNER, **keys):
    return establish([alone(device)], {"c1": region}, anchor, **keys)


class Formula(Device):
    """Y = output * gain / (s - pole), where each is a function of (i_d, i_q, vm). It is probed."""

    def __init__(self, gain, pole=lambda *_: -100, output=lambda *_: 1):
        self.entries = pole, gain, output, lambda *_: 0

    def state_space(self, points):
        columns = [np.broadcast_to(entry(*points.T), len(points)) for entry in self.entries]
        return StateSpace(np.kron(np.column_stack(columns).reshape(-1, 2, 2), np.eye(2)))


class _Lag:
    def __init__(self, gain, pole, output, direct):
        self.gain, self.pole, self.output, self.direct = gain, pole, output, direct

    def equilibrium(self, v_bus, i_bus):
        references = {"i_d": i_bus.real, "i_q": i_bus.imag, "vm": v_bus.real}
        return np.array([0 * v_bus.real, 0 * v_bus.real]), references

    def derivatives(self, x, v_bus, references):
        point = references.values()
        rate = self.pole(*point) * (x[0] + 1j * x[1]) + self.gain(*point) * (
            v_bus - references["vm"]
        )
        return np.array([rate.real, rate.imag])

    def current(self, x, v_bus):
        return -self.output(v_bus.real) * (x[0] + 1j * x[1]) - self.direct(v_bus.real)


def traced(gain, pole=lambda *_: -100, output=lambda vm: 1, direct=lambda vm: 0):
    """The same as `Formula`, as equations, so that it is bounded."""
    return NonlinearDevice(_Lag(gain, pole, output, direct))


class Curve:
    """di/dt = 100 (reference - i - v + curve(z)) along d, where z is v, i_d or i_q by `axis`.

    A slope above 3 in the voltage, or above 1.5 in i_d, makes a mode grow on the grid.
    """

    def __init__(self, curve, axis):
        self.curve, self.axis = curve, axis

    def _pull(self, i, v_bus):
        value = self.curve((i.real, i.imag, v_bus.real)[self.axis])
        return i + v_bus - (1j if self.axis == 1 else 1) * value

    def equilibrium(self, v_bus, i_bus):
        pull = self._pull(i_bus, v_bus)
        return np.array([i_bus.real, i_bus.imag]), {"d": pull.real, "q": pull.imag}

    def derivatives(self, x, v_bus, references):
        rate = 100 * (
            references["d"] + 1j * references["q"] - self._pull(self.current(x, 0), v_bus)
        )
        return np.array([rate.real, rate.imag])

    def current(self, x, v_bus):
        return x[0] + 1j * x[1]


def _branching(z):
    if z > 1:
        return 1.0
    return -1.0 if z < -1 else z


STEPS = {
    "tanh": np.tanh,
    "arctan": np.arctan,
    "logistic": lambda z: 4 / (1 + np.exp(-z)),
    "algebraic": lambda z: z / np.sqrt(1 + z**2),
    "ripple": lambda z: z * np.exp(-(z**2)),
    "clip": lambda z: np.clip(z, -1, 1),
    "abs": lambda z: (np.abs(z + 1) - abs(z - 1)) / 2,
    "maximum": lambda z: np.minimum(np.maximum(z, -1), 1),
    "where": lambda z: np.where(np.abs(z) < 1, z, np.sign(z)),
    "select": lambda z: np.select([z < -1, (z >= -1) & (z <= 1)], [-1, z], 1),
    "interp": lambda z: np.interp(z, [-1, 0.5, 1], [-1, 0.5, 1]),
    "if": np.vectorize(_branching),
    "min and max": np.vectorize(lambda z: max(-1.0, min(1.0, z))),
}
"""Curves with a slope of 1 at 0, which have all but levelled off a few units away."""


def step(shape, axis, middle, width, slope):
    return NonlinearDevice(Curve(lambda z: slope * width * shape((z - middle) / width), axis))
