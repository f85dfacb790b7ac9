"""The two ends of each DC line, and the balance between them.

An end is a row of the generators, unless a converter stands in its place. It is known by its
place among the generators followed by the converters.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from srgopt.powerflow.limits import Breach
from srgopt.powerflow.units import balancing_in, running
from srgopt.system.dc_ends import dc_ends
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario

TOLERANCE_PU = 1e-6


class Link(NamedTuple):
    """In service, `efficiency * P[start] + P[end] = -loss_mw`, where P is injected."""

    number: int
    start: int
    end: int
    efficiency: float
    loss_mw: float
    start_limits_mw: tuple[float, float]


def links(scenario: Scenario) -> list[Link]:
    """The DC lines of the scenario. One that has lost an end has no loss, and carries nothing."""
    network = scenario.network
    if not network.dc_lines:
        return []
    units, found = network.generators, []
    places = {row: len(units) + k for row, k in dc_ends(network, scenario.converters).items()}
    for line in network.dc_lines:
        rows = line.from_unit, line.to_unit
        start, end = (places.get(row, row) for row in rows)
        number, limits = int(units.dc_line[rows[0]]), (0.0, 0.0)
        if whole := all(row in places or network.live_generators[row] for row in rows):
            limits = float(units.p_min_mw[rows[0]]), float(units.p_max_mw[rows[0]])
        found.append(Link(number, start, end, 1 - line.loss_share, line.loss_mw * whole, limits))
    return found


def followed(scenario: Scenario, point: OperatingPoint) -> OperatingPoint:
    """The point with each end that is free to follow set by the other.

    An end leads if it balances its island or is a converter. Otherwise the from end leads.
    """
    on = running(scenario, point.configuration)
    slack = balancing_in(scenario, point.configuration)[0]
    p_mw = np.append(point.generator_p_mw, point.converter_p_mw)
    for link in links(scenario):
        if link.end < len(on) and link.end not in slack:
            p_mw[link.end] = -link.loss_mw - link.efficiency * p_mw[link.start]
        elif link.start < len(on) and link.start not in slack:
            p_mw[link.start] = -(link.loss_mw + p_mw[link.end]) / link.efficiency
    return replace(point, generator_p_mw=p_mw[: len(on)])


def dc_breaches(scenario: Scenario, point: OperatingPoint) -> Iterator[Breach]:
    """The DC lines whose ends disagree at a dispatch, or whose converters overload them."""
    p_mw = np.append(point.generator_p_mw, point.converter_p_mw)
    slack = TOLERANCE_PU * scenario.network.base_mva
    for link in links(scenario):
        name, taken, given = f"DC line {link.number}", -p_mw[link.start], p_mw[link.end]
        due = link.efficiency * taken - link.loss_mw
        if abs(given - due) > slack:
            text = f"{name}: it takes {taken:.6g} MW, so gives {due:.6g} MW and not {given:.6g}"
            yield Breach((name, "balance"), abs(given - due) / max(abs(given), abs(due)), text)
        limit = -np.clip(-taken, *link.start_limits_mw)
        if link.start >= len(point.generator_p_mw) and abs(taken - limit) > slack:
            text = f"{name}: P of {taken:.6g} MW is beyond its limit of {limit:z.6g}"
            yield Breach((name, "P"), abs(taken - limit) / max(abs(taken), abs(limit)), text)
