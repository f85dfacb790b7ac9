"""Exciters: from the terminal voltage and the stabiliser's signal to the field voltage."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from srgopt.dynamics.devices.blocks import Blocks, Signal, Signals
from srgopt.dynamics.devices.machines.control import Part, Terminal


class Exciter(Part, ABC):
    """Its references hold `v_pu`, the voltage regulator's."""

    @abstractmethod
    def rest(self, at: Terminal, vs: Signal) -> tuple[Signals, Signals]:
        """The states and references at which the field voltage equals `at.field_current`."""

    @abstractmethod
    def field_voltage(
        self, blocks: Blocks, at: Terminal, vs: Signal, references: Mapping[str, Signal]
    ) -> Signal: ...

    def _error(self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]) -> Signal:
        return references["v_pu"] - blocks.lag(self.name("transducer"), at.vm, self.p.TR)


class Sexs(Exciter):
    def rest(self, at: Terminal, vs: Signal) -> tuple[Signals, Signals]:
        return {}, {"v_pu": at.vm + at.field_current / self.p.K - vs}

    def field_voltage(
        self, blocks: Blocks, at: Terminal, vs: Signal, references: Mapping[str, Signal]
    ) -> Signal:
        p, name = self.p, self.name
        error = references["v_pu"] - at.vm + vs
        error = blocks.lead_lag(name("lead-lag"), error, p.TA_TB * p.TB, p.TB)
        efd = blocks.lag(name("regulator"), p.K * error, p.TE)
        return blocks.limit(name("field voltage (EMIN, EMAX)"), efd, p.EMIN, p.EMAX)


class Exst1(Exciter):
    """A static exciter with rate feedback."""

    def rest(self, at: Terminal, vs: Signal) -> tuple[Signals, Signals]:
        efd = at.field_current
        return {"field voltage": efd}, {"v_pu": at.vm + efd / self.p.KA - vs}

    def field_voltage(
        self, blocks: Blocks, at: Terminal, vs: Signal, references: Mapping[str, Signal]
    ) -> Signal:
        p, name, error = self.p, self.name, self._error(blocks, at, references)

        def around(efd: Signal) -> Signal:
            fed_back = blocks.washout(name("rate feedback"), efd, p.KF, p.TF)
            return self._amplified(blocks, error - fed_back, vs)

        efd = blocks.loop("field voltage", around) if p.KF else around(0.0)
        return blocks.limit(name("field voltage (VRMIN, VRMAX)"), efd, *self._bounds(blocks, at))

    def _amplified(self, blocks: Blocks, error: Signal, vs: Signal) -> Signal:
        p, name = self.p, self.name
        error = blocks.limit(name("voltage error (VIMIN, VIMAX)"), error + vs, p.VIMIN, p.VIMAX)
        error = blocks.lead_lag(name("lead-lag"), error, p.TC, p.TB)
        return blocks.lag(name("regulator"), p.KA * error, p.TA)

    def _bounds(self, blocks: Blocks, at: Terminal) -> tuple[Signal, Signal]:
        drop = self.p.KC * at.field_current
        return at.vm * self.p.VRMIN - drop, at.vm * self.p.VRMAX - drop


class Esst1a(Exst1):
    """It adds a second lead-lag, and VOS = 2 puts the stabiliser's signal after the regulator."""

    def rest(self, at: Terminal, vs: Signal) -> tuple[Signals, Signals]:
        return super().rest(at, vs / self.p.KA if self.p.VOS == 2 else vs)

    def _amplified(self, blocks: Blocks, error: Signal, vs: Signal) -> Signal:
        p, name = self.p, self.name
        error = error if p.VOS == 2 else error + vs
        error = blocks.limit(name("voltage error (VIMIN, VIMAX)"), error, p.VIMIN, p.VIMAX)
        error = blocks.lead_lag(name("first lead-lag"), error, p.TC, p.TB)
        error = blocks.lead_lag(name("second lead-lag"), error, p.TC1, p.TB1)
        va = blocks.lag(name("regulator"), p.KA * error, p.TA)
        va = blocks.limit(name("regulator's output (VAMIN, VAMAX)"), va, p.VAMIN, p.VAMAX)
        return va + vs if p.VOS == 2 else va

    def _bounds(self, blocks: Blocks, at: Terminal) -> tuple[Signal, Signal]:
        p = self.p
        if p.KLR:
            blocks.limit(self.name("field current (ILR)"), at.field_current, -np.inf, p.ILR)
        return at.vm * p.VRMIN, at.vm * p.VRMAX - p.KC * at.field_current


class _CompoundSource(Exciter):
    """The field voltage is a regulator's output VM, times a rectified supply VB."""

    def _supply(self, at: Terminal) -> Signal:
        p = self.p
        if not p.KP and not p.KI:
            raise ValueError(f"the {self.name('supply')} has neither KP nor KI")
        kp = p.KP * np.exp(1j * np.radians(p.THETAP))
        ve = np.abs(kp * at.v + 1j * (p.KI + kp * p.XL) * at.i)
        return ve * _rectified(p.KC * at.field_current / ve) if p.KC else ve

    def _limited_supply(self, blocks: Blocks, at: Terminal) -> Signal:
        return blocks.limit(self.name("supply (VBMAX)"), self._supply(at), 0.0, self.p.VBMAX)


