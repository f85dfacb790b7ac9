"""Plan a day with ramps, starts and a battery, and show what stability costs in each hour."""

import argparse
from dataclasses import replace
from pathlib import Path

import srgopt

QUICK_HOURS = slice(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/day_ahead"))
    parser.add_argument("--quick", action="store_true", help="two hours, and no page or pictures")
    arguments = parser.parse_args()

    scenario = srgopt.load_scenario("ieee14-day")
    if arguments.quick:
        day = scenario.horizon
        hours = replace(
            day,
            times=day.times[QUICK_HOURS],
            load_scale=day.load_scale[QUICK_HOURS],
            available_mw={name: mw[QUICK_HOURS] for name, mw in day.available_mw.items()},
        )
        scenario = replace(scenario, horizon=hours)
    plan = srgopt.plan(scenario)
    if plan.status != "solved":
        raise SystemExit(plan.message)

    table = plan.converters.pivot(index="time", columns="name", values="p_mw")
    table["stored_mwh"] = [period.stored_mwh["battery9"] for period in plan.periods]
    table["plain_mode_per_s"] = [each.before.modes.rightmost.real_per_s for each in plan.periods]
    table["mode_per_s"] = [period.modes.rightmost.real_per_s for period in plan.periods]
    table["certificate"] = [period.certificate for period in plan.periods]
    print(table.round(1).to_string())
    print(f"\nCertified: {plan.certified}. Of {plan.cost:.0f}, stability costs {plan.premium:.0f}.")
    files = srgopt.save(plan, arguments.out, html=not arguments.quick)
    print(f"Wrote {len(files)} files to {arguments.out}.")


if __name__ == "__main__":
    main()
