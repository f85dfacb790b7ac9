"""Why a plan costs what it does, and what srgopt says when there is none."""

import argparse
import tomllib
from pathlib import Path

import srgopt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/explanations"))
    parser.add_argument("--quick", action="store_true", help="leave out the page and pictures")
    arguments = parser.parse_args()

    plan = srgopt.plan("ieee14-mixed")
    if plan.status != "solved":
        raise SystemExit(plan.message)
    print("What one more MWh of load costs at each bus:")
    print(plan.buses[["bus", "price_per_mwh"]].round(2).to_string(index=False))
    print("\nWhat one more unit of room at each binding limit would save per hour:")
    print(plan.bindings[["converter", "limit", "hz", "price"]].round(2).to_string(index=False))
    print("\nWhat each plant gives up against the plain OPF:")
    print(plan.converters[["name", "p_mw", "curtailed_mw"]].round(2).to_string(index=False))
    srgopt.save(plan, arguments.out, html=not arguments.quick)

    source = Path(plan.scenario.source)
    data = tomllib.loads(source.read_text(encoding="utf-8"))
    data["network"]["load_scale"] = 4
    overloaded = srgopt.plan(srgopt.scenario_from_dict(data, str(source)))
    print(f"\nAt four times the load the cause is {overloaded.cause!r}. {overloaded.message}")


if __name__ == "__main__":
    main()
