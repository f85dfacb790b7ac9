"""Regions and certificates as JSON. What is read is only a claim, until `recheck` accepts it."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from srgopt.certification.certificate import Certificate
from srgopt.certification.guards.basis import Basis
from srgopt.certification.guards.separation import Separation, SoundMethod
from srgopt.certification.region import Region, RegionSet
from srgopt.certification.sited.discs import Discs
from srgopt.certification.uniform.circles import Circle
from srgopt.dynamics.boundary import Indentation, StabilityBoundary
from srgopt.formats.files import read_json
from srgopt.geometry.polygon import Edge, Polygon
from srgopt.system.errors import Fault, InputError
from srgopt.system.point import Configuration

FORMAT = 1
Pair = tuple[float, float]
Matrix = list[list[Pair]]
"""Row by row, each entry as its real and imaginary parts."""
_SIZES = {((2, 2), (2, 2), (2, 2)), ((3, 3), (2, 2), (3, 3, 3))}
"""The rows' lengths in the offset and the two weights: of a plain disc, and of a bordered one."""
Rate = Annotated[float, Field(ge=0, le=1e6)]


def to_json(regions: RegionSet) -> dict[str, Any]:
    """The regions, and for a certificate all that is needed to check it without searching."""
    data: dict[str, Any] = {
        "regions": {name: _region_json(region) for name, region in regions.regions.items()},
        "choices": dict(regions.configuration.choices),
        "stopped_generators": list(regions.configuration.stopped),
    }
    if regions.load_vm_pu:
        data["load_vm_pu"] = {str(bus): list(band) for bus, band in regions.load_vm_pu.items()}
    if isinstance(regions, Certificate):
        data["min_decay_per_s"] = regions.min_decay_per_s
        data["anchor"] = dict(zip(regions.regions, regions.anchor.tolist(), strict=True))
        if regions.between_samples:
            data["between_samples"] = {k: asdict(v) for k, v in regions.between_samples.items()}
        if regions.separation is not None:
            data["method"] = regions.separation.method
            data["band_hz"] = list(regions.band_hz)
            if regions.separation.boundary.min_damping_ratio:
                data |= _damping_json(regions.separation.boundary)
            data["separation"] = _separation_json(regions.separation, list(regions.regions))
    return data


def _damping_json(boundary: StabilityBoundary) -> dict[str, Any]:
    return {
        "min_damping_ratio": boundary.min_damping_ratio,
        "damping_up_to_rad_per_s": boundary.band_end,
        "indentations": [list(each) for each in boundary.indentations],
    }


def _region_json(region: Region) -> dict[str, Any]:
    return {
        "polygons": [polygon.vertices.tolist() for polygon in region.polygons],
        "vm_pu": list(region.vm_pu),
        "va_degree": None if region.va_degree is None else list(region.va_degree),
        "edges": [[{"kind": e.kind, "hz": e.hz} for e in p.edges] for p in region.polygons],
    }


def _separation_json(separation: Separation, names: list[str]) -> dict[str, Any]:
    def own(discs: Discs, k: int) -> dict[str, Any]:
        parts = {"offset": discs.offset[k], "left": discs.left[k], "right": discs.right[k]}
        return {key: np.stack([m.real, m.imag], axis=-1).tolist() for key, m in parts.items()}

    shapes: dict[str, Any]
    if separation.method == "uniform":
        shapes = {"circles": [circle.rows.tolist() for circle in separation.discs]}
    else:
        shapes = {"discs": [{n: own(d, k) for k, n in enumerate(names)} for d in separation.discs]}
        if any(weights := [discs.load_weight for discs in separation.discs]):
            shapes["load_weights"] = weights
    return {
        "cell_edges_rad_per_s": separation.omega.tolist(),
        **shapes,
        "discs_of_cell": separation.owner.tolist(),
        "scale": separation.scale.tolist(),
        "grid_norm": separation.grid_norm.tolist(),
    }


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Edge(_Stored):
    kind: Literal["stability", "limit", "seam", "scans"]
    hz: float | None = None


