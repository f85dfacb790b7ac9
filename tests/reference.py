"""A second, deliberately plain model of the whole system, which shares no code with srgopt's.

It has real states, loops over elements, integrators of errors, and 1e-6 pu of capacitance at a
bus that has none. Certificates are judged by its dense eigenvalues.
"""

import cmath
import math

import numpy as np

COMMON = {"filter_l": 0.05, "filter_r": 0.01, "filter_c": 0.06, "current_kp": 0.3}
COMMON |= {"current_ki": 10, "feedforward_s": 0.02}
GFL = {"transformer_l": 0.1, "transformer_r": 0.01, "power_kp": 0.5, "power_ki": 40}
GFL |= {"reactive_kp": 0.5, "reactive_ki": 40, "pll_hz": 10}
GFM = {"transformer_l": 0.15, "transformer_r": 0.015, "voltage_kp": 2, "voltage_ki": 10}
GFM |= {"inertia_s": 2, "damping": 50}


def converter(model, control, omega0, i_d, i_q, vm, degree):
    """[A B] for the states (i_g, i_c, v, v_f, inner, outer, theta, w) and the bus voltage."""
    c = COMMON | (GFL if model == "gfl" else GFM) | control
    z_t, z_f = c["transformer_r"] + 1j * c["transformer_l"], c["filter_r"] + 1j * c["filter_l"]
    v_bus = cmath.rect(vm, math.radians(degree))
    i_g0 = complex(i_d, i_q) * v_bus / vm
    v0 = v_bus + z_t * i_g0
    i_c0 = i_g0 + 1j * c["filter_c"] * v0
    back = abs(v0) / v0
    s0 = v0 * i_c0.conjugate()
    outer = 0j
    if model == "gfl":
        outer = complex((i_c0 * back).real / c["power_ki"], (i_c0 * back).imag / c["reactive_ki"])
    inner = c["filter_r"] * i_c0 * back / c["current_ki"]
    rest = np.array([i_g0, i_c0, v0, abs(v0), inner, outer, cmath.phase(v0), v_bus]).view(float)

    def rates(z):
        i_g, i_c, v, v_f, inner, outer, _, v_b = z[::2] + 1j * z[1::2]
        theta, w = z[12], z[13]
        own = np.exp(-1j * theta)
        if model == "gfl":
            s = v * i_c.conj()
            error = (s0.real - s.real) + 1j * (s.imag - s0.imag)
            wanted = c["power_kp"] * error.real + c["power_ki"] * outer.real
            wanted = wanted + 1j * (c["reactive_kp"] * error.imag + c["reactive_ki"] * outer.imag)
            kp = c.get("pll_kp", 2 * math.pi * c["pll_hz"])
            swing = kp * (v * own).imag + c.get("pll_ki", kp**2 / 4) * w + 1j * (v * own).imag
        else:
            error = abs(v0) - v * own
            wanted = c["voltage_kp"] * error + c["voltage_ki"] * outer
            wanted = wanted + 1j * c["filter_c"] * v * own + i_g * own
            p_error = (v0 * i_g0.conjugate()).real - (v * i_g.conj()).real
            swing = omega0 * w + 1j * (p_error - c["damping"] * w) / c["inertia_s"]
        miss = wanted - i_c * own
        u = c["current_kp"] * miss + c["current_ki"] * inner + 1j * c["filter_l"] * i_c * own + v_f
        d = np.array(
            [
                omega0 / c["transformer_l"] * (v - v_b - z_t * i_g),
                omega0 / c["filter_l"] * (u / own - v - z_f * i_c),
                omega0 / c["filter_c"] * (i_c - i_g - 1j * c["filter_c"] * v),
                (v * own - v_f) / c["feedforward_s"],
                miss,
                error,
                swing,
            ]
        )
        return np.stack([d.real, d.imag], axis=1).reshape(14, -1)

    assert np.abs(rates(rest[:, None])).max() < 1e-7
    steps = 1e-5 * np.eye(16)
    return (rates(rest[:, None] + steps) - rates(rest[:, None] - steps)) / 2e-5


