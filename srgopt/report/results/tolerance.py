"""What a plan says of forecast error: how far it carries each plant, and what room for it costs."""

from srgopt.report.document import Block, Column, Row, Table, Text, drawn_by
from srgopt.studies.common.results import Plan

COSTS = (
    Column("load", "Load error", ".1%"),
    Column("shortfall", "Shortfall", ".1%"),
    Column("cost", "Cost", ",.2f"),
    Column("more", "Over no error", ".2%"),
    Column("remark", ""),
)
EXCURSIONS = (
    Column("name", "Plant"),
    Column("vm_least", "Least V pu", ".3f"),
    Column("vm_most", "Most V pu", ".3f"),
    Column("current", "Most current pu", ".3f"),
    Column("remark", ""),
)
SHOWN_PU = 5e-4
"""A smaller excursion past a voltage limit would not show in the table's digits."""


def tolerance(plan: Plan) -> list[Block]:
    blocks: list[Block] = []
    if plan.scenario.uncertainty and (rows := _excursions(plan)):
        text = (
            "For every error up to the tolerance, a power flow exists, and each plant stays inside "
            "its region and its current limit. Bus voltages and line flows may pass their limits."
        )
        blocks += [Text(text), Table(EXCURSIONS, rows, terminal_rows=12)]
    if costs := plan.tolerance_costs:
        first = costs[0].cost
        rows = [
            each._asdict()
            | {"remark": "no certified plan was found" * (each.cost is None)}
            | {
                "more": (each.cost - first) / abs(first)
                if first and each.cost is not None
                else None
            }
            for each in costs
        ]
        blocks.append(Table(COSTS, rows, "The cost of tolerance"))
        if met := [each for each in costs if each.cost is not None]:
            blocks.append(drawn_by("tolerance", "costs", met, file="tolerance.png"))
    return blocks


def _excursions(plan: Plan) -> list[Row]:
    """For each plant, the bounds over all periods and outages."""
    own = [period.tolerance.excursions for period in plan.periods if period.tolerance]
    buses, rows = plan.scenario.network.buses, list[Row]()
    for plant, bus in zip(plan.scenario.converters, plan.scenario.converter_rows, strict=True):
        if found := [each[plant.name] for each in own if plant.name in each]:
            low, high = min(x.vm_min_pu for x in found), max(x.vm_max_pu for x in found)
            past = max(buses.vm_min_pu[bus] - low, high - buses.vm_max_pu[bus]) > SHOWN_PU
            row = {"name": plant.name, "vm_least": low, "vm_most": high}
            current = max(x.current_pu for x in found)
            rows.append(
                row | {"current": current, "remark": "may pass its bus's limit" * bool(past)}
            )
    return rows
