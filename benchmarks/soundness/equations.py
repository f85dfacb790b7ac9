"""The true equations of every drawn converter, in the protocol of a custom model.

With no further keys they are those of the built-in models. The file stands alone, because a copy
lies beside each scenario that names it.

| Keys | Add |
|---|---|
| `curve`, `curve_q`, `curve_vm`, `curve_width`, `sensor_s` | A volt-var curve, behind two lags |
| `schedule_gain`, `schedule_i_d`, `schedule_width` | Less current gain near one current |
| `delay_s` | A delay of the modulated voltage, as a second-order Padé approximant |
| `notch_hz`, `notch_damping`, `notch_depth` | A notch before the PLL |
| `dc_link_s`, `dc_gain` | A DC link, whose voltage the active loop controls |
"""

import numpy as np
from scipy.special import erf

DEADBAND = 3
"""Half a deadband, in widths of the slopes beside it."""
CURVES = {
    "tanh": np.tanh,
    "erf": erf,
    "table": lambda x: np.interp(x, [-1.0, 1.0], [-1.0, 1.0]),
    "deadband": lambda x: np.clip(x - np.clip(x, -DEADBAND, DEADBAND), -1, 1),
    "smooth deadband": lambda x: (np.tanh(x - DEADBAND) + np.tanh(x + DEADBAND)) / 2,
}


