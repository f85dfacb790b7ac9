"""A converter known only by frequency scans at some operating points."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.dynamics.devices.scanned.mesh import Mesh, Simplices
from srgopt.dynamics.devices.scanned.rational import PASSIVE_FROM, fit, growing_mode
from srgopt.dynamics.devices.scanned.top import against_passivity, least_real_part
from srgopt.formats.files import beside, code_page
from srgopt.formats.tables.scans import FEWEST_FREQUENCIES, read_scan
from srgopt.formats.tables.sheets import read_table, refuse
from srgopt.geometry.polygon import Polygon
from srgopt.system.arrays import Complexes, Floats, Ints
from srgopt.system.errors import Fault, InputError
from srgopt.system.scans import REVERSED, Assumed, Scan, ScanControl, resolution, sizes

SAME_VOLTAGE_PU = 0.004
"""Scans whose voltages are this close count as scans at their mean voltage."""
SAME_CURRENT_PU = 1e-3
WORST_FIT = 0.25
"""A fit that misses a scan by this share, at any frequency, is no model of it."""
SUSPECTS = 3
"""How many of the scans that are fitted worst are searched for unstable poles."""
NODES, WINDOW = 300, 7
"""The allowance is a table of this many frequencies, each the worst of a window round it."""


class ScannedDevice(Device):
    """A rational fit whose residues are piecewise affine in the setpoint.

    The allowance is the sum of the fit's error, the leave-one-out errors in current and in
    voltage, and any error that the user declares. It is found for each scan, and interpolated as
    the residues are. Faults name `source`, the scenario file.
    """

    band_hz: tuple[float, float]
    domain: Polygon
    shortfall: tuple[float, float] | None
    """How negative the conductance may be above the band, and up to how many Hz."""

    def __init__(
        self, control: ScanControl, rating_mva: float, frequency_hz: float, source: str
    ) -> None:
        self._control, self._source = control, source
        self._assumed = control.assume or Assumed(error=0.0)
        rating = control.scanned_mva or rating_mva
        with code_page() as notes:
            scans = _read(control, rating, frequency_hz, source)
        self._lay_out(_setpoints(control, rating))
        self.band_hz = max(x.hz[0] for x in scans), min(x.hz[-1] for x in scans)
        low, high = self.band_hz
        if min(np.sum((x.hz >= low) & (x.hz <= high)) for x in scans) < FEWEST_FREQUENCIES:
            raise self._error(f"the scans share no band with {FEWEST_FREQUENCIES} frequencies")
        self._basis, self._weights = fit(scans, self.band_hz)
        self._omega = np.append(0, 2 * np.pi * np.geomspace(low, high, NODES))
        self._misfit = self._measure(scans)
        self._left_out = {
            scan: [sparse.csr_array(rows) @ self._weights.reshape(len(scans), -1) for rows in both]
            for scan, *both in self._mesh.left_out()
        }
        self._tables: dict[float, Floats] = {}
        stated = control.above_band
        self._evidence = against_passivity(scans, stated.min_conductance_pu if stated else None)
        self.shortfall = self._shortfall(max(x.hz[-1] for x in scans))
        self.assumptions = (*self._assumptions(scans), *notes[:1])
        content = self._basis.poles, self._weights, self._misfit
        digest = hashlib.sha256(b"".join(part.tobytes() for part in content))
        self.identity = f"{digest.hexdigest()} {rating} {control.model_dump_json()}"

    def state_space(self, points: Floats) -> StateSpace:
        a, b = self._basis.realisation
        size = 2 * len(b)
        matrix = np.zeros((len(points), size + 2, size + 2))
        matrix[:, :size] = np.hstack([np.kron(np.eye(2), a), np.kron(np.eye(2), b[:, None])])
        weights = np.tensordot(self._mesh.weights(points), self._weights, 1)
        weights = weights.reshape(len(points), -1, 2, 2)
        matrix[:, size:, :size] = weights[:, :-1].transpose(0, 2, 3, 1).reshape(-1, 2, size)
        matrix[:, size:, size:] = weights[:, -1]
        return StateSpace(matrix)

    def extremes(self, polygons: Sequence[Polygon], vm_pu: tuple[float, float]) -> Floats:
        return self._mesh.corners(polygons, vm_pu)

    def doubt_above_band(self, points: Floats) -> str | None:
        """In words, any evidence at these setpoints against what is assumed above the band."""
        used = np.flatnonzero(np.abs(self._mesh.weights(points)).max(axis=0) > 1e-9)
        cause = next(filter(None, (self._evidence[k] for k in used)), None)
        if cause is None:
            return None
        if self._control.above_band:
            return f"{cause}, which is below the min_conductance_pu stated under above_band"
        return (
            f"{cause}, so it cannot be taken as passive above them. Scan up to where it is, or "
            "state a bound with above_band = { min_conductance_pu = ..., passive_from_hz = ... }"
        )

    def noise_allowance(self, point: Floats, s: Complexes) -> Floats:
        """How far the scans' noise alone may have moved the fit, at one setpoint."""
        return np.asarray(self._noise * sizes(self.admittance(point, s)[0]))

    def references(self, points: Floats) -> dict[str, Floats]:
        current = points[:, 0] + 1j * points[:, 1]
        voltage = points[:, 2] + complex(*self._control.holds_behind_pu) * current
        power = voltage * current.conj()
        if self._control.holds == "pv":
            return {"p_pu": power.real, "v_pu": np.abs(voltage)}
        return {"p_pu": power.real, "q_pu": power.imag}

    def allowance(self, s: Complexes) -> Floats:
        return np.asarray(self._allowances(s).max(axis=0))

    def local_allowance(self, points: Floats) -> Callable[[Complexes], Floats]:
        weights = sparse.csr_array(np.abs(self._mesh.weights(points)))
        return lambda s: np.asarray((weights @ self._allowances(s)).T)

    def _allowances(self, s: Complexes) -> Floats:
        """[scan, frequency]. Above the band they stay as they are at its top."""
        result = np.empty((len(self._weights), len(s)))
        cells = np.searchsorted(self._omega[:-1], np.abs(s.imag))
        for real in np.unique(s.real).tolist():
            if real not in self._tables:
                self._tables[real] = maximum_filter1d(sum(self._errors(real)), WINDOW)
            result[:, s.real == real] = self._tables[real][:, cells[s.real == real]]
        return result

    def _errors(self, real: float) -> tuple[Floats, Floats, Floats]:
        """As [scan, node] on the line Re s = real: the errors of the fit, of interpolation, and
        that the user declares.

        The first is known on the axis only. Off it, it grows as a double pole would.
        """
        s, poles = real + 1j * self._omega, self._basis.poles[:, None]
        growth = np.abs(s - real - poles) / np.maximum(np.abs(s - poles), 1e-12)
        functions = self._basis.at(s)

        def size(weights: Floats) -> Floats:
            values = functions @ weights.reshape(len(weights), -1, 4)
            return sizes(values.reshape(len(weights), -1, 2, 2))

        between = np.zeros_like(self._misfit)
        for scan, both in self._left_out.items():
            between[scan] = sum(size(weights).max(axis=0) for weights in both)
        misfit = self._misfit * np.maximum(growth.max(axis=0), 1) ** 2
        return misfit, between, self._assumed.error * size(self._weights)

    def _error(self, cause: str) -> InputError:
        return InputError.at(self._source, "control: files", cause)

    def _lay_out(self, points: Floats) -> None:
        """Set the mesh and the range of use, or say what the scans lack."""
        assumed, vm = self._assumed, points[:, 2]
        members = [np.arange(len(vm))] if assumed.vm_pu else _layers(vm)
        for own in members:
            apart = np.abs(points[own, None, :2] - points[own, :2]).max(axis=2)
            for first, second in own[np.argwhere(np.triu(apart < SAME_CURRENT_PU, 1))][:1]:
                cause = f"entries {first + 1} and {second + 1} are at the same operating point"
                raise self._error(cause + (", as assume has vm_pu" if assumed.vm_pu else ""))
        self._mesh = mesh = Mesh(points, members)
        self._flat = [k for k, layer in enumerate(mesh.layers) if len(layer.axes) < 2]
        self.vm_range_pu = float(mesh.levels[0]), float(mesh.levels[-1])
        lacks, keys = [], []
        if assumed.vm_pu:
            self.vm_range_pu = float(vm.max() - assumed.vm_pu), float(vm.min() + assumed.vm_pu)
            if self.vm_range_pu[0] >= self.vm_range_pu[1]:
                raise self._error("no voltage is within assume's vm_pu of all the scans")
        elif len(members) == 1:
            lacks, keys = [f"all scans are at {mesh.levels[0]:.4g} pu"], ["vm_pu"]
        if self._flat and assumed.current_pu is None:
            k = self._flat[0]
            shape = "lie on one line" if len(mesh.layers[k].axes) else "are a single one"
            lacks.append(f"the setpoints scanned at {mesh.levels[k]:.4g} pu {shape}")
            # Scans whose voltages only scatter may well span an area, once they are one layer.
            scattered = len(members) > 1 and len(Simplices(points[:, :2]).axes) == 2
            keys.append("vm_pu" if scattered else "current_pu")
        if lacks:
            raise self._error(
                f"{' and '.join(lacks)}, and scans are never extrapolated. Scan an area of P and Q "
                "at each of two or more voltages, or vouch for the rest with "
                f"assume = {{ {' = ..., '.join(keys)} = ..., error = ... }}"
            )
        if assumed.current_pu and not self._flat:
            raise self._error("the scans span an area of P and Q, so assume takes no current_pu")
        domain = mesh.domain(assumed.current_pu)
        if domain is None:
            raise self._error("no setpoint lies among the scans at every one of their voltages")
        self.domain = domain

    def _measure(self, scans: Sequence[Scan]) -> Floats:
        """The fit's error as [scan, node]. Refuses scans that no stable model explains."""
        misfit, shares, faults = np.zeros((len(scans), len(self._omega))), [], []
        for row, scan, weights in zip(misfit, scans, self._weights, strict=True):
            error = sizes(self._basis.values(weights, scan.s) - scan.admittance)
            shares.append(error / sizes(scan.admittance))
            row[:] = np.interp(self._omega, scan.s.imag, maximum_filter1d(error, 5))
            np.maximum.at(row, np.searchsorted(self._omega[:-1], scan.s.imag), error)
        peaks, means = np.array([(x.max(), np.mean(x**2)) for x in shares]).T
        # Three standard errors of the fit, and at least the noise of one sample.
        leverage = self._weights.shape[1] / (2 * min(len(scan.hz) for scan in scans))
        self._noise = float(np.sqrt(means.mean() * max(1, 9 * leverage)))
        for k in np.union1d(np.argsort(-peaks)[:SUSPECTS], np.argsort(-means)[:SUSPECTS]):
            scan, share = scans[k], shares[k]
            if (pole := growing_mode(scan, self._basis)) is not None:
                cause = (
                    f"it shows a mode that grows at {pole.real:.3g} 1/s, at "
                    f"{pole.imag / (2 * np.pi):.3g} Hz, on an ideal source. A plant can be used "
                    "only at operating points where it is stable by itself"
                )
            elif share.max() > WORST_FIT:
                cause = (
                    f"the best stable fit misses it by {share.max():.0%} at "
                    f"{scan.hz[share.argmax()]:.4g} Hz. It is too noisy or too coarse there, "
                    "or the plant is unstable by itself"
                )
            else:
                continue
            faults.append(Fault(scan.file, scan.place, cause))
        refuse(faults)
        return misfit

    def _shortfall(self, last_hz: float) -> tuple[float, float] | None:
        """The stated bound, widened to hold the fit too, on which the anchor's modes rest."""
        stated, top = self._control.above_band, self.band_hz[1]
        if stated is None or not stated.min_conductance_pu:
            return None
        if (stated.passive_from_hz or 0) <= top:
            cause = f"passive_from_hz must be above the scans' band, which ends at {top:.4g} Hz"
            raise InputError.at(self._source, "control: above_band", cause)
        end = max(stated.passive_from_hz or 0, PASSIVE_FROM * last_hz)
        fitted = self._basis.values(self._weights, 2j * np.pi * np.geomspace(top, end, NODES))
        return -min(stated.min_conductance_pu, float(least_real_part(fitted).min())), end

    def _above_band(self) -> str:
        stated = self._control.above_band
        if cause := next(filter(None, self._evidence), None):
            return (
                f"Some of its scans {cause}. Nothing that rests on those is certified, and the "
                "modes that are reported leave out any that grows above their band."
            )
        if stated is None:
            return (
                "It is taken to be passive above their band, which they do not contradict, and to "
                "follow the fit as far as any other plant's scans go."
            )
        if not stated.min_conductance_pu:
            return "On the user's word alone, it is passive above their band."
        return (
            f"On the user's word alone, its conductance above their band is at least "
            f"{stated.min_conductance_pu:g} pu, and it is passive from "
            f"{stated.passive_from_hz:g} Hz."
        )

    def _assumptions(self, scans: Sequence[Scan]) -> Iterator[str]:
        size = sizes(self._basis.values(self._weights, 1j * self._omega))
        misfit, between, _ = (100 * np.max(error / size) for error in self._errors(0.0))
        count, (low, high), assumed = len(self._weights), self.vm_range_pu, self._assumed
        yield (
            f"It is known by {count} scan{'s' * (count > 1)} from {self.band_hz[0]:.4g} to "
            f"{self.band_hz[1]:.4g} Hz, and is used only among their setpoints, at {low:.4g} to "
            f"{high:.4g} pu. Certificates allow for the fit's error (up to {misfit:.2g}% of the "
            f"admittance) and the leave-one-out error (up to {between:.2g}%); modes are the fit's."
        )
        yield (
            "It is taken to be stable on an ideal source, with no mode that the scans do not show, "
            f"and to follow the fit below their band. {self._above_band()} {resolution(scans)}"
        )
        reaches = {"current": assumed.current_pu, "voltage": assumed.vm_pu}
        within = " and ".join(f"{x:g} pu of {name}" for name, x in reaches.items() if x)
        if self._control.assume:
            where = f"within {within} of the scans" if within else "everywhere"
            yield f"On the user's word alone, the scans hold to {100 * assumed.error:g}% {where}."
        kept = "P and Q" if self._control.holds == "pq" else "P and its voltage"
        yield f"Through an outage it keeps {kept}."


