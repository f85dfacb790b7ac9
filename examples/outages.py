"""Secure a plan against outages, and see what that costs."""

import argparse
import tomllib
from pathlib import Path

import srgopt

OUTAGES = {"line 7-9": 15, "spur to bus 8": 14, "line 1-2": 1}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/outages"))
    parser.add_argument("--quick", action="store_true", help="fewer outages, and no page")
    arguments = parser.parse_args()

    intact = srgopt.load_scenario("ieee14-mixed")
    source = Path(intact.source)
    outages = list(OUTAGES.items())[: 2 if arguments.quick else None]
    data = tomllib.loads(source.read_text(encoding="utf-8"))
    data["contingency"] = [{"name": name, "branch": row} for name, row in outages]

    plan = srgopt.plan(srgopt.scenario_from_dict(data, str(source)))
    if plan.status != "solved":
        raise SystemExit(plan.message)
    print(f"Secured: {plan.cost:.2f} per hour, certified {plan.certified}")
    print(plan.outages[["name", "status", "in_regions", "real_per_s", "hz"]].round(2))
    print(*plan.notes, sep="\n")
    if not arguments.quick:
        print(f"For the intact network alone: {srgopt.plan(intact).cost:.2f} per hour")
    srgopt.save(plan, arguments.out, html=not arguments.quick)


if __name__ == "__main__":
    main()
