"""The verdict for a converter's scan against the scan of the grid that it sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from srgopt.dynamics.devices.scanned.noise import scatter
from srgopt.dynamics.modal.nyquist import Crossing, Nyquist, grid_impedance, nyquist, rescan
from srgopt.formats.files import PathLike, code_page
from srgopt.formats.tables.scans import read_scan
from srgopt.formats.tables.sheets import read_table, refuse
from srgopt.studies.common.display import Displayed
from srgopt.system.errors import Fault, InputError
from srgopt.system.scans import REVERSED, Frame, Pairs, Scan, ScanFormat, resolution
from srgopt.system.schema import in_model_case, parse_table
from srgopt.system.settings import NonNegative, Positive, Table

if TYPE_CHECKING:
    from pandas import DataFrame

NEAR = 0.2
"""A locus this near to -1 is a near miss: a change of 20% in one side could close the gap."""
DOUBTFUL = 0.5
"""So is one whose distance the scans' errors could cut by this share."""
NOISY = 1e-3
"""From this share on, a scan's noise is stated, and the grid's reactance is an average."""


class _Side(ScanFormat):
    sheet: str | None = None


class _Settings(Table):
    frequency_hz: Positive
    compensation: NonNegative


@dataclass(frozen=True, eq=False)
class ScanVerdict(Displayed):
    """Whether a converter and a grid are stable together, at the operating point of the scans."""

    converter: str
    grid: str
    compensation: float
    test: Nyquist
    assumptions: tuple[str, ...]

    @property
    def stable(self) -> bool:
        return self.test.growing_modes == 0

    @property
    def exit_code(self) -> int:
        """What the command line returns for this result."""
        return 0 if self.stable else 4

    @property
    def band_hz(self) -> tuple[float, float]:
        return float(self.test.hz[0]), float(self.test.hz[-1])

    @property
    def critical(self) -> Crossing | None:
        """The crossing of the negative real axis that is nearest to -1, as a ratio.

        For an unstable pair it is one that circles -1, and its frequency is near the growing
        mode's. A mode that grows without oscillating has none.
        """
        crossings = [
            x for x in self.test.crossings if self.stable or (x.clockwise and x.value < -1)
        ]
        return min(crossings, key=lambda x: abs(np.log(-x.value)), default=None)

    @property
    def closest(self) -> tuple[float, float]:
        """The least distance of a locus from -1, and its frequency."""
        distances = self.test.distances
        return float(distances.min()), float(self.test.hz[distances.argmin()])

    @property
    def margin(self) -> tuple[float, float]:
        """The least distance from -1 once noise and interpolation are allowed for, and where."""
        left = self.test.distances * (1 - self.test.doubt)
        return float(left.min()), float(self.test.hz[left.argmin()])

    @property
    def near_miss(self) -> bool:
        """Whether a small change of the pair, or somewhat worse scans, could undo the verdict."""
        return self.margin[0] < NEAR or bool(self.test.doubt.max() > DOUBTFUL)

    @property
    def notes(self) -> tuple[str, ...]:
        """For a near miss, what to scan next."""
        notes, doubt = [], self.test.doubt
        if self.margin[0] < NEAR:
            notes.append(
                f"A locus passes close to -1 near {self.margin[1]:.4g} Hz, so a slightly different "
                "operating point or grid may give the other verdict. Scan the nearby points, "
                "above all those with more power and a lower voltage, and the weakest grid."
            )
        if doubt.max() > DOUBTFUL:
            notes.append(
                f"The scans' errors could take {doubt.max():.0%} of the distance from -1. For a "
                f"firmer verdict, {rescan(self.test.hz, doubt)}."
            )
        return tuple(notes)

    @property
    def loci(self) -> "DataFrame":
        """The eigenvalues of Z Y over frequency."""
        from pandas import DataFrame

        columns = {"hz": self.test.hz}
        for k, locus in enumerate(self.test.loci.T, 1):
            columns |= {f"real_{k}": locus.real, f"imaginary_{k}": locus.imag}
        return DataFrame(columns)


