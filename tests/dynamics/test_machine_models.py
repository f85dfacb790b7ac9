"""Each model starts at rest, and has the transfer function of its block diagram."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from srgopt.dynamics.devices.blocks import Blocks
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.devices.machines.control import FREQUENCY_FILTER_S, Terminal
from srgopt.dynamics.devices.machines.exciters import EXCITERS
from srgopt.dynamics.devices.machines.governors import GOVERNORS
from srgopt.dynamics.devices.machines.renewables import (
    ElectricalControl,
    PlantControl,
    RenewablePlant,
)
from srgopt.dynamics.devices.machines.rotors import ROTORS
from srgopt.dynamics.devices.machines.stabilisers import STABILISERS
from srgopt.dynamics.devices.machines.synchronous import SynchronousMachine
from srgopt.system.machines import FORMATS
from tests.records import TYPICAL, record

s = np.array([0.02j, 0.5j, -0.3 + 4j, 25j])
V, P, Q, EFD, OMEGA0 = 1.03, 0.7, 0.2, 2.2, 120 * np.pi
AT = Terminal(V + 0j, complex(P, -Q) / V, 0.0, EFD)
STEP = 1e-6


def lag(time_s):
    return 1 / (1 + s * time_s)


def lead(lead_s, lag_s):
    return (1 + s * lead_s) / (1 + s * lag_s)


def response(diagram, seeds, resting):
    """The transfer function of diagram(blocks, change), which must rest with this output."""
    first = Blocks(seeds, at_rest=True)
    diagram(first, 0.0)
    names = list(first.rates)

    def evaluate(z):
        blocks = Blocks(dict(zip(names, z[:-1], strict=True)))
        output = diagram(blocks, z[-1])
        return np.array([*(blocks.rates[name] for name in names), output])

    z = np.array([*(first[name] for name in names), 0.0])
    assert evaluate(z) == pytest.approx([0] * len(names) + [resting], abs=1e-9)
    m = np.array([evaluate(z + d) - evaluate(z - d) for d in STEP * np.eye(len(z))]).T / (2 * STEP)
    eye = np.eye(len(names))
    return [m[-1, :-1] @ np.linalg.solve(x * eye - m[:-1, :-1], m[:-1, -1]) + m[-1, -1] for x in s]


def same(expected):
    return pytest.approx(expected + 0 * s, rel=2e-6, abs=1e-8)


def values(model, changes):
    return SimpleNamespace(**record(model, **changes).named)


def test_there_are_23_models_and_each_has_typical_values():
    assert len(FORMATS) == 23
    assert [cause for model in FORMATS for cause in record(model).causes()] == []


def closed(forward, back):
    return forward / (1 + forward * back)


def supply(p, vm=V, field_current=EFD):
    kp = p.KP * np.exp(1j * np.radians(p.THETAP))
    ve = abs(kp * vm + 1j * (p.KI + kp * p.XL) * AT.i)
    load = p.KC * field_current / ve
    if load <= 0.433:
        return ve * (1 - load / np.sqrt(3))
    return ve * (np.sqrt(0.75 - load**2) if load < 0.75 else np.sqrt(3) * (1 - load))


def exciter_diagram(model, p):
    """From the stabiliser's signal, and from the terminal voltage, to the field voltage."""
    if model == "SEXS":
        forward = p.K * lead(p.TA_TB * p.TB, p.TB) * lag(p.TE)
        return forward, -forward
    if model in ("ESST3A", "ESST4B"):
        if model == "ESST3A":
            outer, inner = p.KA * lead(p.TC, p.TB) * lag(p.TA), p.KM * lag(p.TM)
        else:
            outer, inner = (p.KPR + p.KIR / s) * lag(p.TA), p.KPM + p.KIM / s
        vb, slope = supply(p), (supply(p, V + STEP) - supply(p, V - STEP)) / (2 * STEP)
        forward = outer * closed(inner * vb, p.KG)
        return forward, -forward * lag(p.TR) + slope * EFD / vb / (1 + inner * vb * p.KG)
    forward, back = p.KA * lag(p.TA), p.KF * s * lag(p.TF)
    forward = forward * (1 if model == "IEEET1" else lead(p.TC, p.TB))
    if model == "ESST1A":
        forward = forward * lead(p.TC1, p.TB1)
    elif model != "EXST1":
        root = np.polyfit([p.E1, p.E2], np.sqrt([p.E1 * p.SE1, p.E2 * p.SE2]), 1)
        forward = forward / (p.KE + 2 * root[0] * np.polyval(root, EFD) + s * p.TE)
    whole = closed(forward, back)
    return whole / forward if getattr(p, "VOS", 1) == 2 else whole, -whole * lag(p.TR)


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        *((model, {}) for model in EXCITERS),
        ("SEXS", {"TE": 0}),
        ("EXST1", {"TR": 0, "TA": 0}),
        ("EXST1", {"TA": 0, "TB": 0, "TC": 0, "KF": 0, "TF": 0}),
        ("ESST1A", {"VOS": 2}),
        ("ESST3A", {"TM": 0, "TA": 0, "KC": 1.1}),
        ("ESST3A", {"KC": 1.5}),
        ("ESST4B", {"KIM": 0, "KG": 0}),
        ("ESST4B", {"KIR": 0}),
        ("IEEET1", {"KE": -0.05, "TA": 0}),
    ],
)
def test_exciters(model, changes):
    exciter = EXCITERS[model](record(model, **changes))
    seeds, references = exciter.rest(AT, 0.01)
    found = [
        response(lambda b, u: exciter.field_voltage(b, AT, 0.01 + u, references), seeds, EFD),
        response(
            lambda b, u: exciter.field_voltage(b, AT._replace(v=V + u), 0.01, references),
            seeds,
            EFD,
        ),
        response(
            lambda b, u: exciter.field_voltage(b, AT._replace(speed=u), 0.01, references),
            seeds,
            EFD,
        ),
    ]
    expected = *exciter_diagram(model, values(model, changes)), EFD * (model == "EXDC2")
    assert found == [same(each) for each in expected]