class _Region(_Stored):
    polygons: Annotated[list[Annotated[list[Pair], Field(min_length=3)]], Field(min_length=1)]
    vm_pu: Pair
    va_degree: Pair | None
    edges: list[list[_Edge]] | None = None


class _Disc(_Stored):
    offset: Matrix
    left: Matrix
    right: Matrix


class _Separation(_Stored):
    cell_edges_rad_per_s: Annotated[list[float], Field(min_length=2, max_length=200_000)]
    discs: list[dict[str, _Disc]] = []
    load_weights: list[Annotated[float, Field(ge=0, lt=1e30)]] = []
    circles: list[tuple[Pair, Pair]] = []
    discs_of_cell: Annotated[list[list[int]], Field(min_length=1)]


class _Certificate(_Stored):
    method: SoundMethod = "sited"
    regions: dict[str, _Region]
    choices: dict[str, str] = {}
    stopped_generators: list[int] = []
    min_decay_per_s: float
    min_damping_ratio: Annotated[float, Field(ge=0, lt=1)] = 0.0
    damping_up_to_rad_per_s: Rate = 0.0
    indentations: Annotated[list[tuple[Rate, Rate, Rate]], Field(max_length=1000)] = []
    anchor: dict[str, tuple[float, float, float, float]]
    separation: _Separation | None = None
    between_samples: dict[str, Basis] = {}
    load_vm_pu: dict[int, Pair] = {}


def read_certificates(path: str | Path) -> list[Certificate]:
    """The certificate in a certificate.json, or all those in a plan.json or atlas.json."""
    return certificates_in(read_json(path), path)


def certificates_in(data: Any, path: str | Path) -> list[Certificate]:
    """Those in the content of such a file."""
    if not isinstance(data, dict) or "format" not in data:
        raise InputError.at(
            path, "", "this is neither a certificate.json nor a plan.json nor an atlas.json"
        )
    if data["format"] != FORMAT:
        cause = f"this version reads format {FORMAT}, and the file has {data['format']!r}"
        raise InputError.at(path, "format", cause)
    if "certificates" not in data:
        return [from_json(data, str(path), "")]
    entries = data["certificates"]
    if not isinstance(entries, list) or not entries:
        kind = "atlas" if "fleet" in data else "plan"
        raise InputError.at(path, "certificates", f"the {kind} holds no certificate")
    return [from_json(entry, str(path), f"certificates.{k}.") for k, entry in enumerate(entries)]


def from_json(data: object, file: str, prefix: str) -> Certificate:
    """One certificate. `file` and `prefix` say where it is, for messages."""
    if isinstance(data, dict) and "regions" in data and "anchor" not in data:
        raise InputError.at(file, prefix + "anchor", "these regions come with no certificate")
    try:
        stored = _Certificate.model_validate(data)
    except ValidationError as error:
        places = ((".".join(map(str, e["loc"])), e["msg"]) for e in error.errors()[:20])
        raise InputError(Fault(file, prefix + place, cause) for place, cause in places) from None
    names, place = list(stored.regions), "anchor"
    try:
        _require(set(stored.anchor) == set(names), "it must have a point for each region")
        regions = {}
        for name, region in stored.regions.items():
            place = f"regions.{name}"
            regions[name] = _region(region)
        for bus, (low, high) in stored.load_vm_pu.items():
            place = f"load_vm_pu.{bus}"
            _require(0 < low <= high <= 10, "it must be two voltages, the lower one first")
        place = "separation"
        _require(stored.separation is not None or not names, "the discs are missing")
        separation = None
        if stored.separation is not None:
            separation = _separation(stored.separation, names, stored.method)
            separation = replace(separation, boundary=_boundary(stored))
    except ValueError as error:
        raise InputError.at(file, prefix + place, str(error)) from None
    return Certificate(
        regions,
        Configuration.of(stored.choices, stored.stopped_generators),
        stored.min_decay_per_s,
        np.array([stored.anchor[name] for name in names]).reshape(-1, 4),
        separation,
        between_samples=stored.between_samples,
        load_vm_pu=stored.load_vm_pu,
    )


