"""A second power flow, for states under forecast errors. It shares no code with the first."""

import numpy as np
from scipy.optimize import root

from tests.reference import COMMON, GFL, GFM


class Flow:
    """The states round a point, for built-in converters, in a network with one slack."""

    def __init__(self, scenario, point, branch=None):
        self.scenario, self.point, network = scenario, point, scenario.network
        buses, lines, base = network.buses, network.branches, network.base_mva
        row = {number: k for k, number in enumerate(buses.number.tolist())}
        self.y = np.diag(buses.shunt_mw + 1j * buses.shunt_mvar) / base
        for k in np.flatnonzero(lines.in_service):
            if k + 1 != branch:
                ends = [row[lines.from_bus[k]], row[lines.to_bus[k]]]
                y, b = 1 / complex(lines.r_pu[k], lines.x_pu[k]), 0.5j * lines.b_pu[k]
                t = lines.tap[k] * np.exp(1j * np.radians(lines.shift_degree[k]))
                block = [[(y + b) / abs(t) ** 2, -y / t.conjugate()], [-y / t, y + b]]
                self.y[np.ix_(ends, ends)] += block
        units = np.flatnonzero(network.generators.in_service)
        self.held = [row[bus] for bus in network.generators.bus[units]]
        self.given = np.bincount(self.held, point.generator_p_mw[units], len(row)) / base
        self.load = (buses.load_mw + 1j * buses.load_mvar) / base
        self.slack = int(np.flatnonzero(buses.kind == 3)[0])
        self.rows = [row[plant.bus] for plant in scenario.converters]
        self.sizes = np.array([plant.rating_mva for plant in scenario.converters]) / base
        self.v = point.vm_pu * np.exp(1j * np.radians(point.va_degree))
        powers = (point.converter_p_mw - 1j * point.converter_q_mvar) / base
        self.i = powers / self.sizes / point.vm_pu[self.rows]
        self.follows = np.array([plant.model == "gfl" for plant in scenario.converters])
        gains = [
            COMMON | (GFL if p.model == "gfl" else GFM) | p.control for p in scenario.converters
        ]
        self.z = np.array([complex(g["transformer_r"], g["transformer_l"]) for g in gains])
        self.c = np.array([g["filter_c"] for g in gains])
        self.count = len(row) + len(self.rows)

    def references(self, vm, i):
        v = vm + self.z * i
        power = v * np.conj(i + 1j * self.c * v)
        return np.where(self.follows, power, power.real + 1j * abs(v))

    def at(self, box, shares):
        """The scenario and the coordinates, for one share from 0 to 1 of each error's range."""
        factors = 1 + box.load * (2 * shares[: len(self.v)] - 1)
        wanted = self.references(abs(self.v[self.rows]), self.i)
        wanted -= wanted.real * self.follows * box.shortfall * shares[len(self.v) :]

        def missed(x):
            v, i = np.split(x.view(complex), [len(self.v)])
            power = self.given - self.load * factors - v * np.conj(self.y @ v)
            np.add.at(power, self.rows, self.sizes * abs(v[self.rows]) * i.conj())
            power.imag[self.held] = (abs(v) - abs(self.v))[self.held]
            power[self.slack] = (v - self.v)[self.slack]
            return np.append(power, self.references(abs(v[self.rows]), i) - wanted).view(float)

        found = root(missed, np.append(self.v, self.i).view(float), tol=1e-13)
        assert abs(found.fun).max() < 1e-9, "there is no power flow"
        v, i = np.split(found.x.view(complex), [len(self.v)])
        v = v[self.rows]
        return factors, np.column_stack([i.real, i.imag, abs(v), np.degrees(np.angle(v))])

    def worst(self, box, score):
        """The state of the highest `score(factors, coordinates)` that a climb finds."""
        shares = np.full(self.count, 0.5)
        for _ in range(2):
            here = score(*self.at(box, shares))
            steps = np.diag(np.where(shares > 0.5, -0.05, 0.05))
            slopes = [(score(*self.at(box, shares + s)) - here) / s.sum() for s in steps]
            shares = 1.0 * (np.array(slopes) > 0)
        return self.at(box, shares)


def outside(regions, rows):
    """How far coordinates are from the regions of a plan.json, after the best common turn."""
    gaps, low, high = [], -np.inf, np.inf
    for region, (i_d, i_q, vm, va) in zip(regions.values(), rows, strict=True):
        pieces = []
        for corners in map(np.array, region["polygons"]):
            edges, to = np.roll(corners, -1, axis=0) - corners, [i_d, i_q] - corners
            pieces.append(
                max((edges[:, 1] * to[:, 0] - edges[:, 0] * to[:, 1]) / np.hypot(*edges.T))
            )
        gaps += [min(pieces), region["vm_pu"][0] - vm, vm - region["vm_pu"][1]]
        if window := region["va_degree"]:
            low, high = max(low, window[0] - va), min(high, window[1] - va)
    return max(*gaps, np.radians(low - high))
