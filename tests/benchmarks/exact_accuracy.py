"""The worst error of each exact algorithm: python -m tests.benchmarks.exact_accuracy [problems]"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

from tests import dominant_sweep
from tests.benchmarks.measure import print_header, print_row
from tests.forcing import ALGORITHMS
from tests.sweep import allowed_error, errors_by_algorithm, make_case

SIZES = {"N <= 50": 50, "N <= 500": 500, "N <= 10^4": 10**4, "N > 10^4": float("inf")}


def measure(seed):
    case = make_case(seed)
    return case.label, case.size, errors_by_algorithm(case, work=3e7)


def measure_dominant_group(seed):
    case = dominant_sweep.make_case(seed)
    return case.size, *dominant_sweep.check(case)


def dominant_groups(problems):
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(measure_dominant_group, range(problems)))
    exact, worst = sum(method == "exact" for _, method, _ in found), max(e for *_, e in found)
    print(f"\nOf {problems} tests beside a big tie, {exact} are exact, to {worst:.0e} at worst.")
    if exact < problems:
        print("The bounds of the others hold.")
    return any(error > allowed_error(size) for size, _, error in found)


def main(problems=2200):
    errors, failed = defaultdict(list), False
    with ProcessPoolExecutor() as pool:
        for seed, (label, size, by_algorithm) in enumerate(pool.map(measure, range(int(problems)))):
            column = next(name for name, most in SIZES.items() if size <= most)
            for algorithm, found in by_algorithm.items():
                errors[algorithm, column] += found
                if not all(error <= allowed_error(size) for error in found):
                    print(f"WRONG: seed {seed}, {label}, {algorithm}: {max(found):.1e}", flush=True)
                    failed = True
    print(f"{problems} problems, {sum(map(len, errors.values()))} probabilities\n")
    print_header("Algorithm", *SIZES, "Probabilities")
    for algorithm in ("any", *ALGORITHMS):
        found = [errors[algorithm, column] for column in SIZES]
        name = "the planner's choice" if algorithm == "any" else f"`{algorithm}`"
        print_row(name, *(f"{max(e):.0e}" if e else "" for e in found), sum(map(len, found)))
    return dominant_groups(int(problems)) or failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
