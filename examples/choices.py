"""Let the plan choose a plant's mode, and check the choice by planning each mode on its own."""

import argparse
from dataclasses import replace
from pathlib import Path

import srgopt


def built_as(scenario: srgopt.Scenario, choice: str) -> srgopt.Scenario:
    """The scenario with its last plant built this way and paying for it, with no choice left."""
    *others, plant = scenario.converters
    model, control = plant.tuning(choice)
    fixed = {"model": model, "control": control, "option": ()}
    fixed["running_cost_per_hour"] = plant.choices[choice]
    return replace(scenario, converters=(*others, plant.model_copy(update=fixed)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/choices"))
    parser.add_argument("--quick", action="store_true", help="no enumeration, page or pictures")
    arguments = parser.parse_args()

    scenario = srgopt.load_scenario("ieee14-modes")
    plant, plan = scenario.converters[-1], srgopt.plan(scenario)
    if plan.status != "solved":
        raise SystemExit(plan.message)
    chosen = plan.periods[0].point.configuration.choice(plant.name)
    print(f'The plan runs {plant.name} as "{chosen}", and costs {plan.cost:.0f} per hour.')

    for choice, price in {} if arguments.quick else plant.choices.items():
        alone = srgopt.plan(built_as(scenario, choice))
        p_mw = alone.periods[0].point.converter_p_mw[-1]
        print(f"{choice:>14} at {price:3.0f} per hour: {p_mw:5.1f} MW, and {alone.cost:.0f} in all")
    files = srgopt.save(plan, arguments.out, html=not arguments.quick)
    print(f"Wrote {len(files)} files to {arguments.out}.")


if __name__ == "__main__":
    main()
