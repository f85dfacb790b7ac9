"""A scenario's converter models as scans, with a scenario file that uses those in their place."""

import csv
import io
import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from srgopt.certification.capability import own_limits
from srgopt.dynamics.devices.catalogue import device_for
from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.formats.files import PathLike, beside, read_bytes, safe_name, write_bytes, write_text
from srgopt.formats.scenario import load_scenario
from srgopt.formats.tables.scans import FEWEST_FREQUENCIES, write_scan
from srgopt.geometry.polygon import Polygon
from srgopt.studies.common.threads import one_blas_thread
from srgopt.system.arrays import Floats
from srgopt.system.controls import CONTROLS
from srgopt.system.errors import Fault, InputError
from srgopt.system.limits import check_size
from srgopt.system.plants import BASE, OFF, Converter
from srgopt.system.progress import Progress, quiet
from srgopt.system.scans import MAX_SCAN_FREQUENCIES, MAX_SCANS
from srgopt.system.scenario import Horizon, Scenario
from srgopt.system.settings import Table
from srgopt.system.validate_plants import SCAN, named

SCENARIO_FILE, PROFILES_FILE = "scenario.toml", "profiles.csv"
BEYOND_PU = 1e-4
"""Scans reach this far past a plant's limits, so that rounding never leaves them short."""
LEAST_WIDTH_PU = 0.02
"""A plant or a bus that is pinned to one value is scanned this far to either side of it."""


@dataclass(frozen=True)
class _Lattice:
    step_pu: float
    voltages: int
    hz: Floats

    def points(self, scenario: Scenario, k: int) -> Floats:
        """Setpoints over all of a plant's capability and its bus's voltage range."""
        buses, row = scenario.network.buses, scenario.converter_rows[k]
        low, high = np.clip([buses.vm_min_pu[row], buses.vm_max_pu[row]], 0.6, 1.4)
        spare = max(LEAST_WIDTH_PU - (high - low) / 2, 0)
        band = float(low - spare), float(high + spare)
        currents = self._currents(own_limits(scenario.ports[k], band))
        check_size(len(currents) * self.voltages, MAX_SCANS, "scans of one plant", "options")
        levels = np.linspace(*band, self.voltages).round(9)
        return np.array([[*current, vm] for vm in levels for current in currents])

    def _currents(self, limits: Polygon) -> Floats:
        """Points round the edge, and a square lattice inside."""
        import shapely

        thin = limits.slack(limits.vertices).max(axis=0).min() < 2 * LEAST_WIDTH_PU
        shape = shapely.Polygon(limits.vertices).buffer(
            LEAST_WIDTH_PU if thin else BEYOND_PU, join_style="mitre"
        )
        outline = Polygon.hull(shapely.get_coordinates(shape))
        edge = shapely.get_coordinates(shapely.segmentize(shape, 1.4 * self.step_pu))[:-1]
        apart = np.abs(edge - np.roll(edge, 1, axis=0)).max(axis=1) > 2e-3
        axes = (
            np.linspace(low, high, math.ceil((high - low) / self.step_pu - 0.01) + 1)
            for low, high in zip(edge.min(axis=0), edge.max(axis=0), strict=True)
        )
        inner = np.array(list(product(*axes)))
        inner = inner[outline.slack(inner).min(axis=1) > 0.4 * self.step_pu]
        return np.vstack([edge[apart], inner]).round(7)