class Reference:
    """The state matrix of a scenario with the default assumptions."""

    def __init__(self, scenario, configuration=None):
        self.omega0 = 2 * math.pi * scenario.settings.frequency_hz
        self.base = scenario.network.base_mva
        choices = dict(configuration.choices) if configuration else {}
        self.plants = [
            (plant, *plant.tuning(choices.get(plant.name, "base")))
            for plant in scenario.converters
            if choices.get(plant.name) != "off"
        ]
        numbers = [int(n) for n in scenario.network.buses.number[scenario.energised]]
        numbers = [n for n in numbers if n != scenario.settings.infinite_bus]
        self.node = {number: k for k, number in enumerate(numbers)}
        self.c, self.g, self.series = np.zeros(len(numbers)), np.zeros(len(numbers)), []
        self._collect(scenario.network, configuration.stopped if configuration else ())
        self.series = [one for one in self.series if one[0] in self.node or one[1] in self.node]
        self.c[self.c == 0] = 1e-6
        self.network = self._assemble()

    def _shunt(self, bus, g, b):
        if bus in self.node:
            self.g[self.node[bus]] += g
            self.c[self.node[bus]] += max(b, 0)
            if b < 0:
                self.series.append((bus, None, 1, -1j / b))

    def _collect(self, network, stopped):
        buses, branches, units = network.buses, network.branches, network.generators
        for k, bus in enumerate(buses.number):
            self._shunt(bus, buses.shunt_mw[k] / self.base, buses.shunt_mvar[k] / self.base)
            p, q = buses.load_mw[k] / self.base, buses.load_mvar[k] / self.base
            if p >= 0 and q > 0:
                self.series.append((bus, None, 1, 1 / complex(p, -q)))
            elif p >= 0:
                self._shunt(bus, p, -q)
        for k in np.flatnonzero(branches.in_service):
            tap = cmath.rect(branches.tap[k], math.radians(branches.shift_degree[k]))
            ends = branches.from_bus[k], branches.to_bus[k]
            self.series.append((*ends, tap, complex(branches.r_pu[k], branches.x_pu[k])))
            self._shunt(ends[0], 0, branches.b_pu[k] / 2 / abs(tap) ** 2)
            self._shunt(ends[1], 0, branches.b_pu[k] / 2)
        for k in np.flatnonzero(units.in_service):
            q = max(abs(units.q_min_mvar[k]), abs(units.q_max_mvar[k]))
            rating = math.hypot(units.p_max_mw[k], q)
            if k + 1 not in stopped and rating > 0:
                self.series.append((units.bus[k], None, 1, (0.01 + 0.2j) * self.base / rating))

    def _assemble(self):
        buses = len(self.node)
        a = np.zeros((buses + len(self.series),) * 2, dtype=complex)
        a[range(buses), range(buses)] = -self.g / self.c
        for row, (start, end, tap, z) in enumerate(self.series, buses):
            across = np.zeros(len(a), dtype=complex)
            for bus, sign in ((start, 1 / tap), (end, -1)):
                if bus in self.node:
                    across[self.node[bus]] = sign
            own = np.eye(len(a))[row]
            if z.imag > 0:
                current = own
                a[row] = (across - max(z.real, z.imag / 50) * own) / z.imag
            else:
                current = (across - own) / max(z.real, 1e-5)
                a[row] = -z.imag * current
            a[:buses] -= np.outer(across[:buses].conj() / self.c, current)
        a = self.omega0 * (a - 1j * np.eye(len(a)))
        return np.kron(a.real, np.eye(2)) + np.kron(a.imag, [[0, -1], [1, 0]])

    def eigenvalues(self, coordinates):
        """At rows (i_d, i_q, vm_pu, va_degree), one for each connected converter."""
        size = len(self.network)
        a = np.zeros((size + 14 * len(self.plants),) * 2)
        a[:size, :size] = self.network
        for k, ((plant, model, control), row) in enumerate(
            zip(self.plants, coordinates, strict=True)
        ):
            own = slice(size + 14 * k, size + 14 * k + 14)
            slopes = converter(model, control, self.omega0, *row)
            a[own, own] = slopes[:, :14]
            if plant.bus in self.node:
                node = self.node[plant.bus]
                a[own, 2 * node : 2 * node + 2] = slopes[:, 14:]
                gain = self.omega0 / self.c[node] * plant.rating_mva / self.base
                a[2 * node : 2 * node + 2, own.start : own.start + 2] = gain * np.eye(2)
        return np.linalg.eigvals(a)

    def rightmost(self, coordinates):
        return self.eigenvalues(coordinates).real.max()


def draw(regions, rng, *, corner):
    """Coordinates from the regions: corners and ends of the bands, or points inside them."""
    rows = []
    common = rng.uniform(-180, 180) if rng.random() < 0.4 else None
    for region in regions.values():
        vertices = region.polygons[rng.integers(len(region.polygons))].vertices
        shares = rng.dirichlet(np.full(len(vertices), 0.25))
        current = vertices[shares.argmax()] if corner else shares @ vertices
        pick = rng.choice if corner or rng.random() < 0.5 else lambda band: rng.uniform(*band)
        angle = rng.uniform(-180, 180) if common is None else common
        rows.append([*current, pick(region.vm_pu), pick(region.va_degree or (angle, angle))])
    return np.array(rows)


def climb(reference, regions, start, sweeps=2):
    """Search the regions for their worst point, one coordinate of one converter at a time.

    It tries every vertex, the middle of every edge, and points along the voltage band and the
    angles. Returns the largest real part found, and the number of points tried.
    """
    best, worst, count = start, reference.rightmost(start), 1
    for _ in range(sweeps):
        before = worst
        for k, region in enumerate(regions.values()):
            corners = [polygon.vertices for polygon in region.polygons]
            currents = np.vstack(
                [[v, (v + np.roll(v, 1, axis=0)) / 2][j] for v in corners for j in (0, 1)]
            )
            angles = (
                np.linspace(*region.va_degree, 3) if region.va_degree else np.arange(0, 180, 15)
            )
            axes = (slice(0, 2), currents), (2, np.linspace(*region.vm_pu, 3)), (3, angles)
            for axis, values in axes:
                for value in values:
                    point = best.copy()
                    point[k, axis] = value
                    real, count = reference.rightmost(point), count + 1
                    if real > worst:
                        best, worst = point, real
        if worst < before + 1e-6:
            break
    return worst, count
