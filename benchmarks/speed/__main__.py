"""Speed and memory. Run `python -m benchmarks.speed [PART ...]` on an idle machine."""

import argparse

from . import compiling, first_run, many_agents, policies, scaling, steps, vehicles

PARTS = {
    "steps": steps.report,
    "many-agents": many_agents.report,
    "vehicles": vehicles.report,
    "scaling": scaling.report,
    "policies": policies.report,
    "first-run": first_run.report,
    "compiling": compiling.report,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
parser.add_argument("--rounds", type=int, default=7)
args = parser.parse_args()
for name in set(args.parts) - set(PARTS):
    parser.error(f"there is no part {name}")
for name in args.parts or PARTS:
    print(PARTS[name](args.rounds), end="\n\n", flush=True)