class Converter:
    """The first two states are the injected current. `_own` marks the controller's frame."""

    def __init__(self, control, frequency_hz):
        c = self.control = {"feedforward_gain": 1.0} | control
        self.omega0 = 2 * np.pi * frequency_hz
        self.forming = c["model"] == "gfm"
        self.z_filter = complex(c["filter_r"], c["filter_l"])
        self.z_transformer = complex(c["transformer_r"], c["transformer_l"])
        d_loop, q_loop = ("voltage", "voltage") if self.forming else ("power", "reactive")
        self.outer_kp = c[f"{d_loop}_kp"], c[f"{q_loop}_kp"]
        self.outer_ki = c[f"{d_loop}_ki"], c[f"{q_loop}_ki"]
        phasors = {
            "i_g": True,
            "i_c v": c["filter_c"] > 0,
            "v_f": c["feedforward_s"] > 0 and c["feedforward_gain"] > 0,
            "inner": c["current_ki"] > 0,
            "delayed delay_rate": "delay_s" in c,
        }
        scalars = {
            "theta": True,
            "speed": not self.forming or c["inertia_s"] > 0,
            "outer_d": self.outer_ki[0] > 0,
            "outer_q": self.outer_ki[1] > 0,
            "sensed measured": "curve" in c,
            "notch notch_rate": "notch_hz" in c,
            "v_dc": "dc_link_s" in c,
        }
        self.phasors = " ".join(key for key, used in phasors.items() if used).split()
        self.scalars = " ".join(key for key, used in scalars.items() if used).split()
        self.size = 2 * len(self.phasors) + len(self.scalars)

    def narrow_features(self):
        """Where the linearisation changes quickly, as (coordinate, centre, width)."""
        c, found = self.control, []
        if "curve" in c:
            sides = (-DEADBAND - 0.3, DEADBAND + 0.3) if "deadband" in c["curve"] else (0,)
            found += [(2, c["curve_vm"] + k * c["curve_width"], c["curve_width"]) for k in sides]
        if "schedule_gain" in c:
            found.append((0, c["schedule_i_d"], c["schedule_width"]))
        return found

    def _curve(self, vm):
        c = self.control
        return c["curve_q"] * CURVES[c["curve"]]((vm - c["curve_vm"]) / c["curve_width"])

    def _schedule(self, i_g, v_bus):
        c = self.control
        if "schedule_gain" not in c:
            return 1
        i_d = (i_g * np.conj(v_bus)).real / np.abs(v_bus)
        bump = np.exp(-(((i_d - c["schedule_i_d"]) / c["schedule_width"]) ** 2))
        return 1 / (1 + c["schedule_gain"] * bump)

    def _pack(self, named):
        rows = [part for key in self.phasors for part in (named[key].real, named[key].imag)]
        return np.array(np.broadcast_arrays(*rows, *(named[key] for key in self.scalars)))

    def current(self, x, v_bus):
        return x[0] + 1j * x[1]

    def equilibrium(self, v_bus, i_bus):
        c, vm = self.control, np.abs(v_bus)
        v = v_bus + self.z_transformer * i_bus
        i_c = i_bus + 1j * c["filter_c"] * v
        theta = np.angle(v)
        own = np.exp(-1j * theta)
        inner = ((1 - c["feedforward_gain"]) * v + c["filter_r"] * i_c) * own
        outer = 0 * inner if c["current_ki"] else inner / c["current_kp"]
        if self.forming:
            references = {"p_pu": (v * np.conj(i_bus)).real, "v_pu": np.abs(v)}
        else:
            outer, power = outer + i_c * own, v * np.conj(i_c)
            p = power.real + (0 if c["power_ki"] else outer.real / c["power_kp"])
            q = power.imag - (0 if c["reactive_ki"] else outer.imag / c["reactive_kp"])
            references = {"p_pu": p, "q_pu": q + self._curve(vm) if "curve" in c else q}
        rest = {"i_g": i_bus, "i_c": i_c, "v": v, "v_f": v * own, "inner": inner, "theta": theta}
        rest |= {"outer_d": outer.real, "outer_q": outer.imag, "sensed": vm, "measured": vm}
        rest |= {"delayed": (v + self.z_filter * i_c) * own, "delay_rate": 0j, "v_dc": 1.0}
        return self._pack(rest | dict.fromkeys(("speed", "notch", "notch_rate"), 0.0)), references

    def derivatives(self, x, v_bus, references):
        c, count = self.control, len(self.phasors)
        now = {key: x[2 * k] + 1j * x[2 * k + 1] for k, key in enumerate(self.phasors)}
        now |= {key: x[2 * count + k] for k, key in enumerate(self.scalars)}
        now = {"v": v_bus, "i_c": now["i_g"], "v_bus": v_bus} | now
        v, i_c, i_g, own = now["v"], now["i_c"], now["i_g"], np.exp(-1j * now["theta"])

        loops = self._forming if self.forming else self._following
        d_error, q_error, rates = loops(now, own, references)
        rates |= {"outer_d": self.outer_ki[0] * d_error, "outer_q": self.outer_ki[1] * q_error}
        wanted = self.outer_kp[0] * d_error + now.get("outer_d", 0)
        wanted = wanted + 1j * (self.outer_kp[1] * q_error + now.get("outer_q", 0))
        if self.forming:
            wanted = wanted + (1j * c["filter_c"] * v + i_g) * own

        miss = wanted - i_c * own
        rates["inner"] = c["current_ki"] * miss
        kp = c["current_kp"] * self._schedule(i_g, v_bus)
        u_own = kp * miss + now.get("inner", 0) + 1j * c["filter_l"] * i_c * own
        u_own = u_own + c["feedforward_gain"] * now.get("v_f", v * own)
        if "v_f" in now:
            rates["v_f"] = (v * own - now["v_f"]) / c["feedforward_s"]
        if "delayed" in now:
            rate = now["delay_rate"]
            rates["delayed"] = rate / c["delay_s"]
            rates["delay_rate"] = (12 * (u_own - now["delayed"]) - 6 * rate) / c["delay_s"]
            u_own = u_own - rate

        rates["i_c"] = self.omega0 / c["filter_l"] * (u_own / own - v - self.z_filter * i_c)
        if not c["filter_c"]:
            return self._pack(rates | {"i_g": rates["i_c"]})
        rates["v"] = self.omega0 / c["filter_c"] * (i_c - i_g - 1j * c["filter_c"] * v)
        rates["i_g"] = self.omega0 / c["transformer_l"] * (v - v_bus - self.z_transformer * i_g)
        return self._pack(rates)

    def _forming(self, now, own, references):
        """The outer loop's errors in d and q, and the rates of its other states."""
        c, error = self.control, references["v_pu"] - now["v"] * own
        surplus = references["p_pu"] - (now["v"] * np.conj(now["i_g"])).real
        speed = now["speed"] if c["inertia_s"] else surplus / c["damping"]
        rates = {"theta": self.omega0 * speed}
        if c["inertia_s"]:
            rates["speed"] = (surplus - c["damping"] * speed) / c["inertia_s"]
        return error.real, error.imag, rates

    def _following(self, now, own, references):
        """The same for a grid-following plant."""
        c, rates, power = self.control, {}, now["v"] * np.conj(now["i_c"])
        d_error, q_error = references["p_pu"] - power.real, power.imag - references["q_pu"]
        if "curve" in c:
            rates["sensed"] = (np.abs(now["v_bus"]) - now["sensed"]) / c["sensor_s"]
            rates["measured"] = (now["sensed"] - now["measured"]) / c["sensor_s"]
            q_error = q_error + self._curve(now["measured"])
        if "v_dc" in now:
            rates["v_dc"] = d_error / now["v_dc"] / c["dc_link_s"]
            d_error = c["dc_gain"] * (now["v_dc"] - 1)

        v_q = (now["v"] * own).imag
        if "notch" in now:
            omega, width = 2 * np.pi * c["notch_hz"], 2 * c["notch_damping"]
            rates["notch"] = omega * now["notch_rate"]
            rates["notch_rate"] = omega * (v_q - now["notch"] - width * now["notch_rate"])
            v_q = v_q - c["notch_depth"] * width * now["notch_rate"]
        kp = 2 * np.pi * c["pll_hz"]
        rates["theta"] = kp * v_q + self.omega0 * now["speed"]
        rates["speed"] = kp**2 / 4 * v_q / self.omega0
        return d_error, q_error, rates