def governor_diagram(model, p):
    """From the speed, and from the electrical power, to the mechanical power."""
    if model == "TGOV1":
        return -lag(p.T1) * lead(p.T2, p.T3) / p.R - p.Dt, 0
    if model == "GAST":
        return -lag(p.T1) * lag(p.T2) / p.R - p.Dturb, 0
    if model == "IEEEG1":
        stages = lag(p.T4) * (p.K1 + lag(p.T5) * (p.K3 + lag(p.T6) * (p.K5 + lag(p.T7) * p.K7)))
        return -p.K * lead(p.T2, p.T1) * lag(p.T3) * stages, 0
    if model == "HYGOV":
        gate = P / p.At + p.qNL
        governor = closed(lag(p.Tf) * (1 + s * p.Tr) / (p.r * p.Tr * s), p.R) * lag(p.Tg)
        turbine = p.At * (1 - (gate - p.qNL) * p.TW * s) / (1 + gate * p.TW * s / 2)
        return -governor * turbine - p.Dturb * gate, 0
    share, pid = p.Trate / 900 or 1, p.Kpgov + p.Kigov / s + p.Kdgov * s * lag(p.Tdgov)
    valve = closed(pid, p.R * {1: 0, 0: 0, -1: lag(p.Tact), -2: 1}[p.Rselect]) * lag(p.Tact)
    late = (12 - 6 * s * p.Teng + (s * p.Teng) ** 2) / (12 + 6 * s * p.Teng + (s * p.Teng) ** 2)
    turbine, fuel = p.Kturb * lead(p.Tc, p.Tb) * late, P / share / p.Kturb + p.Wfnl
    droop = (p.R * (p.Rselect == 1) + p.Kimw / s) * lag(p.Tpelec)
    return share * (turbine * (p.Flag * fuel - valve) - max(p.Dm, 0)), -turbine * valve * droop


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        *((model, {}) for model in GOVERNORS),
        ("TGOV1", {"T1": 0, "T2": 7}),
        ("IEEEG1", {"T1": 0, "T2": 0, "T3": 0, "T5": 0, "K7": 0}),
        ("HYGOV", {"Tf": 0, "TW": 0}),
        ("GGOV1", {"Rselect": -1, "Flag": 0, "Trate": 0, "Dm": -1}),
        ("GGOV1", {"Rselect": -2, "Kimw": 0, "Teng": 0}),
        ("GGOV1", {"Rselect": 0, "Kigov": 0, "Kdgov": 0}),
    ],
)
def test_governors(model, changes):
    governor = GOVERNORS[model](record(model, **changes), 900)
    seeds, references = governor.rest(AT, P)
    references["p_pu"] = P
    found = [
        response(lambda b, u: governor.power(b, AT._replace(speed=u), references), seeds, P),
        response(lambda b, u: governor.power(b, AT._replace(i=AT.i + u / V), references), seeds, P),
    ]
    assert found == [same(each) for each in governor_diagram(model, values(model, changes))]


