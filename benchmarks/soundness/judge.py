"""Holds a plan.json or a certificate.json against the system that was drawn."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.soundness import flow
from benchmarks.soundness.model import Model
from benchmarks.soundness.search import Region, Search, holds_state
from benchmarks.soundness.systems import System

ROUNDING_PER_S = 1e-5
"""The error of the judge's own eigenvalues."""
BALANCED_PU = 1e-5
MODE_ERROR_PER_S, MODE_ERROR_SHARE = 0.02, 0.002
"""A reported real part may be off by the sum of the first, and the second times its size."""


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


def judge(system: System, result: dict[str, Any], rng: np.random.Generator, points: int) -> Verdict:
    """Judge each reported state, and about `points` points of the certified regions."""
    verdict, claims = Verdict(), []
    if "periods" not in result and result["certified"]:
        claims.append(("", system, result))
    for place, period in enumerate(result.get("periods", ())):
        connected = [row["name"] for row in period["converters"] if row["choice"] != "off"]
        now, label = system.in_period(place, connected), f"period {place + 1}, "
        if not now.plants:
            continue
        certificate = result["certificates"][period["certificate"]] if period["certified"] else None
        _judge_states(verdict, label, now, period, certificate)
        if certificate:
            claims.append((label, now, certificate))
    searches = [
        (label + name, network, certificate)
        for label, now, certificate in claims
        for name, network in _networks(now)
    ]
    for label, network, certificate in searches:
        search = Search(Model(network), _regions(network, certificate), rng)
        search.run(-(-points // len(searches)))
        verdict.points += len(search.seen)
        _record(verdict, f"{label}: in the regions", search.excess, search.worst)
    return verdict


def _networks(system: System) -> Iterator[tuple[str, System]]:
    yield "intact", system
    for place in system.outages:
        yield f"line {place + 1}", system.without_line(place)


def _regions(system: System, certificate: dict[str, Any]) -> list[Region]:
    return [Region.read(certificate["regions"][plant.name]) for plant in system.plants]


def _record(verdict: Verdict, label: str, excess: float, point: np.ndarray) -> None:
    verdict.excess = max(verdict.excess, excess)
    if not excess < ROUNDING_PER_S:
        where = point.round(6).tolist()
        verdict.false.append(f"{label}, a mode is {excess:.4g} 1/s past the boundary at {where}")


def _judge_states(
    verdict: Verdict,
    label: str,
    system: System,
    period: dict[str, Any],
    certificate: dict[str, Any] | None,
) -> None:
    """The period's own state, and those after its outages, which the judge solves itself."""
    intact = flow.reported(system, period)
    if (error := flow.mismatch(system, intact)) > BALANCED_PU:
        verdict.wrong.append(f"{label}the power balance is off by {error:.3g} pu")
    held = flow.references(system, intact)
    rows = {row["name"]: row for row in period["outages"]} | {"intact": period["rightmost_mode"]}
    exact = all(plant.given_as != "scan" for plant in system.plants)
    for name, network in _networks(system):
        state = intact if network is system else flow.moved(system, intact, network, held)
        if state is None:
            if certificate:
                verdict.false.append(f"{label}{name}: there is no power flow")
            continue
        model, point = Model(network), state.coordinates(system)
        said = (rows.get(name) or {}).get("real_per_s")
        true = model.eigenvalues(point[None]).real.max()
        allowed = MODE_ERROR_PER_S + MODE_ERROR_SHARE * abs(true)
        if exact and said is not None and abs(said - true) > allowed:
            verdict.wrong.append(f"{label}{name}: a mode at {true:.5g} 1/s is given as {said:.5g}")
        if certificate:
            _record(verdict, f"{label}{name}: at the state", model.excess(point[None])[0], point)
            if not holds_state(_regions(system, certificate), point):
                where = point.round(6).tolist()
                verdict.false.append(f"{label}{name}: the state {where} is outside the regions")
