"""Compare `simroot.optimize` with its rivals, on the problems of design_problems.py.

    python tests/benchmarks/design_rivals.py [NAME ...] [--solvers SOLVER ...] [--runs 10]

An answer is right if it truly meets every limit, and its true cost is within `rtol` of the least.
Each rival gets 1 and 10 times the replications that simroot uses. Results are saved as they come,
and `--solvers` with no name only prints them. Needs the `rivals` dependency group.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from design_problems import PROBLEMS
from design_rival_solvers import Task, candidates

import simroot

RIVALS = list(candidates(PROBLEMS[0]))
MULTIPLES = (1, 10)
#: Roughly simroot's mean replications. They are fixed, so that the rivals need not be run again.
BUDGETS = {
    "stations-3": 1_000,
    "stations-3-from-below": 1_000,
    "shifts-12": 4_500,
    "fill-rate-5": 13_000,
    "fill-rate-20": 10_000,
    "policy": 500,
    "policy-two-valleys": 800,
    "policy-fill-rate": 1_500,
    "capacity-4": 1_000,
    "newsvendor": 1_000,
    "machines": 800,
}
#: Every setting of a rival is run on this share of the seeds, and the best one on the rest.
TUNING_SHARE = 0.3


def score(case, least, design, used):
    excess = (case.cost(design) - least) / abs(least)
    safe = bool(case.safe(design))
    return {
        "right": bool(safe and excess <= case.rtol),
        "safe": safe,
        "excess": excess,
        "used": used,
    }


def ours(case, least, seed):
    result = simroot.optimize(
        case.model, case.params, case.targets, minimize=case.minimize,
        constraints=case.constraints, rtol=case.rtol, seed=seed, progress=False,
    )  # fmt: skip
    return score(case, least, result.params, result.replications)


def at_best_setting(choices, case, least, best, budget, seeds):
    """The runs that pick the setting count towards its score, which favours the rival."""

    def run(solver, seeds):
        tasks = [Task(case, best, budget, seed) for seed in seeds]
        return [score(case, least, solver(task), task.used) for task in tasks]

    def merit(rows):
        misses = [abs(row["excess"] - case.rtol / 2) for row in rows]
        return sum(row["right"] for row in rows), -np.mean(misses)

    first = max(2, round(TUNING_SHARE * len(seeds)))
    trials = {solver: run(solver, seeds[:first]) for solver in choices}
    solver = max(trials, key=lambda it: merit(trials[it]))
    return {"settings": solver.keywords, "runs": trials[solver] + run(solver, seeds[first:])}


def measure(case, solvers, seeds, folder):
    least, best, _ = case.reference()
    if "simroot" in solvers:
        runs = [ours(case, least, seed) for seed in seeds]
        (folder / f"{case.name} simroot 1.json").write_text(json.dumps({"runs": runs}))
    for multiple in MULTIPLES:
        budget = multiple * BUDGETS[case.name]
        for name, choices in candidates(case).items():
            if choices and name in solvers:
                cell = at_best_setting(choices, case, least, best, budget, seeds)
                (folder / f"{case.name} {name} {multiple}.json").write_text(json.dumps(cell))


def show(folder):
    def cell(case, solver, multiple, describe):
        file = folder / f"{case.name} {solver} {multiple}.json"
        if not file.exists():
            return ""
        runs = json.loads(file.read_text())["runs"]
        return describe({key: np.array([run[key] for run in runs]) for key in runs[0]})

    def right(runs):
        return f"{runs['right'].sum()}/{runs['right'].size}"

    def faults(runs):
        return f"{(~runs['safe']).sum()}; {np.median(runs['excess']):+.1%}"

    def used(runs):
        return f"{runs['used'].mean():,.0f}"

    titles = {right: "right", faults: "unsafe; median excess cost", used: "mean replications"}
    for describe, title in titles.items():
        print(f"\n| {title} | simroot |", *(f"{name} ×1, ×10 |" for name in RIVALS))
        print("|---" * (len(RIVALS) + 2) + "|")
        for case in PROBLEMS:
            cells = [[cell(case, name, k, describe) for k in MULTIPLES] for name in RIVALS]
            pairs = [" → ".join(filter(None, pair)) for pair in cells]
            print("|", " | ".join([case.name, cell(case, "simroot", 1, describe), *pairs]), "|")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    solvers, saved = ["simroot", *RIVALS], Path(__file__).parents[2] / "build" / "design_rivals"
    parser.add_argument("names", nargs="*", metavar="NAME", help="problems to run (default: all)")
    parser.add_argument("--solvers", nargs="*", choices=solvers, default=solvers)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--saved", type=Path, default=saved, metavar="FOLDER")
    args = parser.parse_args()
    if unknown := set(args.names) - set(BUDGETS):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    args.saved.mkdir(parents=True, exist_ok=True)
    seeds = range(args.first_seed, args.first_seed + args.runs)
    for case in PROBLEMS:
        if args.solvers and (not args.names or case.name in args.names):
            measure(case, args.solvers, seeds, args.saved)
    show(args.saved)


if __name__ == "__main__":
    main()