def _boundary(stored: _Certificate) -> StabilityBoundary:
    _require(all(low < high for low, high, _ in stored.indentations), "an indentation has no width")
    return StabilityBoundary(
        stored.min_decay_per_s,
        stored.min_damping_ratio,
        stored.damping_up_to_rad_per_s,
        tuple(Indentation(*each) for each in stored.indentations),
    )


def _require(condition: object, cause: str) -> None:
    if not condition:
        raise ValueError(cause)


def _region(stored: _Region) -> Region:
    low, high = stored.vm_pu
    _require(0 < low <= high <= 10, "vm_pu must be two voltages, the lower one first")
    if stored.va_degree is not None:
        _require(0 <= np.diff(stored.va_degree) <= 360, "va_degree must be a rising pair of angles")
    labels = stored.edges or [[_Edge(kind="stability")] * len(p) for p in stored.polygons]
    _require(list(map(len, labels)) == list(map(len, stored.polygons)), "edges and vertices differ")
    polygons = []
    for vertices, edges in zip(stored.polygons, labels, strict=True):
        polygon = Polygon(np.array(vertices), tuple(Edge(edge.kind, edge.hz) for edge in edges))
        _require(np.abs(polygon.vertices).max() <= 10, "a current is beyond 10 pu")
        _require(len(set(vertices)) == len(vertices), "a polygon repeats a vertex")
        convex = polygon.area > 0 and polygon.slack(polygon.vertices).min() > -1e-7
        _require(convex, "a polygon is not convex and counter-clockwise")
        polygons.append(polygon)
    return Region(tuple(polygons), stored.vm_pu, stored.va_degree)


def _separation(stored: _Separation, names: list[str], method: SoundMethod) -> Separation:
    omega = np.array(stored.cell_edges_rad_per_s)
    rising = omega[0] == 0 and np.all(np.diff(omega) > 0) and omega[-1] < 1e12
    _require(rising, "the cells must rise from 0")
    _require({len(row) for row in stored.discs_of_cell} == {len(omega) - 1}, "a cell has no discs")
    owner = np.array(stored.discs_of_cell)
    shapes = _circles(stored) if method == "uniform" else _discs(stored, names)
    _require(0 <= owner.min() <= owner.max() < len(shapes), "a cell names unknown discs")
    wide = np.array([isinstance(x, Discs) and x.inputs > 2 for x in shapes])[owner]
    lowest = np.arange(owner.shape[1]) < min(wide[0].sum(), owner.shape[1] - 1)
    _require(np.all(wide == lowest), "only the lowest cells may have bordered discs")
    unknown = np.full(owner.shape, np.inf)
    return Separation(omega, float(omega[-1]), shapes, owner, unknown, unknown, method)


def _circles(stored: _Separation) -> tuple[Circle, ...]:
    _require(stored.circles, 'the method "uniform" needs circles')
    rows = np.array(stored.circles)
    sizes = np.abs(rows).max(axis=2)
    _require(1e-30 < sizes.min() <= sizes.max() < 1e30, "a circle is too large or too small")
    _require(np.all(np.linalg.cond(rows) < 1e12), "a circle is singular")
    return tuple(map(Circle, rows))


def _discs(stored: _Separation, names: list[str]) -> tuple[Discs, ...]:
    _require(stored.discs, 'the method "sited" needs discs')
    sets, weights = [], stored.load_weights or [0.0] * len(stored.discs)
    _require(len(weights) == len(stored.discs), "each set of discs must have one load weight")
    for entry, weight in zip(stored.discs, weights, strict=True):
        _require(set(entry) == set(names), "each set of discs must have one for each region")
        rows = [[entry[n].offset, entry[n].left, entry[n].right] for n in names]
        sizes = {tuple(tuple(map(len, matrix)) for matrix in own) for own in rows}
        _require(len(sizes) == 1 and sizes < _SIZES, "a disc's matrices have the wrong size")
        offset, left, right = (np.array(own) @ [1, 1j] for own in zip(*rows, strict=True))
        _require(max(np.abs(x).max() for x in (offset, left, right)) < 1e30, "a disc is too large")
        regular = all(np.all(np.linalg.cond(x) < 1e12) for x in (left, right))
        _require(regular, "a disc's weights are singular")
        sets.append(Discs(offset, left, right, weight))
    return tuple(sets)
