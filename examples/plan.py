"""Plan a bundled scenario, compare the result with the plain OPF, and save its report."""

import argparse
from pathlib import Path

import srgopt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/plan"))
    parser.add_argument("--quick", action="store_true", help="leave out the page and pictures")
    arguments = parser.parse_args()

    scenario = srgopt.load_scenario("ieee14-gfl")
    for method in ("none", "sited"):
        plan = srgopt.plan(scenario, method)
        if plan.status != "solved":
            raise SystemExit(plan.message)
        mode = plan.modes.iloc[0]
        print(f"\n{method}: cost {plan.cost:.2f}, certified {plan.certified}, stable {plan.stable}")
        print(f"The rightmost mode has {mode.real_per_s:+.2f} 1/s at {mode.hz:.1f} Hz.")
        print(plan.converters[["name", "p_mw", "q_mvar", "limited_by"]].round(2))

    print(f"\nStability costs {plan.premium:.2f} per hour.")
    files = srgopt.save(plan, arguments.out, html=not arguments.quick)
    print(f"Wrote {len(files)} files to {arguments.out}.")


if __name__ == "__main__":
    main()
