"""Taylor models of a model's own code hold its central differences, at any point of any cell."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.enclosure.jacobian import jacobian_of
from srgopt.dynamics.enclosure.taylor import TRIANGLE, arithmetic
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.scenario import load_scenario

DROOP = Path(__file__).parents[2] / "examples" / "droop" / "scenario.toml"


class Code:
    """Its first rate is a function of the current and the bus voltage, both complex."""

    def __init__(self, function):
        self.function = function

    def equilibrium(self, v_bus, i_bus):
        return np.stack([i_bus.real, i_bus.imag]), {"p": i_bus.real, "q": i_bus.imag}

    def derivatives(self, x, v_bus, references):
        rates = np.zeros_like(x)
        rates[0] = np.real(self.function(self.current(x, v_bus), v_bus))
        rates[1] += np.tensordot([1.0, 2.0], x, 1)
        return rates

    def current(self, x, v_bus):
        return x[0] + 1j * x[1]


def _branches(i, v):
    if i.real > 0.2:
        return (i.real - 0.2) ** 2 + (max(v.real, 1.0) if i.imag > 0 or i.imag <= 0 else 0.0)
    return max(v.real, 1.0)


FUNCTIONS = {
    "products": lambda i, v: (v * np.conj(i)) ** 3 + np.square(i.imag) * v.real**2,
    "quotients": lambda i, v: i / (v + 0.3j * i) + 1 / v.real**2 + (2 + i) ** -2,
    "polar": lambda i, v: np.abs(v + 0.4j * i) * np.exp(-1j * np.angle(v + 0.4j * i)) * i,
    "roots": lambda i, v: np.sqrt(3 + i.real * v.real) + np.abs(v) ** 1.7 + np.sqrt(3 + i),
    "waves": lambda i, v: np.sin(5 * i.real) * np.cos(9 * v.real + i.imag) + np.tan(i.imag / 2),
    "inverses": lambda i, v: np.arcsin(i.real / 3) + np.arctan(4 * i.imag) * np.arccos(v.real / 2),
    "growth": lambda i, v: np.log(2 + i.real) * np.exp(i.imag) + np.cosh(i.real) + 2**v.real,
    "steps": lambda i, v: np.tanh(9 * (abs(v) - 1)) * expit(5 * i.real) + 1 / (2 + np.exp(i.imag)),
    "magnitude": lambda i, v: np.hypot(i.real, i.imag) * v,
    "limiter": lambda i, v: i * np.minimum(1, 0.6 / np.maximum(np.abs(i), 1e-9)),
    "dead band": lambda i, v: np.where(abs(i.real) < 0.2, 0, i.real - 0.2 * np.sign(i.real)) * v,
    "masks": lambda i, v: (v.real > 1) * (v.real - 1) + np.clip(i.imag, -0.1, None) ** 2,
    "table": lambda i, v: np.interp(abs(v), [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44]) * i,
    "branches": np.vectorize(_branches),
}


def devices():
    yield from (pytest.param(NonlinearDevice(Code(f)), id=name) for name, f in FUNCTIONS.items())
    mixed = SmallSignalModel(load_scenario("ieee14-mixed")).devices
    yield from (pytest.param(mixed[0], id="gfl"), pytest.param(mixed[2], id="gfm"))
    yield pytest.param(SmallSignalModel(load_scenario(DROOP)).devices[-1], id="droop")


@pytest.mark.parametrize("device", list(devices()))
def test_the_models_hold_the_linearisation_and_shrink_with_their_cells(device):
    jacobian, rng, count = jacobian_of(device), np.random.default_rng(0), 60
    assert not isinstance(jacobian, str), jacobian
    sizes = np.geomspace(0.6, 0.01, count)
    triangles = rng.uniform(-0.6, 0.6, (count, 1, 2)) + sizes[:, None, None] * rng.uniform(
        -1, 1, (count, 3, 2)
    )
    bands = rng.uniform(0.93, 1.07, (count, 1)) + sizes[:, None] * [-0.1, 0.1]
    found = jacobian.program.enclose(triangles, bands, 4)
    polynomials, radii = found.polynomial, found.radius
    for _ in range(20):
        weights, along = rng.dirichlet([0.3] * 3, count), rng.uniform(-1, 1, count)
        voltages = bands.mean(axis=1) + along * np.diff(bands)[:, 0] / 2
        points = np.column_stack([np.einsum("cv,cvx->cx", weights, triangles), voltages])
        matrices = device.state_space(points).matrix
        true = matrices.reshape(count, -1)[:, jacobian.entries].T
        local = np.column_stack([weights @ TRIANGLE, along])
        monomials = np.prod(local[:, None] ** arithmetic(4).powers, axis=2)
        miss = np.abs(true - np.einsum("mec,cm->ec", polynomials, monomials))
        outside = np.max([miss - radii, found.low - true, true - found.high])
        assert outside < 1e-7 * np.abs(matrices).max()
    assert np.median(radii.max(axis=0)[-15:]) < 1e-5 * np.abs(matrices).max()


def _iterated(i, v):
    return i.real * sum(k for k in range(8) if i.real * k > i.imag + v.real - 1)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (np.vectorize(lambda i, v: math.sin(i.real)), "plain numbers"),
        (lambda i, v: np.asarray(i.real, dtype=float) ** 2, "plain numbers"),
        (lambda i, v: np.floor(i.real), "np.floor"),
        (lambda i, v: np.round(i.real, 9), "np.round"),
        (np.vectorize(_iterated), "paths"),
    ],
)
def test_code_that_cannot_be_followed_says_why(function, reason):
    assert reason in jacobian_of(NonlinearDevice(Code(function)))