def check_scans(
    converter: PathLike,
    grid: PathLike,
    *,
    quantity: Literal["admittance", "impedance"],
    q_axis: Literal["leads", "lags"],
    current: Literal["into", "out"],
    frequency_hz: float,
    compensation: float = 0.0,
    unit: Literal["si", "pu"] = "si",
    base_mva: float | None = None,
    base_kv: float | None = None,
    pairs: Pairs | None = None,
    sheet: str | None = None,
    grid_format: Mapping[str, object] | None = None,
    frame: Frame | None = None,
    blocks: bool = False,
) -> ScanVerdict:
    """The generalised Nyquist test of two scan files. Raises InputError where they cannot tell.

    The keys from `quantity` on mean what they do in a scenario. They hold for both files, but for
    `sheet` and for those that `grid_format` sets otherwise. `compensation` adds a series capacitor
    with that share of the grid's reactance.
    """
    own = {"quantity": quantity, "q_axis": q_axis, "current": current, "unit": unit}
    shared = own | {"base_mva": base_mva, "base_kv": base_kv, "pairs": pairs}
    layout = {"frame": frame, "blocks": blocks}
    settings = {"frequency_hz": frequency_hz, "compensation": compensation}
    faults = parse_table(_Settings, settings, "options", "")[1]
    if not faults and compensation >= 1:
        cause = f"must be a share below 1, such as 0.3, but is {compensation:g}"
        faults.append(Fault("options", "compensation", cause))
    sides, scans, decoded, options_read = [], [], [], not faults
    for path, given in ((converter, {"sheet": sheet}), (grid, grid_format or {})):
        side, found = parse_table(
            _Side, in_model_case(_Side, {**shared, **layout, **given}), "options", ""
        )
        faults += found
        try:
            if side is not None and options_read:
                with code_page() as notes:
                    scans.append(read_scan(read_table(path), side.sheet, side, frequency_hz))
                decoded += notes
                sides.append(side)
        except InputError as error:
            faults += error.faults
    refuse(list(dict.fromkeys(faults)))
    refuse([Fault(x.file, x.place, REVERSED) for x in scans if x.looks_reversed(frequency_hz)])
    _check_pair(scans, sides, compensation)
    plant, network = scans[0], replace(scans[1], admittance=scans[1].admittance * _ratio(*sides))
    reactance = _reactance(network, frequency_hz) if compensation else 0.0
    test = nyquist(plant, network, frequency_hz, compensation * reactance)
    assumptions = [
        "The converter is stable on an ideal source, and the grid with the converter taken away. "
        "Neither scan shows a growing mode, but one that is fainter than its noise goes unseen.",
        f"No locus circles -1 below {test.hz[0]:.4g} Hz or above {test.hz[-1]:.4g} Hz.",
        resolution(scans),
        "Both scans are in one dq frame, at one operating point. The verdict is for that point.",
    ]
    if max(test.noise) > NOISY:
        assumptions.append(
            f"The noise, {test.noise[0]:.1%} in the converter's scan and {test.noise[1]:.1%} in "
            "the grid's, differs from one frequency to the next. An error of calibration, which "
            "does not, is not in the margin."
        )
    if plant.ports > 1:
        assumptions.append(f"Both files number their {plant.ports} ports alike.")
    if compensation:
        symbol = "ohm" if (plant.titled_unit or sides[0].unit) == "si" else "pu"
        assumptions.append(
            f"The series capacitor has {100 * compensation:g}% of the grid's reactance of "
            f"{reactance:.5g} {symbol}, and leaves the "
            "operating point as it is."
        )
    return ScanVerdict(str(converter), str(grid), compensation, test, (*assumptions, *decoded))


def _check_pair(scans: Sequence[Scan], sides: Sequence[ScanFormat], compensation: float) -> None:
    plant, grid = scans
    if plant.ports != grid.ports:
        cause = (
            f"it has {grid.ports} port{'s' * (grid.ports > 1)}, but {plant.file} has {plant.ports}"
        )
        raise InputError.at(grid.file, grid.place, cause)
    if compensation and grid.ports > 1:
        raise InputError.at("options", "compensation", "it is for scans of one port only")
    # Two files in one unit give the same loci, whichever unit that is.
    if plant.titled_unit != grid.titled_unit or _ratio(*sides) != 1:
        refuse([*plant.unit_faults(sides[0].unit), *grid.unit_faults(sides[1].unit)])


def _ratio(converter: ScanFormat, grid: ScanFormat) -> float:
    """What takes the grid's admittance to the converter's unit."""
    bases = [(side.unit, side.base_mva, side.base_kv) for side in (converter, grid)]
    if bases[0] == bases[1] or converter.unit == grid.unit == "si":
        return 1.0
    siemens = []
    for unit, mva, kv in bases:
        kv = 1.0 if converter.unit == grid.unit and converter.base_kv == grid.base_kv else kv
        if unit == "pu" and not (mva and kv):
            cause = "the scans are on different bases, so per-unit ones need base_mva and base_kv"
            raise InputError.at("options", "", cause)
        siemens.append(mva / kv**2 if unit == "pu" and mva and kv else 1.0)
    return siemens[1] / siemens[0]


def _reactance(grid: Scan, frequency_hz: float) -> float:
    """At the grid's frequency, which is 0 Hz in the dq frame."""
    z = grid_impedance(grid)
    reactances = (z[:, 1, 0] - z[:, 0, 1]) / 2
    noisy = scatter(grid.hz, reactances)[0] > NOISY * abs(reactances[0])
    count = max(1, int(np.sum(grid.hz <= frequency_hz / 5))) if noisy else 1
    reactance = float(reactances[:count].real.mean())
    if grid.hz[0] > frequency_hz / 5:
        cause = f"it starts at {grid.hz[0]:g} Hz, too high to show the reactance to compensate"
        raise InputError.at(grid.file, grid.place, cause)
    if reactance <= 0:
        cause = 'read like this, the grid is not inductive; check whether q "leads" or "lags"'
        raise InputError.at(grid.file, grid.place, cause)
    return reactance
