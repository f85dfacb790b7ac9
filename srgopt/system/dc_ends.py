"""Converters that stand at the ends of the case's DC lines."""

from collections.abc import Iterator, Sequence

import numpy as np

from srgopt.system.arrays import Bools
from srgopt.system.errors import Fault
from srgopt.system.network import Network
from srgopt.system.plants import Converter
from srgopt.system.validate_plants import named


def dc_ends(case: Network, converters: Sequence[Converter]) -> dict[int, int]:
    """For each generator row whose place a converter takes, that converter's place."""
    units = case.generators
    return {
        row: k
        for k, plant in enumerate(converters)
        if plant.dc_line is not None
        for row in np.flatnonzero(
            (units.dc_line == plant.dc_line) & (units.bus == plant.bus)
        ).tolist()
    }


def whole_lines(case: Network, in_service: Bools) -> Bools:
    """The generators in service, less the other end of each DC line that has lost one."""
    numbers = case.generators.dc_line
    return in_service & ~np.isin(numbers, numbers[~in_service & (numbers > 0)])


def dc_end_faults(case: Network, converters: Sequence[Converter], file: str) -> Iterator[Fault]:
    units, taken = case.generators, set()
    for plant in (plant for plant in converters if plant.dc_line is not None):
        place, end = named("converter", plant.name) + ": dc_line", (plant.dc_line, plant.bus)
        buses = units.bus[units.dc_line == plant.dc_line].tolist()
        if not buses:
            yield Fault(file, place, f"the case has no DC line {plant.dc_line} in service")
        elif plant.bus not in buses:
            yield Fault(file, place, "that line's ends are at buses {} and {}".format(*buses))
        elif end in taken:
            yield Fault(file, place, "another converter stands at this end of that line")
        elif plant.can_disconnect or plant.storage:
            yield Fault(file, place, "the end of a DC line takes no can_disconnect and no storage")
        taken.add(end)