def _rectified(load: Signal) -> Signal:
    """FEX of IEEE 421.5: a line, then from a load of √3/4 a circle, and from 3/4 a line again."""
    first, second = 3**0.5 / 4, 0.75
    past_first, past_second = np.maximum(load - first, 0.0), np.maximum(load - second, 0.0)
    circle = np.sqrt(0.75 - (first + past_first - past_second) ** 2) - 0.75
    return 1 - (load - past_first) / 3**0.5 + circle - 3**0.5 * past_second


class Esst3a(_CompoundSource):
    def rest(self, at: Terminal, vs: Signal) -> tuple[Signals, Signals]:
        p, vm = self.p, at.field_current / self._supply(at)
        vr = vm / p.KM + p.KG * at.field_current
        return {"VM": vm}, {"v_pu": at.vm + vr / p.KA - vs}

    def field_voltage(
        self, blocks: Blocks, at: Terminal, vs: Signal, references: Mapping[str, Signal]
    ) -> Signal:
        p, name, vb = self.p, self.name, self._limited_supply(blocks, at)
        error = self._error(blocks, at, references) + vs
        error = blocks.limit(name("voltage error (VIMIN, VIMAX)"), error, p.VIMIN, p.VIMAX)
        error = blocks.lead_lag(name("lead-lag"), error, p.TC, p.TB)
        vr = blocks.lag(name("regulator"), p.KA * error, p.TA)
        vr = blocks.limit(name("regulator's output (VRMIN, VRMAX)"), vr, p.VRMIN, p.VRMAX)

        def around(vm: Signal) -> Signal:
            high = p.VGMAX if p.KG else np.inf
            vg = blocks.limit(name("field feedback (VGMAX)"), p.KG * vb * vm, -np.inf, high)
            return blocks.lag(name("inner regulator"), p.KM * (vr - vg), p.TM)

        vm = blocks.loop("VM", around)
        return vb * blocks.limit(name("inner output (VMMIN, VMMAX)"), vm, p.VMMIN, p.VMMAX)


class Esst4b(_CompoundSource):
    def rest(self, at: Terminal, vs: Signal) -> tuple[Signals, Signals]:
        p, vm = self.p, at.field_current / self._supply(at)
        vr = Blocks.pi_error(vm, p.KPM, p.KIM, self.name("inner PI")) + p.KG * at.field_current
        states = {"VM": vm, self.name("inner PI"): vm, self.name("PI"): vr}
        return states, {"v_pu": at.vm + Blocks.pi_error(vr, p.KPR, p.KIR, self.name("PI")) - vs}

    def field_voltage(
        self, blocks: Blocks, at: Terminal, vs: Signal, references: Mapping[str, Signal]
    ) -> Signal:
        p, name, vb = self.p, self.name, self._limited_supply(blocks, at)
        vr = blocks.pi(name("PI"), self._error(blocks, at, references) + vs, p.KPR, p.KIR)
        vr = blocks.limit(name("regulator's output (VRMIN, VRMAX)"), vr, p.VRMIN, p.VRMAX)
        vr = blocks.lag(name("regulator"), vr, p.TA)

        def around(vm: Signal) -> Signal:
            return blocks.pi(name("inner PI"), vr - p.KG * vb * vm, p.KPM, p.KIM)

        vm = blocks.loop("VM", around) if p.KG else around(0.0)
        return vb * blocks.limit(name("inner output (VMMIN, VMMAX)"), vm, p.VMMIN, p.VMMAX)


class DcExciter(Exciter):
    """A regulator drives a rotating exciter, with rate feedback: IEEET1, IEEEX1, EXDC2, ESDC2A.

    The last two have limits that follow the terminal voltage, and EXDC2's output follows the speed.
    """

    def _demand(self, efd: Signal) -> Signal:
        """The regulator's output that holds this field voltage."""
        p = self.p
        points = (p.E1, p.SE1), (p.E2, p.SE2)
        return p.KE * efd + Blocks.saturation(efd, *points, self.name("saturation"))

    def rest(self, at: Terminal, vs: Signal) -> tuple[Signals, Signals]:
        v_ref = at.vm + self._demand(at.field_current) / self.p.KA - vs
        return {self.name("exciter"): at.field_current}, {"v_pu": v_ref}

    def field_voltage(
        self, blocks: Blocks, at: Terminal, vs: Signal, references: Mapping[str, Signal]
    ) -> Signal:
        p, name, efd = self.p, self.name, blocks[self.name("exciter")]
        error = self._error(blocks, at, references) + vs
        error = error - blocks.washout(name("rate feedback"), efd, p.KF, p.TF)
        if self.model != "IEEET1":
            error = blocks.lead_lag(name("lead-lag"), error, p.TC, p.TB)
        vr = blocks.lag(name("regulator"), p.KA * error, p.TA)
        if p.VRMAX:  # With 0, PSS/E chooses limits that hold the operating point.
            scale = at.vm if self.model in ("EXDC2", "ESDC2A") else 1.0
            blocks.limit(
                name("regulator's output (VRMIN, VRMAX)"), vr, scale * p.VRMIN, scale * p.VRMAX
            )
        blocks.integrator(name("exciter"), (vr - self._demand(efd)) / p.TE)
        return efd * (1 + at.speed) if self.model == "EXDC2" else efd


EXCITERS: dict[str, type[Exciter]] = {
    "SEXS": Sexs,
    "EXST1": Exst1,
    "ESST1A": Esst1a,
    "ESST3A": Esst3a,
    "ESST4B": Esst4b,
    **dict.fromkeys(("IEEET1", "IEEEX1", "EXDC2", "ESDC2A"), DcExciter),
}