INPUTS = {
    1: (lambda u: AT._replace(speed=u), 1),
    2: (lambda u: AT._replace(v=V * np.exp(1j * u)), s / OMEGA0 * lag(FREQUENCY_FILTER_S)),
    3: (lambda u: AT._replace(i=AT.i + u / V), 1),
    4: (lambda u: AT._replace(i=AT.i + u / V), -1),
    5: (lambda u: AT._replace(v=V + u), 1),
    6: (lambda u: AT._replace(v=V + u), s * lag(FREQUENCY_FILTER_S)),
}


def stabilising(model, changes, code):
    stabiliser, moved = STABILISERS[model](record(model, **changes), OMEGA0), INPUTS[code][0]
    return response(lambda b, u: stabiliser.signal(b, moved(u), P), {"bus angle": 0.0}, 0)


@pytest.mark.parametrize("changes", [*({"ICS": code} for code in INPUTS), {"T5": 0, "A2": 0}])
def test_ieeest(changes):
    p = values("IEEEST", changes)
    notch = np.polyval([p.A6, p.A5, 1], s) / np.polyval([p.A2, p.A1, 1], s)
    notch = notch / np.polyval([p.A4, p.A3, 1], s)
    rest = p.KS * lead(p.T1, p.T2) * lead(p.T3, p.T4) * (s * p.T5 if p.T5 else 1) * lag(p.T6)
    assert stabilising("IEEEST", changes, p.ICS) == same(INPUTS[p.ICS][1] * notch * rest)


def test_st2cut():
    p = values("ST2CUT", {})
    rest = s * p.T3 * lag(p.T4) * lead(p.T5, p.T6) * lead(p.T7, p.T8) * lead(p.T9, p.T10)
    assert stabilising("ST2CUT", {}, 1) == same(p.K1 * lag(p.T1) * rest)
    assert stabilising("ST2CUT", {}, 3) == same(p.K2 * lag(p.T2) * rest)


def two_windings(x, x1, x2, x_leak, t1, t2):
    """The subtransient flux for a field voltage, and for a stator current."""
    damper = (x1 - x2) / (x1 - x_leak) * s * t2 * lag(t2)
    field = 1 / (1 + s * t1 + (x - x1) * damper / (x1 - x_leak))
    return (1 - damper) * field, -(x - x1) * (1 - damper) ** 2 * field - (x1 - x2) * lag(t2)


