"""Predicted against measured time of each algorithm: python -m tests.benchmarks.planner [problems]

Each algorithm is forced on the sweep's problems that it accepts within about a third of a second.
The ratio is measured over predicted, for calls predicted to outlast a call's fixed overhead.
"""

import logging
import sys
from collections import defaultdict
from functools import partial
from logging.handlers import BufferingHandler

import numpy as np

from rankstats import ExactTooLargeError
from tests.benchmarks.measure import cold, print_header, print_row, show
from tests.forcing import ALGORITHMS, only_algorithm
from tests.sweep import make_case


def measure(algorithm, call, log):
    """The predicted and measured seconds, or None if the algorithm declines."""
    log.flush()
    with only_algorithm(algorithm, work=3e8):
        try:
            call()
        except ExactTooLargeError:
            return None
        predicted = sum(record.predicted for record in log.buffer if not record.nesting)
        logging.disable(logging.DEBUG)
        seconds = cold(call, 0.05, 3)[0]
        logging.disable(logging.NOTSET)
        return predicted and (predicted / 1e9, seconds)


def main(problems=220):
    log, logger = BufferingHandler(10**6), logging.getLogger("rankstats")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(log)
    found = defaultdict(list)
    for case in map(make_case, range(int(problems))):
        call = partial(case.dist.logcdf, case.points[len(case.points) // 2], method="exact")
        for algorithm in ALGORITHMS:
            if figures := measure(algorithm, call, log):
                found[algorithm].append(figures)
    print_header(
        "Algorithm", "Calls", "Predicted", "Measured", "Over 3 ms", "Median ratio", "Range"
    )
    for algorithm in ALGORITHMS:
        predicted, measured = np.reshape(found[algorithm], (-1, 2)).T
        ratios, cells = (measured / predicted)[predicted > 3e-3], ["", ""]
        if len(ratios):
            cells = [f"{np.median(ratios):.1f}", f"{ratios.min():.1f} to {ratios.max():.1f}"]
        totals = show(predicted.sum()), show(measured.sum())
        print_row(f"`{algorithm}`", len(predicted), *totals, len(ratios), *cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
