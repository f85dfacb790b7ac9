"""Whether each `[[contingency]]` names one thing that can be lost."""

from collections.abc import Iterator

from srgopt.system.errors import Fault
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency
from srgopt.system.validate_plants import named

_KEYS = "branch", "generator", "converter"


def contingency_faults(scenario: Scenario) -> Iterator[Fault]:
    for outage in scenario.contingencies:
        place = named("contingency", outage.name)
        given = [key for key in _KEYS if getattr(outage, key) is not None]
        if len(given) != 1:
            cause = "it needs exactly one of branch, generator and converter, but has "
            yield Fault(scenario.source, place, cause + (" and ".join(given) or "none"))
        elif cause := _absent(scenario, outage):
            yield Fault(scenario.source, f"{place}: {given[0]}", cause)


def _absent(scenario: Scenario, outage: Contingency) -> str:
    case, names = scenario.case, [plant.name for plant in scenario.converters]
    if outage.converter is not None:
        there = f"the scenario has {', '.join(names) or 'none'}"
        return (
            ""
            if outage.converter in names
            else f'there is no converter "{outage.converter}": {there}'
        )
    kind, live = (
        ("branch", case.live_branches) if outage.branch else ("generator", case.live_generators)
    )
    row = outage.branch or outage.generator or 0
    if row > len(live):
        return f"there is no {kind} {row}: the case has {len(live)}, counted by row from 1"
    if not live[row - 1]:
        return f"{kind} {row} is already out of service in the case"
    for plant in scenario.converters if outage.generator else ():
        if plant.replaces_generators and plant.bus == case.generators.bus[row - 1]:
            return f'generator {row} is replaced by a converter: write converter = "{plant.name}"'
    return ""