@pytest.mark.parametrize("model", ["GENROU", "GENSAL"])
def test_rotors_have_their_operational_reactances(model):
    p, rotor = values(model, {}), ROTORS[model](record(model, S10=0, S12=0))
    seeds = rotor.rest(1.0 + 0j, 0j)

    def voltage(blocks, i, efd):
        rotor.drive(blocks, i, efd - rotor.field_current(blocks.states, i))
        return rotor.voltage(blocks.states)

    field, d_axis = two_windings(p.Xd, p.Xd1, p.Xd2, p.Xl, p.Tdo1, p.Tdo2)
    q_axis = -(p.Xq - p.Xd2) * lag(p.Tqo2)
    if model == "GENROU":
        q_axis = two_windings(p.Xq, p.Xq1, p.Xd2, p.Xl, p.Tqo1, p.Tqo2)[1]
    assert response(lambda b, u: voltage(b, 0j, 1 + u).real, seeds, 1) == same(field)
    assert response(lambda b, u: voltage(b, -1j * u, 1).real, seeds, 1) == same(d_axis)
    assert response(lambda b, u: voltage(b, u + 0j, 1).imag, seeds, 0) == same(q_axis)


def machine(*records, dynamic=False):
    by_role = {each.role: each for each in records}
    if records[0].model == "REGCA1":
        return RenewablePlant(by_role, 60, dynamic=dynamic)
    stator = complex(0.003, records[0].named.get("Xd2", 0.3))
    return SynchronousMachine(by_role, stator, 900, 60, dynamic=dynamic)


@pytest.mark.parametrize("model", ["GENROU", "GENSAL"])
def test_the_field_follows_the_open_circuit_curve_and_the_synchronous_reactances(model):
    p, v = values(model, {}), np.array([1 + 0j, 1.2])
    found = machine(record(model)).equilibrium(v, 0 * v)[1]["efd_pu"]
    assert found == pytest.approx([1 + p.S10, 1.2 * (1 + p.S12)])
    behind = V + (0.003 + 1j * p.Xq) * AT.i
    i_d = -(AT.i * abs(behind) / behind).imag
    x, references = machine(record(model, S10=0, S12=0)).equilibrium(AT.v, AT.i)
    assert x[0] == pytest.approx(np.angle(behind))
    assert references["efd_pu"] == pytest.approx(abs(behind) + (p.Xd - p.Xq) * i_d)


def test_a_classical_machine_has_the_admittance_of_its_swing_equation():
    p, z = values("GENCLS", {}), 0.003 + 0.3j
    e = V + z * AT.i
    swing = (2 * p.H * s**2 + p.D * s) / OMEGA0
    synchronising = (1j * e * np.conj(AT.i) + e * np.conj(1j * e / z)).real
    angle = (e * np.conj(1 / z)).real / (swing + synchronising)
    y = NonlinearDevice(machine(record("GENCLS"))).admittance([AT.i.real, AT.i.imag, V], s)[0]
    assert y[:, 0, 0] == same((1 / z).real - (1j * e / z).real * angle)
    assert y[:, 1, 0] == same((1 / z).imag - (1j * e / z).imag * angle)


def test_regca1_is_a_lagged_current_that_turns_with_its_bus():
    for dynamic in (False, True):
        plant = NonlinearDevice(machine(record("REGCA1"), dynamic=dynamic))
        y = plant.admittance([AT.i.real, AT.i.imag, V], s)[0]
        assert y[:, :, 0] == pytest.approx(0, abs=1e-8)
        assert y[:, 1, 1] == same(-AT.i.real / V * lag(0.02 * dynamic))
    plant = NonlinearDevice(machine(record("REGCA1"), record("REECB1")))
    y = plant.admittance([AT.i.real, AT.i.imag, V], s)[0]
    assert y[:, 0, 0] == same(P / V**2 * lag(0.02) * lag(values("REECB1", {}).Trv))