def _setpoints(control: ScanControl, rating_mva: float) -> Floats:
    rows = []
    for entry in control.files:
        vm = entry.vm_pu or (entry.v_kv or 0) / (control.base_kv or 1)
        rows.append([entry.p_mw / rating_mva / vm, -entry.q_mvar / rating_mva / vm, vm])
    return np.round(rows, 7)


def _layers(vm: Floats) -> list[Ints]:
    order, layers = np.argsort(vm, kind="stable"), []
    while len(order):
        same = vm[order] <= vm[order[0]] + SAME_VOLTAGE_PU
        layers.append(np.sort(order[same]))
        order = order[~same]
    return layers


def _read(control: ScanControl, rating_mva: float, frequency_hz: float, source: str) -> list[Scan]:
    """The scans per unit on the rating, each in the frame of its terminal voltage."""
    base_mva = control.base_mva if control.unit == "pu" else (control.base_kv or 0) ** 2
    scale, table = (base_mva or 0) / rating_mva, cache(read_table)
    scans: list[Scan] = []
    faults: list[Fault] = []
    for k, (entry, point) in enumerate(
        zip(control.files, _setpoints(control, rating_mva), strict=True), 1
    ):
        if np.hypot(*point[:2]) > 2 or not 0.5 <= point[2] <= 1.5:
            cause = (
                f"its current is {np.hypot(*point[:2]):.3g} pu and its voltage {point[2]:.3g} pu; "
                "check the units, base_kv and scanned_mva"
            )
            faults.append(Fault(source, f"control: files: entry {k}", cause))
        try:
            scan = read_scan(table(beside(source, entry.file)), entry.sheet, control, frequency_hz)
        except InputError as error:
            faults += error.faults
            continue
        if scan.ports > 1:
            cause = f"it has {scan.ports} ports, but a plant has one; only scan-check takes more"
            faults.append(Fault(scan.file, scan.place, cause))
            continue
        faults += scan.unit_faults(control.unit)
        if scan.looks_reversed(frequency_hz):
            faults.append(Fault(scan.file, scan.place, REVERSED))
        cos, sin = np.cos(np.radians(entry.va_degree)), np.sin(np.radians(entry.va_degree))
        turn = np.array([[cos, -sin], [sin, cos]])
        scans.append(replace(scan, admittance=scale * turn.T @ scan.admittance @ turn))
    refuse(list(dict.fromkeys(faults)))
    return scans