@one_blas_thread
def export_scans(
    scenario: object,
    directory: PathLike,
    *,
    step_pu: float = 0.125,
    voltages: int = 5,
    band_hz: tuple[float, float] = (0.2, 2500.0),
    frequencies: int = 100,
    progress: Progress = quiet,
) -> Path:
    """Write scans of every converter and option, and return the scenario file that uses them.

    The scans are about `step_pu` of current apart, at each of `voltages` voltages over the bus's
    range. The folder stands alone: it also gets the case, any dynamic data and any profiles.
    """
    loaded, folder = load_scenario(scenario), Path(directory)
    _check(loaded, folder, step_pu, voltages, band_hz, frequencies)
    hz = np.array([float(f"{value:.12g}") for value in np.geomspace(*band_hz, frequencies)])
    lattice = _Lattice(step_pu, voltages, hz)
    named_files = {"case": loaded.settings.case, "dynamics": loaded.settings.dynamics}
    sources = {key: beside(loaded.source, name) for key, name in named_files.items() if name}
    contents = {key: read_bytes(path) for key, path in sources.items()}
    setpoints = [lattice.points(loaded, k) for k in range(len(loaded.converters))]
    jobs = [
        (plant, choice, points, _scannable(loaded, plant, choice, points))
        for plant, points in zip(loaded.converters, setpoints, strict=True)
        for choice in plant.choices
        if choice != OFF
    ]
    tunings = {}
    for plant, choice, points, model in jobs:
        progress(f"Scanning {plant.name} at {len(points)} operating points")
        below = safe_name(plant.name) + ("" if choice == BASE else f"/{safe_name(choice)}")
        files = _write_scans(folder, f"scans/{below}", plant.rating_mva, points, model, lattice.hz)
        control = {"quantity": "admittance", "unit": "pu", "q_axis": "leads", "current": "into"}
        tunings[plant.name, choice] = {
            "model": SCAN,
            "control": control
            | {"base_mva": plant.rating_mva, "scanned_mva": plant.rating_mva}
            | _holding(plant, choice, device_for(loaded, plant, choice), points)
            | {"files": files},
        }
    data = _tables(loaded, tunings)
    for key, path in sources.items():
        data["network"][key] = safe_name(path.stem) + path.suffix
        write_bytes(folder / data["network"][key], contents[key])
    if loaded.horizon is not None:
        write_text(folder / PROFILES_FILE, _profiles(loaded.horizon))
        data["horizon"] = {"profiles": PROFILES_FILE, "period_hours": loaded.horizon.period_hours}
    write_text(folder / SCENARIO_FILE, tomli_w.dumps(data))
    return folder / SCENARIO_FILE


def _check(
    scenario: Scenario,
    folder: Path,
    step_pu: float,
    voltages: int,
    band_hz: tuple[float, float],
    frequencies: int,
) -> None:
    demands = {
        "step_pu": (0.02 <= step_pu <= 1, "from 0.02 to 1"),
        "voltages": (2 <= voltages <= 9, "from 2 to 9"),
        "band_hz": (1e-4 <= band_hz[0] < band_hz[1] / 2 <= 5e6, "positive, and an octave or more"),
        "frequencies": (
            FEWEST_FREQUENCIES <= frequencies <= MAX_SCAN_FREQUENCIES,
            f"from {FEWEST_FREQUENCIES} to {MAX_SCAN_FREQUENCIES:,}",
        ),
    }
    faults = [Fault("options", key, f"must be {x}") for key, (met, x) in demands.items() if not met]
    if not scenario.converters:
        faults.append(Fault(scenario.source, "", "there are no converters to scan"))
    elif not scenario.settings.case:
        faults.append(Fault(scenario.source, "network", "the case must be a file, to be copied"))
    if (folder / SCENARIO_FILE).resolve() == Path(scenario.source).resolve():
        faults.append(Fault(str(folder), "", "this would replace the scenario; use another folder"))
    if faults:
        raise InputError(faults)


