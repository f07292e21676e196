"""Check calibrations of models/inventory.py, with the default settings.

    python tests/benchmarks/inventory.py coverage [--runs 200] [--first-seed 0]
                                                  [--both-off] [--quick]
    python tests/benchmarks/inventory.py substitution [--replications 2000] [--seed 0]

coverage      each product's interval must hold its exact threshold in 90% of the runs;
              --quick gives the solver outputs and controls of the same law, drawn by NumPy
substitution  fresh replications at the answer must be within 3 standard errors of the targets
"""

import argparse
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import simroot

sys.path.append(str(Path(__file__).parents[2]))
from models.inventory import PRODUCTS, REVIEW_PERIOD, inventory  # noqa: E402
from tests.benchmarks.control_coverage import solve  # noqa: E402

TARGETS = {"coffee": 0.02, "tea": 0.05, "cocoa": 0.10}
SUBSTITUTION = {"substitution": 0.5}
LEAST_COVERAGE = 0.9
MOST_ERRORS = 3


def exact_stockout(name, threshold):
    """The chance that demand over a review period and a lead time exceeds the threshold.

    The number of customers is Poisson, and the sum of their purchases then gamma.
    """
    product = PRODUCTS[name]
    expected = product.customers_per_day * (REVIEW_PERIOD + product.lead_time)
    customers = np.arange(1, stats.poisson.isf(1e-15, expected))
    exceeds = stats.gamma.sf(threshold, customers, scale=product.mean_purchase)
    return stats.poisson.pmf(customers, expected) @ exceeds


@cache
def exact_threshold(name):
    return optimize.brentq(lambda x: exact_stockout(name, x) - TARGETS[name], 0, 1e5)


def quick_year(thresholds, luck, weeks=54):
    """The stock-out rates, from the demand in the two parts of each week, before and after its
    delivery. The controls are those of the gaps between customers, and of their purchases.
    """
    rng, rates = luck.rng, []
    for product, threshold in zip(PRODUCTS.values(), thresholds, strict=True):
        days = np.array([product.lead_time, REVIEW_PERIOD - product.lead_time])
        expected = product.customers_per_day * days
        customers = rng.poisson(expected, (luck.n, weeks, 2))
        demand = rng.gamma(customers)
        awaited = demand[:, 1:-1].sum(axis=2) + demand[:, 2:, 0]
        rates.append(np.mean(awaited * product.mean_purchase > threshold, axis=1))
        count, last_gap = customers.sum(axis=(1, 2)), rng.exponential(size=luck.n)
        luck.control(weeks * expected.sum() + last_gap - (count + 1), count + 1)
        luck.control(demand.sum(axis=(1, 2)) - count, count)
    return np.transpose(rates)


def calibrated(seed, reduced, quick):
    if quick:
        bounds = [(0, None)] * len(PRODUCTS)
        return solve(quick_year, [500, 50, 5], list(TARGETS.values()), bounds, seed, reduced)
    options = {"synchronize": reduced, "control_variates": reduced}
    return simroot.calibrate(inventory, seed=seed, progress=False, **options)


def holds_exact(result):
    """For each product, whether its interval holds the exact threshold."""
    intervals = zip(PRODUCTS, result.intervals.values(), strict=True)
    return [low <= exact_threshold(name) <= high for name, (low, high) in intervals]


def errors_on_fresh_seeds(result, replications, fixed):
    """How far each output is from its target, in standard errors of check and answer together."""
    check = simroot.evaluate(
        inventory, result.params, fixed=fixed, replications=replications, seed=result.seed + 1
    )
    width_in_errors = 2 * stats.norm.ppf((1 + result.confidence) / 2)
    errors = {}
    for name, target in result.targets.items():
        widths = [np.ptp(found.output_intervals[name]) for found in (result, check)]
        errors[name] = (check.outputs[name] - target) / (np.hypot(*widths) / width_in_errors)
    return errors


def coverage(args):
    began = time.process_time()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    results = [calibrated(seed, not args.both_off, args.quick) for seed in seeds]
    seconds = (time.process_time() - began) / args.runs
    held = np.sum([holds_exact(result) for result in results], axis=0)
    converged = sum(result.converged for result in results)
    replications = np.mean([result.replications for result in results])
    for name, count in zip(PRODUCTS, held, strict=True):
        print(f"{name:7} exact {exact_threshold(name):7.2f}, held by {count} of {args.runs}")
    print(f"{converged} converged; a run takes {replications:.0f} replications, {seconds:.1f} s")
    return converged == args.runs and held.min() >= LEAST_COVERAGE * args.runs


def substitution(args):
    result = simroot.calibrate(inventory, fixed=SUBSTITUTION, seed=args.seed, progress=False)
    print(f"{result.status} after {result.replications} replications")
    errors = errors_on_fresh_seeds(result, args.replications, SUBSTITUTION)
    for name in PRODUCTS:
        threshold, error = result.params[f"threshold.{name}"], errors[f"stockout.{name}"]
        print(f"{name:7} threshold {threshold:7.2f}, {error:+.2f} standard errors from its target")
    return result.converged and all(abs(error) <= MOST_ERRORS for error in errors.values())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    command = commands.add_parser("coverage")
    command.add_argument("--runs", type=int, default=200)
    command.add_argument("--first-seed", type=int, default=0)
    command.add_argument("--both-off", action="store_true", help="no variance reduction")
    command.add_argument("--quick", action="store_true", help="NumPy in place of SimPy")
    command.set_defaults(passes=coverage)
    command = commands.add_parser("substitution")
    command.add_argument("--replications", type=int, default=2000)
    command.add_argument("--seed", type=int, default=0)
    command.set_defaults(passes=substitution)
    args = parser.parse_args()
    return 0 if args.passes(args) else 1


if __name__ == "__main__":
    sys.exit(main())
