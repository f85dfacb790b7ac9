"""The paper's closed-form admittances, from the voltage behind the filter inductor to its current.

They equal the linearised nonlinear equations. The paper's own forms leave out what the filter
sees of the turning of the controller's frame, and `as_printed` does the same.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from srgopt.dynamics.devices.lpv import CURRENTS, AffineLpv
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.controls import GflControl, GfmControl, InnerControl
from srgopt.system.errors import InputError
from srgopt.system.schema import Model, parse_table


def gfl_lpv(
    control: Mapping[str, float] | GflControl,
    s: ArrayLike,
    frequency_hz: float,
    *,
    vm_pu: float = 1.0,
    as_printed: bool = False,
) -> AffineLpv:
    """Y0 + i_d·Y1 + i_q·Y2 of a grid-following converter, which is exact.

    For a plain L filter it is the terminal admittance. Otherwise the capacitor and the
    transformer lie outside it, and the currents and `vm_pu` are those at the capacitor.
    """
    c, s = _gains(GflControl, control), _frequencies(s)
    g1, g2, coil = _current_loop(c, s, frequency_hz)
    power, reactive = g1 * (c.power_kp + c.power_ki / s), g1 * (c.reactive_kp + c.reactive_ki / s)
    d_loop, q_loop = 1 / (1 + vm_pu * power), 1 / (1 + vm_pu * reactive)
    pll = c.pll_gains[0] + c.pll_gains[1] / s
    angle, unlocked = pll / (s + vm_pu * pll), s / (s + vm_pu * pll)
    lag = 0 if as_printed else coil
    y0 = _matrix(g2 * d_loop, 0, 0, g2 * q_loop * unlocked)
    y1 = _matrix(power * d_loop, 0, 0, -reactive * q_loop * unlocked - angle * (1 - lag * q_loop))
    y2 = _matrix(0, power * d_loop * unlocked + angle * (1 - lag * d_loop), reactive * q_loop, 0)
    return AffineLpv(CURRENTS, np.eye(2, dtype=int), np.array([y0, y1, y2]))


@dataclass(frozen=True, eq=False)
class GfmForm:
    """A grid-forming converter inside its capacitor, which is rational in i_q:

    Y = y·I + [−b·i_q, a + b·i_d]ᵀ·[i_d − w, i_q] / (swing − vm_pu·b·i_q),

    where swing = J·s² + D·s. As printed, b = 1 and a = w = vm_pu·y.
    """

    y: Complexes
    a: Complexes
    b: Complexes
    w: Complexes
    swing: Complexes
    vm_pu: float

    def at(self, currents: ArrayLike) -> Complexes:
        """The exact admittance [..., frequency, 2, 2], for (i_d, i_q) along the last axis."""
        i_d, i_q = np.moveaxis(np.asarray(currents, dtype=float)[..., None], -2, 0)
        top, bottom, left = -self.b * i_q, self.a + self.b * i_d, i_d - self.w
        coupling = _matrix(top * left, top * i_q, bottom * left, bottom * i_q)
        denominator = self.swing - self.vm_pu * self.b * i_q
        return _matrix(self.y, 0, 0, self.y) + coupling / denominator[..., None, None]

    def series(self, alpha: float = -15.0, order: int = 1) -> AffineLpv:
        """The affine model in products of currents that the shifted geometric series gives."""
        a, b, w = self.a, self.b, self.w
        numerator = {
            (0, 0): _matrix(0, 0, -a * w, 0),
            (1, 0): _matrix(0, 0, a - b * w, 0),
            (2, 0): _matrix(0, 0, b, 0),
            (0, 1): _matrix(b * w, 0, 0, a),
            (1, 1): _matrix(-b, 0, 0, b),
            (0, 2): _matrix(0, -b, 0, 0),
        }
        terms: dict[tuple[int, int], Complexes] = defaultdict(lambda: 0 * numerator[0, 0])
        terms[0, 0] = _matrix(self.y, 0, 0, self.y)
        for k in range(order + 1):
            for n in range(k + 1):
                weight = comb(k, n) * (self.vm_pu * b) ** n * alpha ** (k - n)
                factor = (weight / (self.swing + alpha) ** (k + 1))[:, None, None]
                for (d, q), matrix in numerator.items():
                    terms[d, q + n] += factor * matrix
        powers = sorted(terms, key=lambda pair: (sum(pair), pair[1]))
        return AffineLpv(CURRENTS, np.array(powers[1:]), np.array([terms[p] for p in powers]))

    def series_error(self, i_q: float, alpha: float = -15.0, order: int = 1) -> Floats:
        """The series' exact relative error in 1/(swing − vm_pu·b·i_q). Above 1, it diverges."""
        return np.abs((self.vm_pu * self.b * i_q + alpha) / (self.swing + alpha)) ** (order + 1)


def gfm_form(
    control: Mapping[str, float] | GfmControl,
    s: ArrayLike,
    frequency_hz: float,
    *,
    vm_pu: float = 1.0,
    as_printed: bool = False,
) -> GfmForm:
    """The closed form of a grid-forming converter, with currents and `vm_pu` at its capacitor."""
    c, s = _gains(GfmControl, control), _frequencies(s)
    omega0 = 2 * np.pi * frequency_hz
    g1, g2, coil = _current_loop(c, s, frequency_hz)
    charge = s * c.filter_c / omega0
    y = (g1 * (c.voltage_kp + c.voltage_ki / s + charge) + g2) / (1 - g1)
    swing = (c.inertia_s * s**2 + c.damping * s) / omega0
    if as_printed:
        return GfmForm(y, vm_pu * y, np.ones_like(y), vm_pu * y, swing, vm_pu)
    a, b = vm_pu * (y - g1 * charge / (1 - g1)), 1 - coil / (1 - g1)
    return GfmForm(y, a, b, vm_pu * (y + charge), swing, vm_pu)


def _gains(kind: type[Model], control: object) -> Model:
    gains, faults = parse_table(kind, control, "", "control")
    if gains is None:
        raise InputError(faults)
    if options := getattr(gains, "options", None):
        cause = f"the closed forms have no {' or '.join(options)}; use fit_lpv"
        raise InputError.at("", "control", cause)
    return gains


def _frequencies(s: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(np.asarray(s, dtype=complex))
    if not np.all(np.isfinite(values) & (values != 0)):
        raise InputError.at("", "s", "the closed forms need values that are finite and not 0")
    return values


def _current_loop(
    c: InnerControl, s: np.ndarray, frequency_hz: float
) -> tuple[Complexes, Complexes, Complexes]:
    """G1, G2 and the coil's share of the loop: Δi = G1·Δi* − G2·Δv − share·j·i·Δθ."""
    coil, controller = s * c.filter_l / (2 * np.pi * frequency_hz), c.current_kp + c.current_ki / s
    loop = coil + c.filter_r + controller
    unfed = 1 - c.feedforward_gain / (1 + s * c.feedforward_s)
    return controller / loop, unfed / loop, coil / loop


def _matrix(*entries: ArrayLike) -> Complexes:
    """2×2 matrices from their entries, row by row."""
    flat = np.stack(np.broadcast_arrays(*entries), axis=-1).astype(complex)
    return flat.reshape(*flat.shape[:-1], 2, 2)
