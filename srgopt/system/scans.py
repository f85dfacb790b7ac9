"""Frequency scans, and the tables that say how to read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from srgopt.system.arrays import Bools, Complexes, Floats
from srgopt.system.errors import Fault
from srgopt.system.settings import NonNegative, Positive, Table

MAX_SCANS = 2_000
MAX_SCAN_FREQUENCIES = 100_000
MAX_SCAN_PORTS = 10
Frame = Literal["dq", "sequence", "stationary"]
Pairs = Literal["real-imaginary", "db-degree", "db-radian", "magnitude-degree", "magnitude-radian"]


class ScanFormat(Table):
    """What the numbers in a scan file mean. A file cannot be trusted to show any of this."""

    quantity: Literal["admittance", "impedance"]
    unit: Literal["si", "pu"]
    q_axis: Literal["leads", "lags"]
    """Whether q leads or lags d."""
    current: Literal["into", "out"]
    """Whether current counts as positive into the scanned side, or out of it."""
    base_mva: Positive | None = None
    """The power base of per-unit numbers."""
    base_kv: Positive | None = None
    """The line-to-line voltage that is 1 pu at the scanned terminal."""
    pairs: Pairs | None = None
    """What two columns for one entry hold, where the header does not say."""
    blocks: bool = False
    """Whether all first parts of the pairs come before all second ones, where it does not say."""
    frame: Frame | None = None
    """Of the entries: dq, or sequences over the dq or the positive sequence's own frequency."""


class ScanFile(Table):
    """One scan of a plant, and the operating point at its terminal. P and Q are injected."""

    file: Annotated[str, Field(min_length=1)]
    sheet: str | None = None
    p_mw: float
    q_mvar: float
    vm_pu: Positive | None = None
    v_kv: Positive | None = None
    va_degree: float = 0.0
    """How far the terminal voltage leads the scan's d axis."""

    @model_validator(mode="after")
    def _one_voltage(self) -> Self:
        if (self.vm_pu is None) == (self.v_kv is None):
            raise ValueError("give the terminal voltage once, as vm_pu or as v_kv")
        return self


class Assumed(Table):
    """The user's word for directions in which the scans do not vary."""

    current_pu: Annotated[float, Field(ge=1e-3, le=2)] | None = None
    vm_pu: Annotated[float, Field(gt=0, le=0.5)] | None = None
    error: NonNegative
    """Within those distances of the scans, the admittance changes by at most this share."""


class AboveBand(Table):
    """The user's word for the frequencies above the scans."""

    min_conductance_pu: Annotated[float, Field(ge=-100, le=0)]
    """The lowest eigenvalue of the admittance's Hermitian part, on the plant's rating."""
    passive_from_hz: Annotated[float, Field(gt=0, le=1e6)] | None = None

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.min_conductance_pu and self.passive_from_hz is None:
            raise ValueError("a negative min_conductance_pu needs passive_from_hz, where it ends")
        return self


class ScanControl(ScanFormat):
    """`control` of a converter whose model is "scan"."""

    files: Annotated[tuple[ScanFile, ...], Field(max_length=MAX_SCANS)]
    scanned_mva: Positive | None = None
    """The rating of what was scanned, if that is not the whole plant."""
    assume: Assumed | None = None
    above_band: AboveBand | None = None
    holds: Literal["pq", "pv"] = "pq"
    """What the controls keep through an outage."""
    holds_behind_pu: tuple[float, float] = (0.0, 0.0)
    """The r and x from the terminal to the point at which they keep it."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.files:
            raise ValueError("files must list at least one scan")
        if self.unit == "pu" and self.base_mva is None:
            raise ValueError('unit = "pu" needs base_mva, the power base of the scans')
        if self.base_kv is None and (self.unit == "si" or any(x.v_kv for x in self.files)):
            raise ValueError('unit = "si" and v_kv need base_kv, the voltage that is 1 pu')
        return self


@dataclass(frozen=True, eq=False)
class Scan:
    """A dq admittance with q leading d and the current into the scanned side.

    It is [frequency, 2n, 2n] for n ports, whose rows run d and q of the first, then of the next.
    """

    file: str
    sheet: str
    hz: Floats
    """In the dq frame, and rising."""
    admittance: Complexes
    quantity: Literal["admittance", "impedance"] = "admittance"
    """What its file holds."""
    titled_unit: Literal["si", "pu"] | None = None
    """The kind of unit that its file's titles name."""

    @property
    def place(self) -> str:
        return f'sheet "{self.sheet}"' if self.sheet else ""

    @property
    def s(self) -> Complexes:
        return np.asarray(2j * np.pi * self.hz)

    @property
    def ports(self) -> int:
        return int(self.admittance.shape[-1] // 2)

    def unit_faults(self, unit: str) -> list[Fault]:
        """A fault if its titles contradict the unit that the user gives."""
        if self.titled_unit in (None, unit):
            return []
        titled = "per unit" if self.titled_unit == "pu" else "in siemens or ohms"
        cause = f'its titles say that it is {titled}, but unit is "{unit}"; correct one of them'
        return [Fault(self.file, self.place, cause)]

    def sharpest_resonance(self) -> tuple[float, float]:
        """The damping ratio below which a resonance could hide between two samples, and where.

        Its half-power width is then less than the widest step, as a share of the frequency.
        """
        ratios = np.diff(self.hz) / (self.hz[1:] + self.hz[:-1])
        k = int(ratios.argmax())
        return float(ratios[k]), float(self.hz[k : k + 2].mean())

    def looks_reversed(self, frequency_hz: float) -> bool:
        """Whether it gives out power at nearly all high frequencies, as no real equipment does."""
        loss = np.trace(self.admittance[self.hz > 2 * frequency_hz], axis1=1, axis2=2).real
        return bool(self.hz[-1] > 6 * frequency_hz and np.mean(loss < 0) > 0.9)


REVERSED = (
    "read like this, it gives out power at nearly all high frequencies; "
    'check whether its current is "into" or "out"'
)


def resolution(scans: Sequence[Scan]) -> str:
    """In words, the sharpest resonance that all these scans are sure to show."""
    ratio, hz = max(scan.sharpest_resonance() for scan in scans)
    even = all(np.ptp(np.diff(np.log(scan.hz))) < 0.1 * ratio for scan in scans)
    return (
        f"The sharpest resonance that the scans are sure to show has a damping ratio of "
        f"{100 * ratio:.2g}%{'' if even else f', at their widest step near {hz:.3g} Hz'}. "
        "A sharper one could lie unseen between two of their frequencies."
    )


def singular(matrices: Complexes) -> Bools:
    """Which of [..., n, n] have no inverse that their digits would fix."""
    values = np.linalg.svd(matrices, compute_uv=False)
    return np.asarray(values[..., -1] <= 1e-13 * values[..., 0])


def sizes(matrices: Complexes) -> Floats:
    """The spectral norms of [..., n, n]."""
    if matrices.shape[-1] > 2:
        return np.asarray(np.linalg.norm(matrices, 2, axis=(-2, -1)))
    total = np.sum(np.abs(matrices) ** 2, axis=(-2, -1))
    det = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return np.asarray(
        np.sqrt((total + np.sqrt(np.maximum(total**2 - 4 * np.abs(det) ** 2, 0))) / 2)
    )
