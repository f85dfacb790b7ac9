"""The true equations of every drawn converter, in the protocol of a custom model.

They are those of the built-in models, with all optional parts, and with three parts that only a
custom model can have. The file stands alone, since a copy lies beside each scenario that names it.

| Keys | Add |
|---|---|
| `curve`, `curve_q`, `curve_vm`, `curve_width`, `sensor_s` | A volt-var curve, behind two lags |
| `schedule_gain`, `schedule_i_d`, `schedule_width` | Less current gain near one current |
| `notch_hz`, `notch_damping`, `notch_depth` | A notch before the PLL |
"""

import numpy as np
from scipy.special import erf

OPTIONAL = {"feedforward_gain": 1.0, "dc_kp": 2.0, "dc_ki": 20.0, "droop_filter_s": 0.05}
OPTIONAL |= dict.fromkeys(("delay_s", "dc_link_s", "volt_var_gain", "frequency_gain"), 0.0)
OPTIONAL |= dict.fromkeys(("reactive_droop", "virtual_r", "virtual_l"), 0.0)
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
        c = self.control = OPTIONAL | control
        self.omega0 = 2 * np.pi * frequency_hz
        self.forming = c["model"] == "gfm"
        self.z_filter = complex(c["filter_r"], c["filter_l"])
        self.z_transformer = complex(c["transformer_r"], c["transformer_l"])
        self.z_virtual = complex(c["virtual_r"], c["virtual_l"])
        self.droop = c["reactive_droop" if self.forming else "volt_var_gain"]
        following = "dc" if c["dc_link_s"] else "power", "reactive"
        d_loop, q_loop = ("voltage", "voltage") if self.forming else following
        self.outer_kp = c[f"{d_loop}_kp"], c[f"{q_loop}_kp"]
        self.outer_ki = c[f"{d_loop}_ki"], c[f"{q_loop}_ki"]
        phasors = {
            "i_g": True,
            "i_c v": c["filter_c"] > 0,
            "v_f": c["feedforward_s"] > 0 and c["feedforward_gain"] > 0,
            "inner": c["current_ki"] > 0,
            "delayed delay_rate": c["delay_s"] > 0,
        }
        scalars = {
            "theta": True,
            "speed": not self.forming or c["inertia_s"] > 0,
            "outer_d": self.outer_ki[0] > 0,
            "outer_q": self.outer_ki[1] > 0,
            "sensed measured": "curve" in c,
            "notch notch_rate": "notch_hz" in c,
            "v_dc": c["dc_link_s"] > 0,
            "p_dc": c["dc_link_s"] > 0 and self.forming,
            "drooped": self.droop > 0,
            "slow_speed": c["frequency_gain"] > 0,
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
        u, behind = v + self.z_filter * i_c, v + self.z_virtual * i_bus
        theta, p_dc = np.angle(behind), (u * np.conj(i_c)).real
        own = np.exp(-1j * theta)
        inner = ((1 - c["feedforward_gain"]) * v + c["filter_r"] * i_c) * own
        outer = 0 * inner if c["current_ki"] else inner / c["current_kp"]
        if self.forming:
            power = v * np.conj(i_bus)
            drooped = power.imag
            references = {"p_pu": power.real, "v_pu": np.abs(behind) + self.droop * drooped}
        else:
            outer, power, drooped = outer + i_c * own, v * np.conj(i_c), np.abs(v)
            p = power.real + (0 if self.outer_ki[0] else outer.real / self.outer_kp[0])
            q = power.imag - (0 if self.outer_ki[1] else outer.imag / self.outer_kp[1])
            q = q + self.droop * (drooped - 1) + (self._curve(vm) if "curve" in c else 0)
            references = {"p_pu": p_dc if c["dc_link_s"] else p, "q_pu": q}
        rest = {"i_g": i_bus, "i_c": i_c, "v": v, "v_f": v * own, "inner": inner, "theta": theta}
        rest |= {"outer_d": outer.real, "outer_q": outer.imag, "sensed": vm, "measured": vm}
        rest |= {"delayed": u * own, "delay_rate": 0j, "drooped": drooped, "p_dc": p_dc}
        rest |= dict.fromkeys(("speed", "slow_speed", "notch", "notch_rate"), 0.0)
        return self._pack(rest | {"v_dc": 1.0}), references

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

        u = now.get("v_dc", 1) * u_own / own
        if "v_dc" in now:
            p_dc = references["p_pu"]
            if self.forming:
                p_dc = now["p_dc"] + c["dc_kp"] * (1 - now["v_dc"])
                rates["p_dc"] = c["dc_ki"] * (1 - now["v_dc"])
            rates["v_dc"] = (p_dc - (u * np.conj(i_c)).real) / now["v_dc"] / c["dc_link_s"]

        rates["i_c"] = self.omega0 / c["filter_l"] * (u - v - self.z_filter * i_c)
        if not c["filter_c"]:
            return self._pack(rates | {"i_g": rates["i_c"]})
        rates["v"] = self.omega0 / c["filter_c"] * (i_c - i_g - 1j * c["filter_c"] * v)
        rates["i_g"] = self.omega0 / c["transformer_l"] * (v - v_bus - self.z_transformer * i_g)
        return self._pack(rates)

    def _forming(self, now, own, references):
        """The outer loop's errors in d and q, and the rates of its other states."""
        c, power = self.control, now["v"] * np.conj(now["i_g"])
        error = references["v_pu"] - (now["v"] + self.z_virtual * now["i_g"]) * own
        surplus = references["p_pu"] - power.real
        speed = now["speed"] if c["inertia_s"] else surplus / c["damping"]
        rates = {"theta": self.omega0 * speed}
        if c["inertia_s"]:
            rates["speed"] = (surplus - c["damping"] * speed) / c["inertia_s"]
        if self.droop:
            rates["drooped"] = (power.imag - now["drooped"]) / c["droop_filter_s"]
            error = error - self.droop * now["drooped"]
        return error.real, error.imag, rates

    def _following(self, now, own, references):
        """The same for a grid-following plant."""
        c, power, rates = self.control, now["v"] * np.conj(now["i_c"]), self._pll(now, own)
        d_error, q_error = references["p_pu"] - power.real, power.imag - references["q_pu"]
        if "curve" in c:
            rates["sensed"] = (np.abs(now["v_bus"]) - now["sensed"]) / c["sensor_s"]
            rates["measured"] = (now["sensed"] - now["measured"]) / c["sensor_s"]
            q_error = q_error + self._curve(now["measured"])
        if self.droop:
            rates["drooped"] = (np.abs(now["v"]) - now["drooped"]) / c["droop_filter_s"]
            q_error = q_error + self.droop * (now["drooped"] - 1)
        if c["frequency_gain"]:
            speed = rates["theta"] / self.omega0
            rates["slow_speed"] = (speed - now["slow_speed"]) / c["droop_filter_s"]
            d_error = d_error - c["frequency_gain"] * now["slow_speed"]
        return now["v_dc"] - 1 if "v_dc" in now else d_error, q_error, rates

    def _pll(self, now, own):
        c, v_q, rates = self.control, (now["v"] * own).imag, {}
        if "notch" in now:
            omega, width = 2 * np.pi * c["notch_hz"], 2 * c["notch_damping"]
            rates["notch"] = omega * now["notch_rate"]
            rates["notch_rate"] = omega * (v_q - now["notch"] - width * now["notch_rate"])
            v_q = v_q - c["notch_depth"] * width * now["notch_rate"]
        kp = 2 * np.pi * c["pll_hz"]
        rates["theta"] = kp * v_q + self.omega0 * now["speed"]
        return rates | {"speed": kp**2 / 4 * v_q / self.omega0}
