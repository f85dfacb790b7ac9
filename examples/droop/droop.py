"""A droop-controlled grid-forming converter, as a custom model.

Its structure and default gains are those of Test 23 of PowerSimulationsDynamics.jl.
"""

import numpy as np

DEFAULTS = {
    "filter_l": 0.08,
    "filter_r": 0.003,
    "filter_c": 0.074,
    "transformer_l": 0.2,
    "transformer_r": 0.01,
    "p_droop": 0.05,
    "q_droop": 0.2,
    "p_filter_rad_s": 10 * np.pi,
    "q_filter_rad_s": 1000.0,
    "virtual_l": 0.2,
    "voltage_kp": 0.59,
    "voltage_ki": 736.0,
    "current_kp": 1.27,
    "current_ki": 14.3,
    "damping_gain": 0.2,
    "damping_rad_s": 50.0,
}


def pack(reals, phasors):
    """Real states, with a row for each part of a phasor."""
    parts = [part for phasor in phasors for part in (phasor.real, phasor.imag)]
    return np.array(np.broadcast_arrays(*reals, *parts))


def unpack(x):
    return (*x[:3], *(x[3::2] + 1j * x[4::2]))


class Droop:
    """A name that ends in `_own` is in the controller's frame."""

    def __init__(self, control, frequency_hz):
        if unknown := control.keys() - DEFAULTS.keys():
            raise ValueError(f"control has no key {', '.join(sorted(unknown))}")
        self.gains = DEFAULTS | control
        self.omega0 = 2 * np.pi * frequency_hz

    def equilibrium(self, v_bus, i_bus):
        g = self.gains
        v = v_bus + (g["transformer_r"] + 1j * g["transformer_l"]) * i_bus
        i_c = i_bus + 1j * g["filter_c"] * v
        source = v + 1j * g["virtual_l"] * i_bus
        turn = np.abs(source) / source
        power = v * np.conj(i_bus)
        voltage_integral = i_bus * turn
        current_integral = (v + g["filter_r"] * i_c) * turn
        states = pack(
            (np.angle(source), power.real, power.imag),
            (i_c, v, i_bus, voltage_integral, current_integral, v * turn),
        )
        # The voltage reference is that for no reactive power, so it alone fixes the droop line.
        return states, {"p_pu": power.real, "v_pu": np.abs(source) + g["q_droop"] * power.imag}

    def derivatives(self, x, v_bus, references):
        g, omega0 = self.gains, self.omega0
        theta, p, q, i_c, v, i_g, voltage_integral, current_integral, v_slow = unpack(x)
        turn, power = np.exp(-1j * theta), v * np.conj(i_g)
        v_own, i_c_own = v * turn, i_c * turn
        speed = 1 + g["p_droop"] * (references["p_pu"] - p)
        v_wanted = references["v_pu"] - g["q_droop"] * q - 1j * speed * g["virtual_l"] * i_g * turn
        v_error = v_wanted - v_own
        i_wanted = g["voltage_kp"] * v_error + voltage_integral + 1j * speed * g["filter_c"] * v_own
        i_error = i_wanted - i_c_own
        u_own = (
            g["current_kp"] * i_error
            + current_integral
            + 1j * speed * g["filter_l"] * i_c_own
            - g["damping_gain"] * (v_own - v_slow)
        )
        filter_drop = u_own / turn - v - (g["filter_r"] + 1j * g["filter_l"]) * i_c
        transformer_drop = v - v_bus - (g["transformer_r"] + 1j * g["transformer_l"]) * i_g
        return pack(
            (
                omega0 * (speed - 1),
                g["p_filter_rad_s"] * (power.real - p),
                g["q_filter_rad_s"] * (power.imag - q),
            ),
            (
                omega0 / g["filter_l"] * filter_drop,
                omega0 / g["filter_c"] * (i_c - i_g - 1j * g["filter_c"] * v),
                omega0 / g["transformer_l"] * transformer_drop,
                g["voltage_ki"] * v_error,
                g["current_ki"] * i_error,
                g["damping_rad_s"] * (v_own - v_slow),
            ),
        )

    def current(self, x, v_bus):
        return unpack(x)[5]
