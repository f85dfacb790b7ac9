"""Holds a plan.json or a certificate.json against the system that was drawn."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from benchmarks.soundness import flow
from benchmarks.soundness.model import Model
from benchmarks.soundness.search import Region, Search, holds_state
from benchmarks.soundness.systems import System

ROUNDING_PER_S = 1e-5
"""The error of the judge's own eigenvalues."""
BALANCED_PU, TIED_PU = 1e-5, 1e-3
"""The largest error of a power balance. srgopt gives a leg of no impedance a very small one."""
MODE_ERROR_PER_S, MODE_ERROR_SHARE = 0.02, 0.002
"""A reported real part may be off by the sum of the first, and the second times its size."""
CORNER_ERRORS, INNER_ERRORS = 10, 2
"""How many forecast errors are drawn for a period. Each needs a power flow."""


@dataclass
class Verdict:
    points: int = 0
    """Distinct points of certified regions whose eigenvalues were found."""
    excess: float = -np.inf
    """How far right of the demanded boundary the worst of them is, in 1/s."""
    false: list[str] = field(default_factory=list)
    """Why a certificate is false."""
    wrong: list[str] = field(default_factory=list)
    """Reported states and modes that are not the true ones, stable or not."""


@dataclass(frozen=True)
class _Claim:
    """A certificate's regions, and a network in which they are said to hold."""

    label: str
    network: System
    certificate: dict[str, Any]


def judge(system: System, result: dict[str, Any], rng: np.random.Generator, points: int) -> Verdict:
    """Judge each reported state, and about `points` points of the certified regions."""
    verdict, claims = Verdict(), []
    if "periods" not in result:
        envelopes = result.get("certificates", [result] if result.get("certified") else [])
        for place, envelope in enumerate(envelopes):
            claims += _claims(f"envelope {place + 1}, ", system, envelope)
    for place, period in enumerate(result.get("periods", ())):
        now, label = system.in_period(place, period), f"period {place + 1}, "
        if not now.plants:
            continue
        own = [period["certificate"], *period.get("covering", ())] if period["certified"] else []
        covering = [result["certificates"][k] for k in dict.fromkeys(own)]
        _judge_states(verdict, label, now, period, covering)
        if covering:
            _judge_errors(verdict, label, now, period, covering, rng)
            claims += _claims(label, now, covering[0])
    for claim in claims:
        search = Search(Model(claim.network), _regions(claim.network, claim.certificate), rng)
        search.run(-(-points // len(claims)))
        verdict.points += len(search.seen)
        record(verdict, f"{claim.label}: in the regions", search.excess, search.worst)
    return verdict


def _networks(system: System) -> Iterator[tuple[str, System]]:
    yield "intact", system
    for place in system.outages:
        yield f"line {place + 1}", system.without_line(place)
    for lost in system.plant_outages:
        yield f"plant {lost}", system.without_plant(lost)


def drawn_errors(rng: np.random.Generator, size: int) -> np.ndarray:
    """Rows of `size` shares from 0 to 1: all at 0, all at 1, other corners, and inner points."""
    corners = rng.integers(2, size=(CORNER_ERRORS, size))
    rows = np.vstack([np.zeros(size), np.ones(size), corners, rng.random((INNER_ERRORS, size))])
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def _claims(label: str, system: System, certificate: dict[str, Any]) -> Iterator[_Claim]:
    """In each network. Under a demanded forecast error, also with all loads low and all high."""
    error = system.tables.get("uncertainty", {}).get("load", 0)
    for name, network in _networks(system):
        yield _Claim(label + name, network, certificate)
    for scale in (1 - error, 1 + error) if error else ():
        network = system.with_loads([scale] * len(system.buses))
        yield _Claim(f"{label}loads times {scale:g}", network, certificate)


def _regions(system: System, certificate: dict[str, Any]) -> list[Region]:
    return [Region.read(certificate["regions"][plant.name]) for plant in system.plants]


def record(verdict: Verdict, label: str, excess: float, point: np.ndarray) -> None:
    verdict.excess = max(verdict.excess, excess)
    if not excess < ROUNDING_PER_S:
        where = point.round(6).tolist()
        verdict.false.append(f"{label}, a mode is {excess:.4g} 1/s past the boundary at {where}")


def _judge_certified(
    verdict: Verdict,
    label: str,
    network: System,
    state: flow.State | None,
    covering: list[dict[str, Any]],
) -> None:
    """A certified state exists, is stable, and lies in one of these certificates."""
    if state is None:
        verdict.false.append(f"{label}: there is no power flow")
        return
    point = state.coordinates(network)
    record(verdict, f"{label}: at the state", Model(network).excess(point[None])[0], point)
    if not any(holds_state(_regions(network, each), point) for each in covering):
        verdict.false.append(f"{label}: the state {point.round(6).tolist()} is outside the regions")


def _judge_states(
    verdict: Verdict,
    label: str,
    system: System,
    period: dict[str, Any],
    covering: list[dict[str, Any]],
) -> None:
    """The period's own state, and those after its outages, which the judge solves itself."""
    intact = flow.reported(system, period)
    tied = any(0 in each.legs for each in system.transformers)
    if (error := flow.mismatch(system, intact)) > (TIED_PU if tied else BALANCED_PU):
        verdict.wrong.append(f"{label}the power balance is off by {error:.3g} pu")
    held = flow.references(system, intact)
    rows = {row["name"]: row for row in period["outages"]} | {"intact": period["rightmost_mode"]}
    exact = all(plant.given_as != "scan" for plant in system.plants)
    for name, network in _networks(system):
        state = intact if network is system else flow.moved(system, intact, network, held)
        if covering:
            _judge_certified(verdict, label + name, network, state, covering)
        said = (rows.get(name) or {}).get("real_per_s")
        if exact and state is not None and said is not None:
            true = Model(network).eigenvalues(state.coordinates(network)[None]).real.max()
            if abs(said - true) > MODE_ERROR_PER_S + MODE_ERROR_SHARE * abs(true):
                text = f"{label}{name}: a mode at {true:.5g} 1/s is given as {said:.5g}"
                verdict.wrong.append(text)


def _judge_errors(
    verdict: Verdict,
    label: str,
    system: System,
    period: dict[str, Any],
    covering: list[dict[str, Any]],
    rng: np.random.Generator,
) -> None:
    """The states under the forecast errors that the period tolerates, after its outages too."""
    box = {"load": 0.0, "shortfall": 0.0} | (period.get("tolerance") or {})
    for key, demanded in system.tables.get("uncertainty", {}).items():
        if box[key] < demanded - 1e-12:
            verdict.false.append(f"{label}it tolerates a {key} error of {box[key]}, not {demanded}")
    if not (box["load"] or box["shortfall"]):
        return
    intact, buses = flow.reported(system, period), len(system.buses)
    held = flow.references(system, intact)
    following = np.array([plant.model == "gfl" for plant in system.plants])
    errors = drawn_errors(rng, buses + len(system.plants))
    for shares, (name, network) in product(errors, _networks(system)):
        scales = 1 + box["load"] * (2 * shares[:buses] - 1)
        short = box["shortfall"] * shares[buses:] * following
        network = network.with_loads(scales.tolist())
        state = flow.moved(system, intact, network, held - short * held.real)
        name = f"{label}{name}, loads times {scales.round(4)}, short by {short.round(4)}"
        _judge_certified(verdict, name, network, state, covering)
        if state is not None and (most := np.abs(state.currents).max()) > 1 + BALANCED_PU:
            verdict.false.append(f"{name}: a plant carries {most:.5g} of its rated current")