@pytest.mark.parametrize(
    ("model", "pf", "v_flag", "q_flag"), list(product(("REECA1", "REECB1"), *[(0, 1)] * 3))
)
def test_electrical_controls(model, pf, v_flag, q_flag):
    changes = {"PFFLAG": pf, "VFLAG": v_flag, "QFLAG": q_flag, "Vref0": 1.05}
    p, control = values(model, changes), ElectricalControl(record(model, **changes))
    seeds, references, order = control.rest(AT)

    def path(axis, moved):
        def diagram(blocks, u):
            return control.currents(blocks, *moved(u), references)[axis]

        return response(diagram, seeds, (P / V, Q / V)[axis])

    kqv = p.Kqv * (model == "REECB1")
    outer, inner = p.Kqp + p.Kqi / s, p.Kvp + p.Kvi / s
    ordered = inner * (outer if v_flag else 1) if q_flag else lag(p.Tiq) / V
    by_power = pf and (v_flag or not q_flag)
    by_voltage = inner if q_flag else (Q / V - kqv * 0.02) / V * lag(p.Tiq)
    assert path(0, lambda u: (AT, (P + u, order))) == same(lag(p.Tpord) / V)
    assert path(1, lambda u: (AT, (P, order + u))) == same(0 if by_power else ordered)
    assert path(1, lambda u: (AT._replace(i=AT.i + u / V), (P, order))) == same(
        by_power * order / P * lag(p.Tp) * ordered
    )
    assert path(1, lambda u: (AT._replace(i=AT.i - 1j * u / V), (P, order))) == same(
        -inner * outer * q_flag * v_flag
    )
    assert path(1, lambda u: (Terminal(V + u, AT.i * V / (V + u)), (P, order))) == same(
        -(by_voltage + kqv) * lag(p.Trv)
    )


@pytest.mark.parametrize(
    "changes", [{}, {"RefFlag": 0}, {"VCFlag": 1}, {"dbd1": -0.1, "dbd2": 0.1}]
)
def test_repca1(changes):
    p, control = values("REPCA1", changes), PlantControl(record("REPCA1", **changes))
    seeds, references = control.rest(AT, P, Q)
    seeds, references = seeds | {"bus angle": 0.0}, references | {"p_pu": P, "q_pu": Q}
    behind = V - (p.Rc + 1j * p.Xc) * AT.i
    compensated = ((1j * p.Rc - p.Xc) / V * np.conj(behind)).real / abs(behind)
    seen = (compensated if p.VCFlag else p.Kc) if p.RefFlag else 1
    loop = lag(p.Tfltr) * (p.Kp + p.Ki / s) * lead(p.Tft, p.Tfv) * (p.dbd2 == 0)

    def reactive(blocks, u):
        return control.reactive_order(blocks, AT._replace(i=AT.i - 1j * u / V), references)

    def power(moved):
        return response(lambda b, u: control.power_order(b, moved(u), references, OMEGA0), seeds, P)

    assert response(reactive, seeds, Q) == same(-seen * loop)
    loop = (p.Kpg + p.Kig / s) * lag(p.Tg)
    assert power(INPUTS[3][0]) == same(-loop * lag(p.Tp))
    turned = power(lambda u: Terminal(V * np.exp(1j * u), AT.i * np.exp(1j * u)))
    assert turned == same(-loop * p.Ddn * INPUTS[2][1])


def every_plant():
    """Each model at least once, in a whole plant."""
    governors, stabilisers = list(GOVERNORS), list(STABILISERS)
    for k, exciter in enumerate(EXCITERS):
        yield ("GENROU", "GENSAL")[k // 2 % 2], exciter, governors[k % 5], stabilisers[k % 2]
    yield from (("GENCLS", "HYGOV"), ("REGCA1", "REECA1", "REPCA1"), ("REGCA1", "REECB1"))


@pytest.mark.parametrize("dynamic", [False, True])
def test_whole_plants_start_at_rest_at_any_point(dynamic):
    assert {model for models in every_plant() for model in models} == set(TYPICAL)
    rng = np.random.default_rng(1)
    v = rng.uniform(0.9, 1.1, 20) * np.exp(1j * rng.uniform(-4, 4, 20))
    i = np.conj((rng.uniform(0.1, 1, 20) + 1j * rng.uniform(-0.3, 0.5, 20)) / v)
    for models in every_plant():
        plant = machine(*map(record, models), dynamic=dynamic)
        x, references = plant.equilibrium(v, i)
        assert np.abs(plant.derivatives(x, v, references)).max() < 1e-9, models
        assert plant.current(x, v) == pytest.approx(i)