def _scannable(scenario: Scenario, plant: Converter, choice: str, points: Floats) -> StateSpace:
    """The linear models at these setpoints, if a real scan of them could be made."""
    device, place = device_for(scenario, plant, choice), named("converter", plant.name)
    if device.band_hz is not None:
        raise InputError.at(scenario.source, place, "it is known by scans already")
    model = device.state_space(points)
    growth = np.linalg.eigvals(model.a).real.max(axis=1)
    if growth.max() >= 0:
        i_d, i_q, vm = points[growth.argmax()]
        cause = (
            f"at {i_d * vm * plant.rating_mva:z.4g} MW, {-i_q * vm * plant.rating_mva:z.4g} Mvar "
            f"and {vm:.4g} pu it is not stable on an ideal source, so it has no scan there; "
            "narrow its limits"
        )
        raise InputError.at(scenario.source, place, cause)
    return model


def _write_scans(
    folder: Path, below: str, rating_mva: float, points: Floats, model: StateSpace, hz: Floats
) -> list[dict[str, Any]]:
    entries = []
    for number, (i_d, i_q, vm) in enumerate(points.tolist(), 1):
        file = f"{below}/{number:03}.csv"
        admittance = StateSpace(model.matrix[number - 1 : number]).solve(2j * np.pi * hz)[0]
        write_scan(folder / file, hz, admittance)
        p_mw, q_mvar = (float(f"{x * vm * rating_mva:z.9g}") for x in (i_d, -i_q))
        entries.append({"file": file, "p_mw": p_mw, "q_mvar": q_mvar, "vm_pu": vm})
    return entries


def _holding(plant: Converter, choice: str, device: Device, points: Floats) -> dict[str, Any]:
    """What the plant keeps through an outage, as nearly as a scanned plant can say it."""
    model, control = plant.tuning(choice)
    forming = list(device.references(points[:1]))[1].startswith("v")
    behind = [0.0, 0.0]
    if model in CONTROLS:
        values = CONTROLS[model](**control).model_dump()
        behind = [values["transformer_r"], values["transformer_l"]]
    return {"holds": "pv" if forming else "pq", "holds_behind_pu": behind}


def _plain(table: Table) -> dict[str, Any]:
    return table.model_dump(mode="json", exclude_defaults=True, exclude_none=True)


def _tables(scenario: Scenario, tunings: dict[tuple[str, str], dict[str, Any]]) -> dict[str, Any]:
    """The scenario as the content of a TOML file, with these models and controls."""
    plants = []
    for plant in scenario.converters:
        options = [_plain(each) | tunings[plant.name, each.name] for each in plant.option]
        entry = _plain(plant) | tunings[plant.name, BASE]
        plants.append(entry | ({"option": options} if options else {}))
    data = {
        "name": f"{scenario.name}-scans",
        "encoding": scenario.encoding,
        "network": _plain(scenario.settings),
        "stability": _plain(scenario.stability),
        "dynamics": _plain(scenario.dynamics),
        "uncertainty": _plain(scenario.uncertainty),
        "paper": _plain(scenario.paper),
        "generator": [_plain(each) for each in scenario.generator_changes],
        "contingency": [_plain(each) for each in scenario.contingencies],
        "whatif": [_plain(each) for each in scenario.whatifs],
        "converter": plants,
    }
    return {key: value for key, value in data.items() if value}


def _as_text(cell: str) -> str:
    """A spreadsheet would run a name that starts like a formula. Readers drop the apostrophe."""
    return f"'{cell}" if cell.startswith(tuple("=+-@")) else cell


def _profiles(horizon: Horizon) -> str:
    stream = io.StringIO()
    titled = {"load_scale": horizon.load_scale}
    titled |= {f"{name} (MW)": x for name, x in horizon.available_mw.items()}
    titled |= {f"{name} price": x for name, x in horizon.cost_per_mwh.items()}
    titled |= {f"generator {row} price": x for row, x in horizon.generator_cost_per_mwh.items()}
    columns = titled.values()
    cells = ([x if math.isfinite(x) else "" for x in column.tolist()] for column in columns)
    rows = zip(map(_as_text, horizon.times), *cells, strict=True)
    csv.writer(stream).writerows([["time", *map(_as_text, titled)], *rows])
    return stream.getvalue()
