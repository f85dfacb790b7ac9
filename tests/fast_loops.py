"""Small systems whose converters are not passive at high frequency, and a judge for them."""

import numpy as np
from scipy import linalg

from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.dynamics.model import SmallSignalModel
from tests.builders import make_network, make_scenario

L_FILTER = {"filter_c": 0, "transformer_l": 0, "transformer_r": 0, "filter_l": 0.15}
NO_LAG = L_FILTER | {"current_kp": 1, "feedforward_s": 0}


class Altered(Device):
    """A device with a direct term `direct(i_d, i_q)` added, and its voltage measured late."""

    def __init__(self, device, direct=None, delay_s=0.0):
        self.device, self.direct, self.delay_s = device, direct, delay_s

    def state_space(self, points):
        matrix = self.device.state_space(points).matrix.copy()
        if self.delay_s:
            # A first-order Padé approximant: the device sees 2 x - v, where x lags v.
            size, rate = matrix.shape[1] - 2, 2 / self.delay_s * np.eye(2)
            own = [*range(size), size + 2, size + 3]
            whole = np.zeros((len(points), size + 4, size + 4))
            whole[:, own, :size] = matrix[:, :, :size]
            whole[:, own, size:] = np.concatenate([2 * matrix[..., -2:], -matrix[..., -2:]], axis=2)
            whole[:, size:-2, size:] = np.hstack([-rate, rate])
            matrix = whole
        if self.direct:
            matrix[:, -2:, -2:] += np.array([self.direct(*point[:2]) for point in points])
        return StateSpace(matrix)


def random_fast_loop(seed):
    """One to three plants with L filters, zero lags, direct terms or delays, on three buses."""
    rng = np.random.default_rng([seed, 2])
    buses = [1]
    for bus in (2, 3):
        shunt_mw, shunt_mvar = rng.choice([0, 0, 0, 10]), rng.choice([0, 0, 0.01, 5])
        buses.append((bus, *rng.choice([(0, 0), (20, 5)]), shunt_mw, shunt_mvar))
    lines = [(1, 2, 0.03, rng.uniform(0.1, 0.5)), (2, 3, 0.01, rng.uniform(0.02, 0.15))]
    plants = []
    for _ in range(rng.integers(1, 4)):
        control = L_FILTER | {"current_kp": rng.uniform(0.5, 1.5), "power_kp": rng.uniform(0.1, 1)}
        control["reactive_kp"] = rng.choice([control["power_kp"], rng.uniform(0.1, 1)])
        control["feedforward_s"] = rng.choice([0, 0, 0.02])
        control = control if rng.random() < 0.8 else {}
        plants.append({"bus": int(rng.choice([2, 3])), "rating_mva": 60, "control": control})
    model = SmallSignalModel(make_scenario(make_network(buses, lines), plants, infinite_bus=1))

    def altered(device):
        gain, slope = 10 ** rng.uniform(-3, -0.5), rng.uniform(0, 3)
        return [
            device,
            device,
            Altered(device, lambda d, q: gain * (np.eye(2) + slope * np.array([[d, q], [q, -d]]))),
            Altered(device, lambda d, q: gain * np.array([[1, slope * d], [-slope * d, 1]])),
            Altered(device, lambda d, q: gain * np.array([[d, q], [q, -d]])),
            Altered(device, delay_s=10 ** rng.uniform(-5, -3.5)),
        ][rng.integers(6)]

    model.devices = tuple(map(altered, model.devices))
    return model


def qz_eigenvalues(model, coordinates):
    """The modes by the QZ algorithm, which the product does not use."""
    converters = model.linearise(np.asarray(coordinates, dtype=float))
    pencil = model.loop(converters).pencil(converters)
    values = linalg.eigvals(pencil.a.toarray(), pencil.e.toarray())
    return values[np.abs(values) < 1e11]
